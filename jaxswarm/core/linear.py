"""Linear algebra that is exact on every device, and safe under `vmap`."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap, sequential_vmap

from jaxswarm.core import small_systems
from jaxswarm.core.platforms import by_platform

_Routine = Callable[..., Array]


def product(a: Array, b: Array) -> Array:
    """`a @ b` in full precision, where a GPU or TPU would round the inputs."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def _batchable(routine: _Routine, for_batch: _Routine, *matrices: Array) -> Array:
    """On a CPU, batched calls of LAPACK can wait for each other for ever; see `core.lapack`."""
    if len(matrices[0]) > small_systems.MOST_ROWS:
        on_cpu = sequential_vmap(lambda *each: routine(*each))
    else:
        on_cpu = custom_vmap(lambda *each: routine(*each))
        on_cpu.def_vmap(partial(_with_batch_last, for_batch))
    return by_platform(lambda: on_cpu(*matrices), lambda: routine(*matrices))


def _with_batch_last(
    for_batch: _Routine, size: int, batched: list[bool], *matrices: Array
) -> tuple[Array, bool]:
    batches = (
        jnp.moveaxis(m, 0, -1) if is_batch else jnp.broadcast_to(m[..., None], (*m.shape, size))
        for m, is_batch in zip(matrices, batched, strict=True)
    )
    return jnp.moveaxis(for_batch(*batches), -1, 0), True


def cholesky(matrix: Array) -> Array:
    """The lower factor; there is a NaN in it if there is none."""
    factored = partial(lax.linalg.cholesky, symmetrize_input=False)
    return _batchable(factored, small_systems.cholesky, matrix)


def solved(factor: Array, columns: Array, transposed: bool = False) -> Array:
    """The inverse of a lower factor, or of its transpose, times the columns."""
    for_batch = partial(small_systems.solved, transposed=transposed)
    return _batchable(partial(_solved, transposed=transposed), for_batch, factor, columns)


def solution(factor: Array, vector: Array) -> Array:
    """Of the system whose Cholesky factor this is."""
    forms = partial(_both_ways, _solved), partial(_both_ways, small_systems.solved)
    return _batchable(*forms, factor, vector[:, None])[:, 0]


def _solved(factor: Array, columns: Array, transposed: bool) -> Array:
    return lax.linalg.triangular_solve(
        factor, columns, left_side=True, lower=True, transpose_a=transposed
    )


def _both_ways(solve: _Routine, factor: Array, columns: Array) -> Array:
    return solve(factor, solve(factor, columns, transposed=False), transposed=True)


def length_of(vectors: Array) -> Array:
    """Along the last axis, also where the squares would overflow."""
    largest = jnp.maximum(jnp.abs(vectors).max(-1, initial=0), jnp.finfo(vectors.dtype).tiny)
    return largest * jnp.linalg.norm(vectors / largest[..., None], axis=-1)
