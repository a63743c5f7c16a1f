"""`Auto` beside pycma and SciPy: time, the 40-unit dispatch, and 1,000 dimensions."""

import os
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxswarm as js
from benchmarks import peers
from benchmarks.solvers import pycma_bipop
from benchmarks.timing import in_turns, seconds

_DIM, _EVALS, _BOUND = 10, 100_000, 5.12
_SHIFT = np.linspace(-3, 3, _DIM)


def _rastrigin(x):
    numpy, z = x.__array_namespace__(), x - _SHIFT.astype(x.dtype)
    return numpy.sum(z * z + 10 - 10 * numpy.cos(2 * np.pi * z), axis=-1)


def _scipy(f, lower, upper, budget, seed):
    from scipy.optimize import Bounds, differential_evolution

    options = {"vectorized": True, "updating": "deferred", "tol": 0, "polish": False, "rng": seed}
    steps = budget // (15 * _DIM) - 1
    differential_evolution(lambda x: f(x.T), Bounds(lower, upper), maxiter=steps, **options)


def _counted(solver):
    """One run of a peer, on the function in NumPy, which is faster for it than calling JAX."""

    def run():
        batches = []

        def f(x):
            batches.append(_rastrigin(x))
            return batches[-1]

        solver(f, np.full(_DIM, -_BOUND), np.full(_DIM, _BOUND), _EVALS, 0)
        values = np.hstack(batches)
        return [values.min()], len(values)

    return run


def auto_speed(rounds: int) -> pd.DataFrame:
    """Shifted 10-D Rastrigin, 100,000 evaluations; 30 seeds of ours, and one of each peer."""
    problem = js.Problem(_rastrigin, -_BOUND, _BOUND, dim=_DIM)
    contestants = {
        "Auto, run_many": peers.ours_many(js.Auto(), problem, 30, max_evals=_EVALS),
        "pycma, BIPOP": _counted(pycma_bipop),
        "SciPy, vectorized": _counted(_scipy),
    }
    timings = in_turns(contestants, rounds)
    ours = timings["Auto, run_many"]
    rows = [(n, t.first, t.per_run, t.median_value, ours.rate / t.rate) for n, t in timings.items()]
    columns = ["contestant", "first result, s", "s per run", "median value", "Auto is faster by"]
    return pd.DataFrame(rows, columns=columns)


def auto_overhead(rounds: int) -> pd.DataFrame:
    """Time for an evaluation in 10-D, in times PSO's: of a sphere, and with a costly term."""
    mixing = jax.random.normal(jax.random.key(1), (_DIM, 2000))
    samples = jax.random.normal(jax.random.key(2), (64, _DIM))

    def sphere(x):
        return ((x - 1.5) ** 2).sum()

    def sines(x):  # on JAX 0.10 they cost less where the points have gathered, as PSO's do
        return sphere(x) + 1e-6 * jax.numpy.sin(x @ mixing).sum()

    def network(x):
        return sphere(x) + 1e-6 * jax.numpy.tanh((samples * x) @ mixing[:, :200]).sum()

    rows = []
    for f, seeds, evals in ((sphere, 64, _EVALS), (sines, 8, 20_000), (network, 8, 20_000)):
        problem, algos = js.Problem(f, -5, 5, dim=_DIM), (js.PSO(), js.LSHADE(), js.Auto())
        runs = {
            str(n): peers.ours_many(a, problem, seeds, max_evals=evals) for n, a in enumerate(algos)
        }
        pso, *others = in_turns(runs, 2 * rounds).values()
        rows.append((f.__name__, 1e9 / pso.rate, *(pso.rate / other.rate for other in others)))
    return pd.DataFrame(rows, columns=["objective", "PSO, ns", "LSHADE", "Auto"])


def auto_dispatch(rounds: int) -> pd.DataFrame:
    """40 units from JAXSWARM_DATA, 10,500 MW: 32 runs of 500,000 evaluations, float64."""
    path, rows = Path(os.environ.get("JAXSWARM_DATA", "")) / "dispatch_40_units.csv", []
    with jax.enable_x64(True):
        for algo in (js.Auto(), js.LSHADE(), js.PSOGSA()) if path.exists() else ():
            costs, _ = peers.ours_many(
                algo, js.problems.dispatch(path, 10_500), 32, max_evals=500_000
            )()
            rows.append((type(algo).__name__, f"{costs.min():,.2f}", f"{costs.mean():,.2f}"))
    return pd.DataFrame(rows, columns=["algorithm", "best", "mean"])


def auto_large(rounds: int) -> pd.DataFrame:
    """Shifted functions in 1,000 dimensions: medians of 4 runs of 200,000 evaluations."""
    rows = []
    for name in ("sphere", "rosenbrock", "rastrigin"):
        problem = js.problems.shifted(getattr(js.problems, name)(1000), jax.random.key(1))
        for algo in (js.Auto(), js.PSO()):
            results = []

            def run(algo=algo, problem=problem, results=results):
                results.append(js.run_many(algo, problem, peers.keys(4), max_evals=200_000))

            time = seconds(run)
            state = sum(leaf.nbytes for leaf in jax.tree.leaves(results[0].state)) / 4 / 2**20
            rows.append(
                (name, type(algo).__name__, float(np.median(results[0].value)), time, state)
            )
    columns = ["function", "algorithm", "median", "s, with compilation", "state of a run, MiB"]
    return pd.DataFrame(rows, columns=columns)
