"""Pairwise work in blocks of rows, so that its memory does not grow with the square."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def by_row_blocks(compute: Callable[[Any, int], Array], rows: int, row_cost: int) -> Array:
    """Join `compute(first_row, row_count)` over blocks that keep its temporaries small."""
    size = max(64, 2**18 // row_cost)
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
