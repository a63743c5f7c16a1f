"""Users' points and bounds (numbers, arrays, pytrees) to flat vectors and back."""

import itertools
import math
from typing import Any

import jax
import numpy as np

from jaxswarm.core.limits import MAX_DIMENSION, whole
from jaxswarm.core.pytree import PyTree, as_array, is_traced


def _is_vector(node: Any) -> bool:
    """A plain list or tuple of numbers stands for an array, not for a pytree of scalars."""
    if type(node) not in (list, tuple):
        return False
    return all(np.isscalar(n) or getattr(n, "shape", None) == () or _is_vector(n) for n in node)


def _arrays(name: str, tree: PyTree) -> PyTree:
    def convert(leaf: Any) -> Any:
        array = as_array(leaf)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"{name} must hold real numbers (float32 or float64), not {leaf!r}")
        return array

    return jax.tree.map(convert, tree, is_leaf=lambda node: node is None or _is_vector(node))


def spread(name: str, values: PyTree, like: PyTree, dtype: Any) -> PyTree:
    """`values` broadcast to the structure and shapes of `like`."""

    def fill(value: Any, part: PyTree) -> PyTree:
        value = as_array(_arrays(name, value), dtype)
        numpy = value.__array_namespace__()
        return jax.tree.map(lambda leaf: numpy.broadcast_to(value, leaf.shape), part)

    per_leaf = type(like) in (list, tuple) and type(values) is type(like)
    try:
        return jax.tree.map(fill, values if per_leaf else _arrays(name, values), like)
    except ValueError as error:
        shapes = jax.tree.map(lambda leaf: leaf.shape, like)
        raise ValueError(f"{name} does not fit a point of shape {shapes}: {error}") from None


def _search_dtype(bounds: PyTree) -> Any:
    floats = [
        leaf.dtype
        for leaf in jax.tree.leaves(bounds)
        if hasattr(leaf, "dtype") and leaf.dtype.kind == "f" and not getattr(leaf, "weak_type", 0)
    ]
    dtype = jax.dtypes.canonicalize_dtype(np.result_type(*floats or [float]))
    if dtype.itemsize < 4:
        raise TypeError(f"lower and upper must be float32 or float64, not {dtype}")
    return dtype


def _example(lower: PyTree, upper: PyTree, dim: int | None, like: PyTree) -> PyTree:
    if dim is not None and like is not None:
        raise ValueError("give dim or like, not both")
    if dim is not None:
        return jax.ShapeDtypeStruct((whole("dim", dim, 1, MAX_DIMENSION),), float)
    if like is not None:
        return jax.tree.map(
            lambda leaf: leaf if hasattr(leaf, "shape") else as_array(leaf),
            like,
            is_leaf=_is_vector,
        )
    bounds = [_arrays("lower", lower), _arrays("upper", upper)]
    shaped = [bound for bound in bounds if getattr(bound, "shape", None) != ()]
    if not shaped:
        raise ValueError("lower and upper are single numbers: add dim=, or like= for a pytree")
    return max(shaped, key=size_of)


def checked_bounds(lower: PyTree, upper: PyTree, dim: int | None, like: PyTree) -> PyTree:
    """Both bounds in the shape of a point, and in one floating type."""
    like, dtype = _example(lower, upper, dim, like), _search_dtype((lower, upper))
    whole("the dimension", size_of(like), 1, MAX_DIMENSION)
    with np.errstate(over="ignore", invalid="ignore"):
        bounds = spread("lower", lower, like, dtype), spread("upper", upper, like, dtype)
        if is_traced(bounds):
            return bounds
        low, high = flatten(bounds[0]), flatten(bounds[1])
        for fault, rule in (
            (~np.isfinite(high - low), f"lower, upper and their difference must be finite {dtype}"),
            (low > high, "lower must not exceed upper"),
        ):
            if fault.any():
                at = fault.argmax()
                raise ValueError(f"{rule}, but coordinate {at} has [{low[at]}, {high[at]}]")
    return bounds


def size_of(point: PyTree) -> int:
    return sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(point))


def flatten(point: PyTree, leading: tuple[int, ...] = ()) -> Any:
    """One vector for each point; `leading` is the shape of the batch."""
    leaves = jax.tree.leaves(point)
    parts = [leaf.reshape(*leading, math.prod(leaf.shape[len(leading) :])) for leaf in leaves]
    concatenate = jax.numpy.concatenate if is_traced(parts) else np.concatenate
    return parts[0] if len(parts) == 1 else concatenate(parts, -1)


def unflatten(x: Any, like: PyTree) -> PyTree:
    """The points, shaped as `like`, that the vectors on the last axis of `x` stand for."""
    leaves, structure = jax.tree.flatten(like)
    edges = [0, *itertools.accumulate(math.prod(leaf.shape) for leaf in leaves)]
    parts = (
        x[..., start:stop].reshape((*x.shape[:-1], *leaf.shape))
        for leaf, (start, stop) in zip(leaves, itertools.pairwise(edges), strict=True)
    )
    return jax.tree.unflatten(structure, parts)


def with_scalars(point: PyTree, integer: PyTree) -> PyTree:
    """A NumPy point whose single numbers are `np.float64` or `np.int64`, as libraries expect."""

    def scalar(leaf: Any, is_whole: Any = False) -> Any:
        if leaf.ndim:
            return leaf
        return np.int64(leaf) if is_whole and float(leaf).is_integer() else np.float64(leaf)

    return jax.tree.map(scalar, point, *([] if integer is None else [integer]))


def checked_rows(name: str, points: PyTree, lower: PyTree, upper: PyTree) -> Any:
    """One or several of a user's points as the rows of a matrix, checked against the box."""
    wanted = jax.tree.map(lambda leaf: leaf.shape, lower)
    misfit = ValueError(f"{name} must be one point of shape {wanted}, or several on a first axis")
    try:
        leaves = jax.tree.leaves(jax.tree.map(lambda _, part: as_array(part, float), lower, points))
    except (ValueError, TypeError):
        raise misfit from None
    bounds = jax.tree.leaves(lower)
    leading = leaves[0].shape[: leaves[0].ndim - bounds[0].ndim]
    shapes = [leading + bound.shape for bound in bounds]
    if len(leading) > 1 or 0 in leading or shapes != [leaf.shape for leaf in leaves]:
        raise misfit
    rows = flatten(leaves, leading).reshape(-1, size_of(lower))
    if not is_traced((rows, lower, upper)):
        low, high = (np.asarray(flatten(bound), float) for bound in (lower, upper))
        # A point that misses a wall only by rounding is let through, and the run moves it inside.
        own = _precision(points)
        coarsest = max(own, _precision(lower))
        below, above = (
            4 * (coarsest * np.abs(wall) + own * np.minimum(high - low, 1)) for wall in (low, high)
        )
        outside = ~((rows >= low - below) & (rows <= high + above))
        if outside.any():
            row, at = np.argwhere(outside)[0]
            raise ValueError(
                f"{name} must lie inside the box, but coordinate {at} is {rows[row, at]}"
            )
    return rows.astype(bounds[0].dtype)


def _precision(tree: PyTree) -> float:
    dtypes = [np.dtype(float), *(np.asarray(leaf).dtype for leaf in jax.tree.leaves(tree))]
    return max(float(np.finfo(dtype).eps) for dtype in dtypes if dtype.kind == "f")
