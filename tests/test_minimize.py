"""The SciPy-style front."""

import contextlib
import inspect
import math
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from helpers import bowl
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.optimize import rosen

import jaxswarm as js
from jaxswarm.drivers.scipy_style.problems import Posed

SQUARE = [(-5, 5)] * 2


def logged(calls, f=rosen):
    return lambda x: calls.append(x) or f(x)


def test_minimize_takes_what_scipy_users_write():
    calls = []

    def fun(x, scale, label):
        calls.append(x.dtype)
        return scale * optimize.rosen(x)

    found = js.minimize(fun, [(0, 2)] * 3, args=(2, "text"), rng=1, x0=[0.5] * 3, max_evals=3000)
    assert isinstance(found, optimize.OptimizeResult) and found.success
    assert_allclose(found.x, 1, atol=1e-6)
    assert found.nfev == len(calls) == 3000 and set(calls) == {np.dtype(float)}
    assert not jax.config.jax_enable_x64


@pytest.mark.slow
@pytest.mark.parametrize("vectorized", [False, True])
def test_minimize_with_constraints_and_integers(vectorized):
    constraints = [
        optimize.LinearConstraint([[1, 1, 0]], -np.inf, 2),
        optimize.NonlinearConstraint(lambda x: x[0] - x[1], 0.5, 0.5),
    ]
    options = {"constraints": constraints, "integrality": [0, 0, 1], "vectorized": vectorized}
    bounds, algo = optimize.Bounds([-5] * 3, 5), js.LSHADE()
    found = js.minimize(
        lambda x: ((x - 1.7) ** 2).sum(0), bounds, algo=algo, seed=0, max_evals=6000, **options
    )
    assert_allclose(found.x, [1.25, 0.75, 2], atol=1e-3)
    assert found.maxcv == 0


@pytest.mark.parametrize("shape", [(3,), (2, 3)], ids=["a point", "a batch"])
@pytest.mark.parametrize(
    ("count", "low", "high", "excess"),
    [
        (3, 2, np.inf, [1, 0, -np.inf]),
        (3, [0, -np.inf, -np.inf], [0, 5, np.inf], [-1.0001, 0.9999, -3]),
        (3, -np.inf, np.inf, []),
        (1, [-np.inf, 3], 4, [2, -3, -3]),
        (0, 0, 1, []),
    ],
)
def test_each_finite_bound_of_a_constraint_gives_one_number(shape, count, low, high, excess):
    limit = optimize.NonlinearConstraint(lambda x: x[:count], low, high)
    problem = Posed.checked(np.sum, (), limit, len(shape) > 1).problem([(0, 1)] * 3, None, None)
    found = problem.constraints(np.broadcast_to([1, 2, np.inf], shape))
    assert_allclose(found, np.broadcast_to(excess, (*shape[:-1], len(excess))))


@pytest.mark.full
def test_minimize_is_seeded_honours_its_sizes_and_can_use_processes():
    options = {"algo": js.DE(), "maxiter": 3, "popsize": 4, "rng": 7}
    alone, spread = (
        js.minimize(np.linalg.norm, [(-1, 1)] * 2, workers=n, **options) for n in (1, 2)
    )
    assert (alone.nit, alone.nfev, alone.fun) == (3, spread.nfev, spread.fun)
    assert 28 <= alone.nfev <= 32  # a particle at rest is not paid for again


def test_minimize_takes_a_new_function_each_time_and_can_be_nested():
    def least(f):
        return js.minimize(f, [(-2, 2)], algo=js.DE(population=6), maxiter=12, rng=0)

    found = least(lambda a: least(lambda b: (b[0] - a[0]) ** 2 + (a[0] - 1) ** 2).fun)
    assert_allclose([found.x, least(lambda x: abs(x[0] + 1)).x], [[1], [-1]], atol=0.1)


def test_minimize_reports_failure():
    impossible = optimize.Bounds(3, 4)
    found = js.minimize(bowl, [(0, 1)], constraints=impossible, algo=js.DE(), maxiter=5, rng=0)
    assert not found.success and found.maxcv >= 2


