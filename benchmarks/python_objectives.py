"""Python objectives beside SciPy: how soon a first call ends, and our own time."""

import subprocess
import sys

import numpy as np
import pandas as pd

import jaxswarm as js
from benchmarks.timing import in_turns

_FIRST_CALL = """
import time, jax, jaxswarm as js
from scipy.optimize import differential_evolution, rosen
problem, key, box = js.problems.rastrigin(10), jax.random.key(0), [(-5, 5)] * 2
began = time.perf_counter()
jax.block_until_ready({})
print(time.perf_counter() - began)
"""


def _first(call: str) -> float:
    command = [sys.executable, "-c", _FIRST_CALL.format(call)]
    return float(subprocess.run(command, capture_output=True, check=True).stdout)


def first_calls(rounds: int) -> pd.DataFrame:
    """In a new process: a 2-D Rosenbrock by `minimize`, and a 10-D Rastrigin by `run`."""
    pairs = {
        "minimize, beside SciPy": (
            "js.minimize(rosen, box, rng=0)",
            "differential_evolution(rosen, box, rng=0)",
        )
    }
    for budget in ("max_evals=10_000", "steps=1000"):
        calls = (f"js.run(js.{name}(), problem, key, {budget})" for name in ("Auto", "PSO"))
        pairs[f"Auto, beside PSO; {budget}"] = tuple(calls)
    rows = []
    for name, calls in pairs.items():
        ours, theirs = np.median([[_first(call) for call in calls] for _ in range(rounds)], 0)
        rows.append((name, ours, theirs, ours / theirs))
    return pd.DataFrame(rows, columns=["call", "s", "the other, s", "ratio"])


def _sphere(x):
    return x @ x


def _ripples(x):
    """Its many minima keep `Auto` in its descents, whose batches are the smallest."""
    return x @ x - 10 * np.cos(6 * x).sum()


def own_time(rounds: int) -> pd.DataFrame:
    """Microseconds for each evaluation of a NumPy function, which itself takes a few at most."""
    from scipy.optimize import differential_evolution

    rows = []
    for f, dim in ((_sphere, 2), (_sphere, 10), (_sphere, 30), (_ripples, 3)):
        box, evals = [(-5, 4)] * dim, max(10_000 * dim // 5, 20_000)

        def timed(solver, f=f, box=box, **options):
            def contestant():
                found = solver(f, box, rng=0, polish=False, **options)
                return [found.fun], found.nfev

            return contestant

        scipys = {"maxiter": evals // (15 * dim), "tol": 0, "strategy": "best1bin"}
        contestants = {
            "Auto": timed(js.minimize, max_evals=evals),
            "DE": timed(js.minimize, **scipys),
            "SciPy": timed(differential_evolution, **scipys),
        }
        timings = in_turns(contestants, rounds).values()
        rows.append((f.__name__.strip("_"), dim, *(1e6 / timing.rate for timing in timings)))
    return pd.DataFrame(rows, columns=["objective", "dimensions", "Auto", "DE", "SciPy"])
