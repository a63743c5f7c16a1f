"""The hybrids' defaults beside other settings, on shifted and rotated functions and on dispatch.

All settings and seeds for a problem go through one `run_many`. The defaults were chosen with
`search`, on other shifts, turns, seeds and demands than `python -m benchmarks.defaults` reports.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from jax.tree_util import Partial

import jaxswarm as js
from jaxswarm.problems.transforms import random_rotation
from jaxswarm.study import to_markdown
from jaxswarm.study._former import FORMER

FUNCTIONS = ("sphere", "ellipsoid", "rosenbrock", "rastrigin", "ackley", "griewank")
Settings = Mapping[str, np.ndarray]  # each coefficient's value in each setting


def _moved(which: Array, place: Array, turn: Array, x: Array) -> Array:
    """One of `FUNCTIONS` over [-1, 1], so that all of them share a compilation."""

    def branch(name: str) -> Any:
        problem: Any = getattr(js.problems, name)(len(x))
        half = (problem.upper - problem.lower) / 2
        return lambda z: problem.f(problem.minimizer + half * z)

    return lax.switch(which, [branch(name) for name in FUNCTIONS], turn @ (x - place))


def problems(seed: int) -> dict[tuple[str, str], js.Problem]:
    """By kind and name. Each has its optimum, which for a fleet is the best that L-SHADE finds."""
    rng, key, found = np.random.default_rng(seed), jax.random.key(seed), {}
    for dim in (10, 30):
        turns = {"shifted": jnp.eye(dim), "rotated": random_rotation(js.problems.sphere(dim), key)}
        for kind, turn in turns.items():
            for which, name in enumerate(FUNCTIONS):
                f = Partial(_moved, jnp.int32(which), rng.uniform(-0.8, 0.8, dim), turn)
                found[kind, f"{name} {dim}"] = js.Problem(f, -1, 1, dim=dim, optimum=0)
    for demand in rng.integers(800, 1900, 4):
        fleet = js.problems.dispatch(js.problems.EXAMPLE_FLEET, float(demand))
        best = js.run_many(js.LSHADE(), fleet, jax.random.split(key, 16), max_evals=60_000).value
        found["dispatch", f"{demand} MW"] = fleet.replace(optimum=float(best.min()))
    return found


def search(
    cls: type[js.Algorithm],
    settings: Settings,
    tasks: Mapping[tuple[str, str], js.Problem],
    seeds: int,
    evals: int,
) -> pd.DataFrame:
    """The mean of the errors' powers of ten: a row for each setting, a column for each task."""
    algo = cls(**jax.tree.map(lambda values: np.repeat(values, seeds), dict(settings)))
    count = len(jax.tree.leaves(settings)[0])
    keys, digits = jax.random.split(jax.random.key(len(tasks) + seeds), count * seeds), {}
    for (kind, name), problem in tasks.items():
        values = js.run_many(algo, problem, keys, max_evals=evals, keep_state=False).value
        error = np.reshape(values, (count, seeds)) - problem.optimum
        digits[kind, name] = np.log10(np.maximum(error, 1 if kind == "dispatch" else 1e-8)).mean(1)
    return pd.DataFrame(digits)


def _side_by_side(cls: type[js.Algorithm]) -> Settings:
    """The defaults of version 0.2.0 and today's, as one sweep."""
    settings = {}
    for name, former in FORMER[cls.__name__].items():
        if not isinstance(former, bool):
            now = getattr(cls(), name)
            former = (
                former if np.isscalar(now) or not np.isscalar(former) else js.linear(former, former)
            )
            settings[name] = jax.tree.map(lambda *pair: np.array(pair, float), former, now)
    return settings


if __name__ == "__main__":
    tasks = problems(seed=2)
    for cls, evals in ((js.PSOGSA, 30_000), (js.HPSOGSA, 60_000), (js.HolonicPSO, 100_000)):
        former, now = (
            row for _, row in search(cls, _side_by_side(cls), tasks, 64, evals).iterrows()
        )
        gains = (former - now).groupby(level=0, sort=False).agg(["mean", "min", "idxmin"])
        factors = pd.DataFrame({"typical": 10 ** gains["mean"], "least": 10 ** gains["min"]})
        factors["least on"] = [name for _, name in gains["idxmin"]]
        print(f"{cls.__name__}: the error is smaller by\n\n{to_markdown(factors)}", flush=True)
