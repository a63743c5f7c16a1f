"""Pairwise work in blocks of rows, so that its memory does not grow with the square."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core.platforms import by_platform

# Pairs in a block: what fits a core's cache, and what makes an accelerator's launches cheap.
_CPU_PAIRS, _ACCELERATOR_PAIRS = 2**18, 2**27
_DIRECT = 2**19  # pairs times dimensions; beyond it, a matrix product is the better use of a GPU


def by_row_blocks(compute: Callable[[Any, int], Array], rows: int, row_cost: int) -> Array:
    """Join `compute(first_row, row_count)` over blocks that keep its temporaries small."""
    small, large = (max(64, pairs // row_cost) for pairs in (_CPU_PAIRS, _ACCELERATOR_PAIRS))
    if rows <= small:
        return compute(0, rows)
    return by_platform(lambda: _joined(compute, rows, small), lambda: _joined(compute, rows, large))


def _joined(compute: Callable[[Any, int], Array], rows: int, size: int) -> Array:
    if rows <= size:
        return compute(0, rows)
    blocks = -(-rows // size)
    size = -(-rows // blocks)

    def fill(block: Array, result: Array) -> Array:
        first = jnp.minimum(block * size, rows - size)  # the last block may overlap
        return lax.dynamic_update_slice_in_dim(result, compute(first, size), first, 0)

    shape = jax.eval_shape(lambda: compute(0, size))
    empty = jnp.zeros((rows, *shape.shape[1:]), shape.dtype)
    return lax.fori_loop(jnp.int32(0), jnp.int32(blocks), fill, empty)


def by_pairs(
    x: Array, by_products: Callable[[], Array], direct: Callable[[Array, Array], Array]
) -> Array:
    """`by_products()`; or for a small swarm on an accelerator, `direct(offsets, squared lengths)`.

    There the N x N x D offsets `x_j - x_i` fuse into whatever sums them, which saves launches. They
    are in the unit of `distances.centred(x, x[0])`.
    """

    def from_offsets() -> Array:
        info, spread = jnp.finfo(x.dtype), jnp.abs(x - x[:1]).max()
        offsets = (x[None] - x[:, None]) / jnp.where(spread >= info.tiny, spread, 1)
        return direct(offsets, (offsets * offsets).sum(2) + float(info.tiny / info.eps))

    return by_platform(by_products, from_offsets) if len(x) * x.size <= _DIRECT else by_products()


def summed(term: Callable[..., Array], like: Array, *arrays: Array) -> Array:
    """The sum of `term(j, row j of each array)`, with no array that holds all the terms.

    A CPU adds them one at a time, and on an accelerator they fuse into their sum.
    """

    def add(j: Array, total: Array) -> Array:
        return total + term(j, *(array[j] for array in arrays))

    return by_platform(
        lambda: lax.fori_loop(0, len(arrays[0]), add, jnp.zeros_like(like)),
        lambda: jax.vmap(term)(jnp.arange(len(arrays[0])), *arrays).sum(0),
    )
