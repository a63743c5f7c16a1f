"""Noise, models and many problems at once, beside evosax, pycma and SciPy."""

import functools
import warnings

import cma
import equinox as eqx
import jax
import numpy as np
import optax
import pandas as pd
from evosax import algorithms
from scipy.optimize import curve_fit

import jaxswarm as js
from benchmarks import tasks
from benchmarks.timing import in_turns

POPULATION = 64
# evosax gets the best of these for each task, where jaxswarm has its defaults.
_OPEN_ES = [(std, rate) for std in (0.01, 0.03, 0.1, 0.3) for rate in (0.003, 0.01, 0.03, 0.1)]


def _keys(count):
    return jax.random.split(jax.random.key(0), count)


def _evosax(name, loss, model, evals, population=POPULATION):
    """From keys and settings to the last means, as a stack of models."""
    params, rest = eqx.partition(model, eqx.is_inexact_array)

    def run(key, std, rate):
        if name == "Open_ES":
            options = {"optimizer": optax.adam(rate), "std_schedule": optax.constant_schedule(std)}
            solver = algorithms.Open_ES(population, params, **options)
            settings = solver.default_params
        else:
            solver = getattr(algorithms, name)(population, params)
            settings = solver.default_params.replace(std_init=std)

        def step(state, key):
            ask, noise, tell = jax.random.split(key, 3)
            x, state = solver.ask(ask, state, settings)
            values = jax.vmap(lambda x, key: loss(eqx.combine(x, rest), key))(
                x, jax.random.split(noise, population)
            )
            return solver.tell(tell, x, values, state, settings)[0], None

        first, later = jax.random.split(key)
        state = solver.init(first, params, settings)
        state = jax.lax.scan(step, state, jax.random.split(later, evals // population))[0]
        return solver.get_mean(state)

    runs = jax.jit(jax.vmap(run, (0, None, None)))
    return lambda keys, settings: eqx.combine(runs(keys, *settings), rest)


def _table(ours, theirs, score, evals, rounds):
    """`ours` give models; `theirs` also take settings, and have a list of them to try."""
    contestants, scored = dict(ours), eqx.filter_jit(eqx.filter_vmap(score))
    for name, (run, tried) in theirs.items():
        best = min(tried, key=lambda settings: np.mean(np.asarray(scored(run(settings)))))
        contestants[f"evosax {name} {best}"] = functools.partial(run, best)
    found = {}

    def contestant(name):
        found[name] = np.asarray(scored(contestants[name]()))
        return found[name], evals

    timings = in_turns({name: functools.partial(contestant, name) for name in contestants}, rounds)
    return pd.DataFrame(
        {
            "search": name,
            "median": t.median_value,
            "worst": found[name].max(),
            "s for a run": t.per_run,
        }
        for name, t in timings.items()
    )


def _ours(algos, f, model, keys, evals, **options):
    problem = js.Problem(f, like=model, **options)

    def run(algo):
        return js.run_many(algo, problem, keys, x0=model, max_evals=evals).x

    return {type(algo).__name__: functools.partial(run, algo) for algo in algos}


def cart_pole(rounds):
    """Steps lost of 200 by a policy of 49 weights, after 10,000 single episodes; 16 seeds."""
    model, keys, evals = tasks.policy(jax.random.key(1)), _keys(16), 10_000
    peer = _evosax("Open_ES", lambda *inputs: -tasks.cart_pole(*inputs), model, evals)
    return _table(
        _ours(
            [js.OpenES(), js.Auto()], tasks.cart_pole, model, keys, evals, noisy=True, maximize=True
        ),
        {"Open_ES": (functools.partial(peer, keys), _OPEN_ES)},
        lambda model: (tasks.EPISODE - tasks.true_return(model)).round(3),
        evals,
        rounds,
    )


def large_network(rounds):
    """The squared error of a network of 4,801 weights, after 32,000 evaluations; 4 seeds."""
    model, keys, evals = tasks.large_network(jax.random.key(1)), _keys(4), 32_000
    peer = _evosax("Open_ES", lambda model, _: tasks.regression_error(model), model, evals)
    return _table(
        _ours([js.OpenES()], tasks.regression_error, model, keys, evals),
        {"Open_ES": (functools.partial(peer, keys), [s for s in _OPEN_ES if max(s) < 0.1])},
        tasks.regression_error,
        evals,
        rounds,
    )


def sine_network(rounds):
    """The squared error of a 1-8-8-1 network on a sine, after 20,000 evaluations; 8 seeds."""
    model, keys, evals = tasks.sine_network(jax.random.key(1)), _keys(8), 20_000
    peer = _evosax("Sep_CMA_ES", lambda model, _: tasks.sine_error(model), model, evals, 18)
    return _table(
        _ours([js.OpenES(), js.Auto()], tasks.sine_error, model, keys, evals),
        {"Sep_CMA_ES": (functools.partial(peer, keys), [(std, 0) for std in (0.03, 0.1, 0.3)])},
        tasks.sine_error,
        evals,
        rounds,
    )


def _pycma_with_noise(seed):
    random = np.random.default_rng(seed)
    options = {"maxfevals": 20_000, "bounds": [-5, 5], "seed": seed + 1, "verbose": -9}
    strategy = cma.fmin2(
        lambda x: np.sum((x - 1.5) ** 2) + random.normal(),
        random.uniform(-4, 4, 10),
        2,
        options | {"verb_log": 0, "tolstagnation": np.inf},
        noise_handler=cma.NoiseHandler(10, maxevals=[1, 1, 30]),
    )[1]
    return strategy.result.xfavorite


def noisy_sphere(rounds):
    """The true error on a 10-D sphere with unit noise, after 20,000 evaluations; 32 seeds."""
    problem, rows = js.Problem(tasks.noisy_sphere, -5, 5, dim=10, noisy=True), []
    for algo in (js.Auto(), js.OpenES(), js.PSO()):
        result = js.run_many(algo, problem, _keys(32), max_evals=20_000)
        errors = np.sum((result.x - 1.5) ** 2, 1)
        rows.append([type(algo).__name__, np.median(errors), np.mean(result.value - errors)])
    errors = [np.sum((_pycma_with_noise(seed) - 1.5) ** 2) for seed in range(32)]
    rows.append(["pycma with its noise handler", np.median(errors), np.nan])
    return pd.DataFrame(rows, columns=["search", "median", "mean of value - truth"])


def curve_fits(rounds):
    """1,000 damped sines. One is solved if its error is no worse than its true parameters'."""
    data, errors, each = tasks.curves(1000)
    problem = js.Problem(tasks.curve_error, dim=4, args=data[0])

    def ours():
        rows = {"args": data, "each": each}
        rough = js.run_many(js.DE(), problem, _keys(len(data)), steps=60, **rows)
        return js.polish(problem, rough, steps=20, **rows).value

    def fitted(y, lower, upper, start):
        try:
            best = curve_fit(tasks.ringing, tasks.TIMES, y, start, bounds=(lower, upper))[0]
        except RuntimeError:
            return np.inf
        return np.sum((tasks.ringing(tasks.TIMES, *best) - y) ** 2)

    def theirs():
        with warnings.catch_warnings(action="ignore"):
            return np.array([fitted(*row) for row in zip(data, *each.values(), strict=True)])

    fits = {"DE and polish": ours, "a loop over curve_fit": theirs}
    timings = in_turns({name: lambda fit=fit: (fit(), 1) for name, fit in fits.items()}, rounds)
    return pd.DataFrame(
        {
            "search": name,
            "solved": np.mean(fits[name]() <= 1.001 * errors),
            "first call, s": timing.first,
            "later calls, s": timing.per_run * len(data),
        }
        for name, timing in timings.items()
    )
