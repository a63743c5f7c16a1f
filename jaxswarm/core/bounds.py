"""Checking a user's bounds, and the masks and points that must agree with them.

The checks take flat arrays, with a first axis if there is one problem for each run.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core import points
from jaxswarm.core.limits import MAX_DIMENSION, whole
from jaxswarm.core.models import Parts, parts_of
from jaxswarm.core.pytree import PyTree, is_traced, is_vector

Walls = tuple[Any, Any]  # both bounds, flat


def flat_walls(lower: PyTree, upper: PyTree) -> Walls:
    return points.flatten(lower), points.flatten(upper)


def show_shape(lower: PyTree, upper: PyTree, x0: PyTree) -> bool:
    """Whether the bounds have the shape of a point, and are not just to be spread over `x0`."""
    if not (shaped := _shaped(lower, upper)):
        return False
    like = max(shaped, key=points.size_of)
    if hasattr(like, "shape") and (hasattr(x0, "shape") or is_vector(x0)):
        return True
    try:
        points.as_rows("x0", x0, like)
    except ValueError:
        return False
    return True


def _shaped(lower: PyTree, upper: PyTree) -> list[PyTree]:
    bounds = [points.arrays("lower", lower), points.arrays("upper", upper)]
    return [bound for bound in bounds if bound is not None and getattr(bound, "shape", None) != ()]


def openness(lower: PyTree, upper: PyTree) -> bool | None:
    """Whether any bound is infinite. None if only the compiled program will know."""
    leaves = jax.tree.leaves((lower, upper))
    if any(np.isinf(leaf).any() for leaf in leaves if not is_traced(leaf)):
        return True
    return None if is_traced(leaves) else False


def example(
    lower: PyTree, upper: PyTree, dim: int | None, like: PyTree, has_integers: bool
) -> Parts | None:
    """What a point looks like. None if the bounds are open, and leave that to `x0`."""
    if dim is not None and like is not None:
        raise ValueError("give dim or like, not both")
    if dim is not None:
        return Parts(jax.ShapeDtypeStruct((whole("dim", dim, 1, MAX_DIMENSION),), float), None)
    if like is not None:
        return parts_of(like, has_integers=has_integers)
    if shaped := _shaped(lower, upper):
        return Parts(max(shaped, key=points.size_of), None)
    if not openness(lower, upper):
        raise ValueError("lower and upper are single numbers: add dim=, or like= for a pytree")
    return None


def _search_dtype(bounds: PyTree, parts: Parts) -> Any:
    floats = [
        leaf.dtype
        for leaf in jax.tree.leaves(bounds)
        if hasattr(leaf, "dtype")
        and jnp.issubdtype(leaf.dtype, jnp.floating)
        and not getattr(leaf, "weak_type", 0)
    ]
    if parts.dtypes:
        floats = [dtype if dtype.itemsize > 2 else np.dtype("f4") for dtype in parts.dtypes]
    dtype = jax.dtypes.canonicalize_dtype(
        max(floats or [np.dtype(float)], key=lambda t: t.itemsize)
    )
    if dtype.itemsize < 4:
        raise TypeError(f"lower and upper must be float32 or float64, not {dtype}")
    return dtype


def spread_bound(
    name: str, bound: PyTree, like: PyTree, dtype: Any, rows: int | None = None
) -> Any:
    try:
        with np.errstate(over="raise"):
            return points.spread(
                name, bound, like, dtype, np.inf * (1 - 2 * (name == "lower")), rows
            )
    except FloatingPointError:
        raise ValueError(f"{name} must be finite in {dtype}; an open bound is np.inf") from None


def spread_bounds(lower: PyTree, upper: PyTree, parts: Parts) -> tuple[PyTree, PyTree]:
    """Both in the shape of a point, and in one floating type."""
    like, dtype = parts.searched, _search_dtype((lower, upper), parts)
    if parts.carried is not None and not jax.tree.leaves(like):
        raise TypeError("a point must hold real numbers to search, and this one has none")
    whole("the dimension", points.size_of(like), 1, MAX_DIMENSION)
    return spread_bound("lower", lower, like, dtype), spread_bound("upper", upper, like, dtype)


def checked_mask(name: str, mask: PyTree, like: PyTree) -> PyTree:
    if mask is None:
        return None
    if not is_traced(mask) and any(not np.isin(n, (0, 1)).all() for n in jax.tree.leaves(mask)):
        raise ValueError(f"{name} is a mask with True for each such coordinate, not indices")
    return points.spread(name, mask, like, bool, absent=False)


def checked_scale(scale: PyTree, like: PyTree, dtype: Any, rows: int | None = None) -> PyTree:
    if scale is None:
        return None
    with np.errstate(over="ignore"):
        scale = points.spread("scale", scale, like, dtype, rows=rows)
    known = [] if is_traced(scale) else jax.tree.leaves(scale)
    if not all(((leaf > 0) & (leaf < np.inf)).all() for leaf in known):
        raise ValueError("scale is the size of a first step, so it must be positive and finite")
    return scale


def _refuse(fault: Any, rule: str, shown: str, *arrays: Any) -> None:
    if fault.any():
        at = tuple(np.argwhere(fault)[0])
        run = f" of run {at[0]}" if len(at) > 1 else ""
        values = (np.broadcast_to(array, fault.shape)[at] for array in arrays)
        raise ValueError(f"{rule}, but coordinate {at[-1]}{run} {shown.format(*values)}")


def check_walls(walls: Walls, integer: PyTree, log: PyTree) -> None:
    low, high = walls
    if is_traced((walls, integer, log)):
        return
    with np.errstate(over="ignore", invalid="ignore"):
        is_open = ((low == -np.inf) & (high > low)) | ((high == np.inf) & (low < high))
        is_sound = np.isfinite(high - low) | is_open
    faults = {
        "lower must not exceed upper": low > high,
        f"lower, upper and their difference must be finite {low.dtype}, or open": ~is_sound,
    }
    if integer is not None:
        empty = np.ceil(low) > np.floor(high)
        faults["an integer has no whole value in its bounds"] = points.flatten(integer) & empty
    if log is not None:
        signed = ((low <= 0) & (low > -np.inf)) | (high <= 0)
        faults["with log, a bound must be positive or left out"] = points.flatten(log) & signed
    for rule, fault in faults.items():
        _refuse(fault, rule, "has [{}, {}]", low, high)


def check_start(rows: Any, given: PyTree, walls: Walls, log: PyTree) -> None:
    """A point that misses a wall only by rounding is let through, and the run moves it inside."""
    low, high = walls
    if is_traced((rows, walls, log)):
        return
    own = _precision(given)
    coarsest, low, high = max(own, _precision(low)), low.astype(float), high.astype(float)
    below, above = (
        4 * (coarsest * np.abs(wall) + own * np.minimum(high - low, 1)) for wall in (low, high)
    )
    for x in np.moveaxis(rows, -2, 0):
        is_inside = np.isfinite(x) & (x >= low - below) & (x <= high + above)
        _refuse(~is_inside, "x0 must lie inside the box", "is {}", x)
        if log is not None:
            _refuse(points.flatten(log) & (x <= 0), "with log, x0 must be positive", "is {}", x)


def _precision(tree: PyTree) -> float:
    dtypes: list[Any] = [
        np.dtype(float),
        *(leaf.dtype for leaf in jax.tree.leaves(tree) if hasattr(leaf, "dtype")),
    ]
    return max(float(np.finfo(t).eps) for t in dtypes if getattr(t, "kind", None) == "f")
