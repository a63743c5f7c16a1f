"""Reading what a user's Python functions return."""

import math
import numbers
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxswarm.core.tracing import warn_of_truth_values


def _as_float(item: Any) -> float:
    if item is np.ma.masked:
        return math.nan
    is_complex = isinstance(item, numbers.Complex) and not isinstance(item, numbers.Real)
    if is_complex or isinstance(item, str | bytes):
        raise TypeError
    try:
        return float(item)
    except OverflowError:
        return math.inf if item > 0 else -math.inf


def reals(returned: Any) -> np.ndarray:
    """As float64, where a masked entry is NaN. Anything but real numbers raises `TypeError`."""
    if type(returned) is np.ndarray and returned.dtype == float:
        return returned.copy()
    if isinstance(returned, list | tuple):
        if all(isinstance(item, float) for item in returned):
            return np.array(returned, float)
        return np.array([reals(item) for item in returned])
    array = np.asarray(returned)
    if array.dtype.kind == "O":
        array = np.reshape([_as_float(item) for item in array.flat], array.shape)
    elif array.dtype.kind in "cSUmM":
        raise TypeError
    array = array.astype(float)
    return np.where(np.ma.getmask(returned), math.nan, array) if np.ma.isMA(returned) else array


def shown(returned: Any) -> str:
    if hasattr(returned, "dtype") and hasattr(returned, "shape"):
        return f"{returned.dtype}{list(returned.shape)}"
    return f"{returned!r:.80}"


def value_of(returned: Any) -> float:
    if isinstance(returned, float):
        return returned
    try:
        return reals(returned).item()
    except (TypeError, ValueError):
        raise ValueError(
            f"f must return one real number (a scalar) for each point, not {shown(returned)}"
        ) from None


def values_of(returned: Any, count: int) -> np.ndarray:
    """What a batched `f` returned."""
    try:
        values = reals(returned)
    except (TypeError, ValueError):
        raise ValueError(f"a batched f must return real numbers, not {shown(returned)}") from None
    if values.shape not in ((count,), (count, 1)) and not values.size == count == 1:
        raise ValueError(f"a batched f must return {count} values, not {values.shape}")
    return values.ravel()


class Limits(NamedTuple):
    """What the constraints and the equalities returned at one point, flat."""

    over: list[float]
    off: list[float]

    def violation(self, tolerance: float) -> float:
        excess = self.over + [abs(number) - tolerance for number in self.off]
        return float(sum([number for number in excess if not number <= 0]))


def _table(role: str, leaf: Any, batch: tuple[int, ...]) -> np.ndarray:
    warn_of_truth_values(role, leaf)
    try:
        numbers = reals(leaf)
    except TypeError:
        raise ValueError(f"{role} must be real numbers, not {shown(leaf)}") from None
    if numbers.shape[: len(batch)] != batch:
        raise ValueError(f"batched {role} must have {batch[0]} rows, not {numbers.shape}")
    return numbers.reshape(math.prod(batch), -1)


def _rows(role: str, returned: Any, batch: tuple[int, ...]) -> list[list[float]]:
    tables = [_table(role, leaf, batch) for leaf in jax.tree.leaves(returned)]
    if not tables:
        return [[] for _ in range(math.prod(batch))]
    return (np.concatenate(tables, 1) if tables[1:] else tables[0]).tolist()


def limits_of(over: Any, off: Any, batch: tuple[int, ...] = ()) -> list[Limits]:
    """One for each point of the batch, or else for the one point."""
    return list(map(Limits, _rows("constraints", over, batch), _rows("equalities", off, batch)))
