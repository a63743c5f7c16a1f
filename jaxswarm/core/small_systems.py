"""Factoring and solving for many small matrices at once, with the batch on the last axis.

A CPU's vector lanes then run over the batch, which is much faster than a call of LAPACK for each.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

MOST_ROWS = 12  # with more, LAPACK is as fast

_row = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
_with_row = partial(lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)


@jax.jit
def cholesky(matrices: Array) -> Array:
    rows = jnp.arange(len(matrices), dtype=jnp.int32)

    def with_column(found: Array, k: Array) -> tuple[Array, None]:
        column = _row(matrices, k, 1) - (found * _row(found, k, 1)[:, None]).sum(0)
        column = jnp.where(rows[:, None] >= k, column / jnp.sqrt(_row(column, k))[None], 0)
        return _with_row(found, column, k), None

    # XLA can take the loop of a whole run for a tiny one, and make one slow kernel of it. It does
    # not if there is a sort in it, which the barrier keeps there.
    order, matrices = lax.optimization_barrier((rows, matrices))
    return lax.scan(with_column, jnp.zeros_like(matrices), lax.sort(order))[0].swapaxes(0, 1)


@partial(jax.jit, static_argnames="transposed")
def solved(factors: Array, columns: Array, transposed: bool) -> Array:
    rows = jnp.arange(len(factors), dtype=jnp.int32)

    def with_unknown(found: Array, k: Array) -> tuple[Array, None]:
        row = _row(factors, k, int(transposed))
        unknown = (_row(columns, k) - (row[:, None] * found).sum(0)) / _row(row, k)[None]
        return _with_row(found, unknown, k), None

    return lax.scan(with_unknown, jnp.zeros_like(columns), rows, reverse=transposed)[0]
