"""Users' points (numbers, arrays, pytrees) to flat vectors and back."""

import itertools
import math
from typing import Any

import jax
import numpy as np

from jaxswarm.core.models import has_modules
from jaxswarm.core.pytree import PyTree, as_array, is_none, is_traced, is_vector


def _real(name: str, leaf: Any) -> Any:
    array = as_array(leaf)
    if array.dtype.kind not in "biuf" and not jax.numpy.issubdtype(array.dtype, np.floating):
        raise TypeError(f"{name} must hold real numbers (float32 or float64), not {leaf!r}")
    return array


def arrays(name: str, tree: PyTree) -> PyTree:
    """The tree with an array for each number and each list of numbers."""
    known = [n for n in tree if n is not None] if type(tree) in (list, tuple) else []
    if is_vector(known) and len(known) < len(tree):
        raise TypeError(f"{name} must hold real numbers, not None; an open bound is np.inf")
    is_leaf = None if has_modules(tree) else is_vector
    return jax.tree.map(lambda leaf: _real(name, leaf), tree, is_leaf=is_leaf)


def spread(
    name: str, values: PyTree, like: PyTree, dtype: Any, absent: Any = None, rows: int | None = None
) -> PyTree:
    """`values` broadcast to the structure and shapes of `like`, with `absent` for None.

    If there are `rows`, each value has them on a first axis, and keeps them there.
    """

    def filled(value: Any, shape: tuple[int, ...]) -> Any:
        array = as_array(_real(name, absent if value is None else value), dtype)
        if rows is not None:
            padding = (1,) * (len(shape) + 1 - array.ndim)
            array, shape = (
                array.reshape(array.shape[:1] + padding + array.shape[1:]),
                (rows, *shape),
            )
        return array.__array_namespace__().broadcast_to(array, shape)

    def fill(value: Any, part: PyTree) -> PyTree:
        return jax.tree.map(lambda leaf: filled(value, leaf.shape), part)

    per_leaf = has_modules(values) or (type(like) in (list, tuple) and type(values) is type(like))
    try:
        return jax.tree.map(
            fill, values if per_leaf else arrays(name, values), like, is_leaf=is_none
        )
    except ValueError as error:
        raise ValueError(
            f"{name} does not fit a point of shape {shapes_of(like)}: {error}"
        ) from None


def shapes_of(point: PyTree) -> Any:
    """For messages."""
    if has_modules(point):
        return [leaf.shape for leaf in jax.tree.leaves(point)]
    return jax.tree.map(lambda leaf: leaf.shape, point)


def size_of(point: PyTree) -> int:
    return sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(point))


def searched(point: PyTree, like: PyTree, convert: Any = lambda part: part) -> PyTree:
    """The parts of a user's point for which `like` has a leaf, each passed through `convert`."""

    def kept(leaf: Any, part: Any) -> Any:
        return None if leaf is None else convert(part)

    return jax.tree.map(kept, like, point, is_leaf=is_none)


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


def as_rows(name: str, given: PyTree, like: PyTree, batch: tuple[int, ...] = ()) -> Any:
    """One or several of a user's points as the rows of a matrix; one such for each of a batch."""

    def misfit() -> ValueError:
        return ValueError(
            f"{name} must be one point of shape {shapes_of(like)}, or several on a first axis"
        )

    try:
        leaves = jax.tree.leaves(searched(given, like, lambda part: as_array(part, float)))
    except (ValueError, TypeError):
        raise misfit() from None
    shapes = [leaf.shape for leaf in jax.tree.leaves(like)]
    leading = leaves[0].shape[: leaves[0].ndim - len(shapes[0])]
    fits = [leading + shape for shape in shapes] == [leaf.shape for leaf in leaves]
    if not fits or len(leading) - len(batch) not in (0, 1) or 0 in leading:
        raise misfit()
    return flatten(leaves, leading).reshape(*batch, -1, size_of(like))
