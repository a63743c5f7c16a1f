"""Objectives that fail: in most of the box, here and there, or next to their minimum.

They return infinity or a penalty. We treat NaN like infinity, but SciPy can take it for the best.
"""

import zlib
from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.stopping import Task, runs_to_their_ends

DIM, PENALTY = 6, 1e10
CENTRE = np.linspace(-2.5, 3, DIM)
WEIGHTS = np.geomspace(1, 100, DIM)


def bowl(x: np.ndarray) -> float:
    return 1 + WEIGHTS @ (x - CENTRE) ** 2


def only_where(works: Callable[[np.ndarray], bool], minimum: float = 1, otherwise=np.inf) -> Task:
    return Task(lambda x: bowl(x) if works(x) else otherwise, [(-5, 5)] * DIM, minimum)


def within(share: float) -> Callable[[np.ndarray], bool]:
    """A cube with this share of the box, which holds the minimum away from its middle."""
    half = 5 * share ** (1 / DIM)
    return lambda x: np.abs(x - CENTRE + half / 2).max() < half


def all_but(share: float) -> Callable[[np.ndarray], bool]:
    """Failures as of a solver: anywhere, but always at the same points."""
    return lambda x: zlib.crc32(x.tobytes()) >= share * 2**32


def tasks() -> dict[str, Task]:
    edge = CENTRE.sum() - 1
    return {
        "infinity in 99.9% of the box": only_where(within(1e-3)),
        "a penalty in 99.9% of the box": only_where(within(1e-3), otherwise=PENALTY),
        "infinity at 30% of all points": only_where(all_but(0.3)),
        "a penalty at 10% of all points": only_where(all_but(0.1), otherwise=PENALTY),
        "infinity just past the minimum": only_where(
            lambda x: x.sum() <= edge, 1 + 1 / (1 / WEIGHTS).sum()
        ),
    }


def failures(rounds: int) -> pd.DataFrame:
    """Of 20 runs that stop by themselves: how many reach the minimum, and their median calls."""
    with np.errstate(all="ignore"):
        return runs_to_their_ends(tasks())
