"""The largest sizes that a run accepts, and checks on whole-number arguments."""

import numbers
from typing import Any

import numpy as np

MAX_POPULATION = 2**20
MAX_DIMENSION = 2**24
MAX_COORDINATES = 2**30  # population times dimension
MAX_HISTORY = 2**20
MAX_COUNT = 2**31 - 1  # steps and evaluations are 32-bit counters on every device


def whole(name: str, value: Any, least: int = 1, most: int = MAX_COUNT) -> int:
    """`value` as an int, or an error that names it. A whole float such as 1e5 passes."""
    if getattr(value, "shape", None) == ():
        value = np.asarray(value).item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    number = int(value)  # type: ignore[call-overload]
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    if number > most:
        raise ValueError(f"{name}={number:,} is past the limit: use at most {most:,}")
    return number