def test_it_has_scipys_arguments_in_their_order():
    ours, theirs = (inspect.signature(f) for f in (js.minimize, optimize.differential_evolution))
    theirs = [(p.name, p.kind) for p in theirs.parameters.values()]
    assert [(p.name, p.kind) for p in ours.parameters.values()][: len(theirs)] == theirs
    by_position = js.minimize(rosen, SQUARE, None, "rand1exp", 3, 5, 0.1, 0.6, 0.5, 1, None, 0, 0)
    named = {"strategy": "rand1exp", "mutation": 0.6, "recombination": 0.5, "polish": False}
    for name in ("func", "fun"):
        found = js.minimize(**{name: rosen}, bounds=SQUARE, maxiter=3, popsize=5, seed=1, **named)
        assert_array_equal(found.population, by_position.population)


@pytest.mark.full
def test_maxiter_is_scipys_budget_and_running_out_is_no_success():
    calls = []
    found = js.minimize(logged(calls), SQUARE, maxiter=10, rng=0)
    assert (len(calls), found.nfev, found.nit, found.success) == (330, 330, 10, False)
    assert optimize.differential_evolution(rosen, SQUARE, maxiter=10, polish=False).keys() <= (
        found.keys()
    )
    assert_array_equal(found.population_energies, [rosen(x) for x in found.population])


@pytest.mark.slow
def test_it_stops_by_itself_and_tol_and_atol_say_when():
    plain = js.minimize(rosen, SQUARE, rng=0)
    assert plain.success and plain.nfev < 10_000 and plain.fun < 1e-12
    options = {"strategy": "best1bin", "polish": False, "rng": 0}
    rules = [{"tol": 0.1}, {"tol": 1e-3}, {"tol": 0, "atol": 1e-6}]
    found = [js.minimize(lambda x: rosen(x) + 1, SQUARE, **options, **rule) for rule in rules]
    assert found[0].nfev < found[1].nfev < found[2].nfev
    for one, rule in zip(found, rules, strict=True):
        energies = one.population_energies
        assert one.success and energies.std() <= rule.get("atol", 0) + rule["tol"] * energies.mean()


@pytest.mark.full
def test_it_does_not_stop_at_a_local_minimum_or_on_a_plateau():
    def rastrigin(x):
        return 1000 + np.sum((x - 1) ** 2 - 10 * np.cos(2 * np.pi * (x - 1)) + 10)

    def well(x):
        return -max(0, 1 - np.sum((x - 3) ** 2) / 0.01)

    for f, least in ((rastrigin, 1000), (well, -1)):
        values = [js.minimize(f, SQUARE, rng=seed).fun for seed in range(5)]
        assert np.median(values) < least + 1e-4


def test_both_forms_of_callback():
    old, new = [], []
    found = js.minimize(rosen, SQUARE, callback=lambda x, c: old.append(c) or len(old) == 3, rng=0)
    assert found.nit == 3 and not found.success and "callback" in found.message

    def callback(intermediate_result):
        new.append(intermediate_result)
        if len(new) == 3:
            raise StopIteration

    js.minimize(rosen, SQUARE, callback=callback, rng=0)
    assert [(r.nit, r.convergence) for r in new] == list(enumerate(old, 1))
    assert new[-1].fun == found.fun


@pytest.mark.parametrize(("init", "size"), [("latinhypercube", 30), ("sobol", 32), ("halton", 30)])
def test_init_spreads_the_first_population(init, size):
    calls = []
    js.minimize(logged(calls), SQUARE, strategy="best1bin", init=init, maxiter=0, polish=False)
    cells = np.floor((np.array(calls)[:, 0] + 5) / 10 * (size if init != "halton" else 16))
    assert len(calls) == size and len(set(cells)) == (size if init != "halton" else 16)


def test_init_may_be_the_population_itself():
    calls, rows = [], np.linspace(-6, 4, 12).reshape(6, 2)
    js.minimize(logged(calls), SQUARE, init=rows, x0=[1, 1], maxiter=0)
    assert_array_equal(calls, [[1, 1], *rows[1:]])


def test_polish_gains_is_counted_and_keeps_to_max_evals():
    calls = []
    found = js.minimize(logged(calls), SQUARE, algo=js.DE(), maxiter=10, polish=True, rng=0)
    assert found.fun < 1e-8 and found.nfev == len(calls) > 330 and found.jac.shape == (2,)
    assert js.minimize(rosen, SQUARE, algo=js.DE(), max_evals=100, polish=True, rng=0).nfev == 100


