"""Linear algebra that is exact on every device, and safe under `vmap`."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core.lapack import on_one_thread
from jaxswarm.core.platforms import by_platform

# From JAX 0.12.2 on, LAPACK takes several times as long to factor a small matrix.
HAS_SLOW_FACTORS = jax.__version_info__ >= (0, 12, 2)
_MOST_ELIMINATED = 16  # rows

_solve = partial(lax.linalg.triangular_solve, left_side=True, lower=True)


def product(a: Array, b: Array) -> Array:
    """`a @ b` in full precision, where a GPU or TPU would round the inputs."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def _called(routine: Callable[..., Array], *matrices: Array) -> Array:
    return by_platform(lambda: on_one_thread(routine, *matrices), lambda: routine(*matrices))


def cholesky(matrix: Array) -> Array:
    """The lower factor; NaN if there is none."""
    routine = partial(lax.linalg.cholesky, symmetrize_input=False)
    if HAS_SLOW_FACTORS and len(matrix) <= _MOST_ELIMINATED:
        return by_platform(lambda: _by_elimination(matrix), lambda: routine(matrix))
    return _called(routine, matrix)


@jax.jit
def _by_elimination(matrix: Array) -> Array:
    """It has no sum whose order XLA could choose, so a batch rounds as a single matrix does."""
    index = jnp.arange(len(matrix), dtype=jnp.int32)
    entry = partial(lax.dynamic_index_in_dim, allow_negative_indices=False)

    def eliminated(k: Array, rest: Array) -> Array:
        column = entry(rest, k, 1)
        return jnp.where(index[None] > k, rest - column * (column / entry(column, k)).T, rest)

    rest = lax.fori_loop(0, len(matrix) - 1, eliminated, matrix)
    pivots = jnp.diag(rest)[None]
    factor = jnp.where(index[None] <= index[:, None], rest / pivots * jnp.sqrt(pivots), 0)
    return jnp.where((pivots > 0).all(), factor, jnp.nan)


def solved(factor: Array, columns: Array, transposed: bool = False) -> Array:
    """The inverse of a lower factor, or of its transpose, times the columns."""
    return _called(partial(_solve, transpose_a=transposed), factor, columns)


def solution(factor: Array, right: Array) -> Array:
    """Of the system whose Cholesky factor this is, for a vector or for each of some columns."""

    def both_ways(factor: Array, columns: Array) -> Array:
        return _solve(factor, _solve(factor, columns), transpose_a=True)

    return _called(both_ways, factor, right.reshape(len(right), -1)).reshape(right.shape)


def length_of(vectors: Array) -> Array:
    """Along the last axis, also where the squares would overflow."""
    largest = jnp.maximum(jnp.abs(vectors).max(-1, initial=0), jnp.finfo(vectors.dtype).tiny)
    return largest * jnp.linalg.norm(vectors / largest[..., None], axis=-1)
