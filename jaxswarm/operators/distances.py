"""Distances between all pairs of points, as a matrix product.

`|a - b|^2 = |a|^2 + |b|^2 - 2 a.b` cancels badly for close points far from the origin. So the
points are centred and scaled first, and each squared distance gets a floor of its own rounding
error: a distance can come out too long, never too short.
"""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core import linear
from jaxswarm.operators._blocks import by_pairs, by_row_blocks


def product(a: Array, b: Array) -> Array:
    """`a @ b` in full precision, where a GPU or TPU would round the inputs."""
    return linear.product(a, b)


def centred(x: Array, centre: Array) -> Array:
    """`x` around `centre`, scaled to lie within [-1, 1]."""
    offset = x - centre[None]
    # One axis at a time: XLA does not vectorize a reduction over two.
    return offset / jnp.maximum(jnp.abs(offset).max(0), jnp.finfo(x.dtype).tiny).max()


def rows_of(array: Array, first: Any, count: int) -> Array:
    return lax.dynamic_slice_in_dim(array, first, count)


def squared(y: Array, norms: Array, first: Any, count: int) -> Array:
    """From `count` rows of the centred points `y` to all of them. `norms` are squared lengths."""
    info = jnp.finfo(y.dtype)
    both = rows_of(norms, first, count)[:, None] + norms[None]
    gap = both - 2 * jnp.inner(rows_of(y, first, count), y, precision=lax.Precision.HIGHEST)
    floor = (2 + math.sqrt(y.shape[1])) * float(info.eps) * both + float(info.tiny / info.eps)
    return jnp.where(gap > 0, gap, 0) + floor


def sums(x: Array, groups: Array) -> Array:
    """Each point's summed distance to the points of its group, in a unit common to all."""

    def total(first: Any, squares: Array) -> Array:
        together = rows_of(groups, first, len(squares))[:, None] == groups[None]
        return jnp.where(together, jnp.sqrt(squares), 0).sum(1)

    def by_products() -> Array:
        y = centred(x, x[0])
        norms = (y * y).sum(1)
        return by_row_blocks(
            lambda first, count: total(first, squared(y, norms, first, count)), len(x), len(x)
        )

    return by_pairs(x, by_products, lambda offsets, squares: total(0, squares))