def test_the_constraints_are_asked_first():
    calls, order = [], optimize.LinearConstraint([[1, -1]], 0, np.inf)
    f = logged(calls, lambda x: (math.sqrt(x[0] - x[1]) - 1) ** 2)
    found = js.minimize(f, SQUARE, constraints=order, algo=js.DE(), maxiter=30, rng=0)
    assert found.fun < 1e-6 and found.nfev == len(calls) < 930
    assert found.maxcv == 0 and [part.tolist() for part in found.constr] == [[0]]


def test_a_strategy_may_be_a_function():
    def halfway(candidate, population, rng=None):
        return (population[0] + population[candidate]) / 2 + 0.1 * rng.normal(size=2)

    assert js.minimize(bowl, SQUARE, strategy=halfway, maxiter=20, polish=False, rng=0).fun < 1e-3


def test_an_error_has_scipys_result_and_func_keeps_the_callers_mode():
    values = []

    def f(x):
        assert not jax.config.jax_enable_x64
        values.append(rosen(x) / (len(values) < 100))
        return values[-1]

    with pytest.raises(FloatingPointError) as caught, np.errstate(all="raise"):
        js.minimize(f, SQUARE, rng=0)
    so_far = caught.value.result
    assert (so_far.nfev, so_far.fun, so_far.success) == (100, min(values), False)


def test_unseeded_calls_differ():
    first, second = (js.minimize(rosen, SQUARE, algo=js.DE(), maxiter=0) for _ in range(2))
    assert not np.isin(first.population, second.population).any()


def test_an_unseeded_call_goes_on_from_its_checkpoint_and_pays_nothing_twice(tmp_path):
    calls, fails_at = [], [332, 100, 3]

    def simulator(x):
        if fails_at and len(calls) == fails_at[-1]:
            raise KeyboardInterrupt(fails_at.pop())
        return logged(calls)(x)

    def call():
        options = {"algo": js.DE(), "maxiter": 10, "polish": True}  # which begins at call 330
        return js.minimize(simulator, SQUARE, checkpoint=tmp_path / "run", **options)

    found = None
    while found is None:
        with contextlib.suppress(KeyboardInterrupt):
            found = call()
    assert not fails_at and found.nfev == len(calls) == call().nfev and found.fun < 1e-8


@pytest.mark.parametrize(
    ("option", "named"),
    [
        ({"maxfun": 3}, "maxfun"),
        ({"strategy": "best3bin"}, "strategy"),
        ({"strategy": "rand2bin", "popsize": 1}, "population of at least 6"),
        ({"strategy": "rand1bin", "algo": js.PSO()}, "DE's"),
        ({"mutation": (0.5, 2)}, "mutation"),
        ({"recombination": 2}, "recombination"),
        ({"init": "grid"}, "init"),
        ({"init": np.zeros((4, 2))}, "init"),
        ({"tol": "small"}, "tol"),
        ({"callback": 3}, "callback"),
        ({"updating": "never"}, "updating"),
        ({"workers": 0}, "workers"),
        ({"fun": rosen}, "func or as fun"),
        ({"constraints": {"type": "ineq"}}, "LinearConstraint"),
    ],
)
def test_mistakes_are_named(option, named):
    with pytest.raises((TypeError, ValueError), match=named):
        js.minimize(rosen, SQUARE, **option)


@pytest.mark.full
def test_most_of_scipys_own_tests_pass():
    command, root = [sys.executable, "-m", "benchmarks.scipy_tests"], Path(__file__).parent.parent
    printed = subprocess.run(command, cwd=root, capture_output=True, text=True, check=True).stdout
    passed, _, total, _ = printed.splitlines()[-1].split()
    assert int(passed) / int(total) >= 22 / 28, printed


@pytest.mark.slow
def test_the_polish_finishes_a_rough_result_on_a_constraint():
    limit = optimize.LinearConstraint([[1, 1]], -np.inf, 2)
    options = {"strategy": "best1bin", "maxiter": 2, "constraints": limit, "rng": 0}
    found = js.minimize(bowl, SQUARE, **options)
    assert_allclose(found.x, [1, 1], atol=1e-3)


@pytest.mark.parametrize("caught", [ValueError, RuntimeError])
def test_a_func_that_returns_no_scalar_raises_our_error_and_scipys(caught):
    with pytest.raises(caught, match=r"scalar value, one real number, not float64\[2\]"):
        js.minimize(lambda x: x, [(0, 1)] * 2, rng=0)
