"""Linear algebra that is exact on every device, and safe under `vmap`."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jaxswarm.core.platforms import by_platform

_solve = partial(lax.linalg.triangular_solve, left_side=True, lower=True)


def product(a: Array, b: Array) -> Array:
    """`a @ b` in full precision, where a GPU or TPU would round the inputs."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def _seed_by_seed(routine: Callable[..., Array], *matrices: Array) -> Array:
    """On a CPU, since batched calls can wait for each other for ever; see `core.lapack`."""
    one_at_a_time = sequential_vmap(lambda *each: routine(*each))
    return by_platform(lambda: one_at_a_time(*matrices), lambda: routine(*matrices))


def cholesky(matrix: Array) -> Array:
    """The lower factor; NaN if there is none."""
    return _seed_by_seed(partial(lax.linalg.cholesky, symmetrize_input=False), matrix)


def solved(factor: Array, columns: Array, transposed: bool = False) -> Array:
    """The inverse of a lower factor, or of its transpose, times the columns."""
    return _seed_by_seed(partial(_solve, transpose_a=transposed), factor, columns)


def solution(factor: Array, vector: Array) -> Array:
    """Of the system whose Cholesky factor this is."""

    def both_ways(factor: Array, columns: Array) -> Array:
        return _solve(factor, _solve(factor, columns), transpose_a=True)

    return _seed_by_seed(both_ways, factor, vector[:, None])[:, 0]


def length_of(vectors: Array) -> Array:
    """Along the last axis, also where the squares would overflow."""
    largest = jnp.maximum(jnp.abs(vectors).max(-1, initial=0), jnp.finfo(vectors.dtype).tiny)
    return largest * jnp.linalg.norm(vectors / largest[..., None], axis=-1)
