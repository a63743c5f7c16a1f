"""`minimize` beside SciPy's `differential_evolution`, each stopping by its own rule."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint, NonlinearConstraint, differential_evolution

import jaxswarm as js

RUNS, TOLERANCE = 20, 1e-6
SOLVERS = {
    "minimize": (js.minimize, {}),
    "SciPy DE": (differential_evolution, {}),
    "SciPy DE, tol=1e-8": (differential_evolution, {"tol": 1e-8}),
}


class Task(NamedTuple):
    f: Callable[[np.ndarray], float]
    bounds: list[tuple[float, float]]
    minimum: float
    integrality: list[bool] | None = None
    constraints: LinearConstraint | NonlinearConstraint | tuple[()] = ()


def solved(solver: Callable, task: Task, seed: int, **options) -> tuple[bool, int]:
    """Whether it found the minimum, and with how many calls of `f`."""
    options |= {"integrality": task.integrality, "constraints": task.constraints, "rng": seed}
    result = solver(task.f, task.bounds, **options)
    is_feasible = result.get("maxcv", 0) == 0
    is_low = result.fun - task.minimum <= TOLERANCE * abs(task.minimum)
    return bool(is_feasible and is_low), result.nfev


def runs_to_their_ends(tasks: dict[str, Task]) -> pd.DataFrame:
    rows = []
    for (name, task), (label, (solver, options)) in product(tasks.items(), SOLVERS.items()):
        hits, calls = np.transpose([solved(solver, task, seed, **options) for seed in range(RUNS)])
        rows.append((name, label, hits.sum(), int(np.median(calls))))
    return pd.DataFrame(rows, columns=["problem", "solver", "runs at the minimum", "calls"])
