"""Control flow that stays cheap when a run is vmapped over seeds."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

from jaxswarm.core.pytree import select

T = TypeVar("T")


def _over_seeds(reduce: Callable[..., Array]) -> Callable[[Array], Array]:
    """The identity; under `vmap`, one value for the whole batch."""
    reduced = custom_vmap(lambda value: value)

    @reduced.def_vmap
    def _(size: int, batched: Any, value: Array) -> tuple[Array, bool]:
        return reduced(reduce(value, axis=0)), False

    return reduced


any_seed = _over_seeds(jnp.any)
least_of_seeds = _over_seeds(jnp.min)


@custom_vmap
def _same_for_all_seeds(condition: Array) -> Array:
    return jnp.bool_(True)


_same_for_all_seeds.def_vmap(lambda size, batched, condition: (jnp.bool_(False), False))


def when(condition: Array, change: Callable[[T], T], state: T) -> T:
    """`change(state)` if `condition`, else `state`.

    Under `vmap` a plain `cond` always runs both branches. This skips the work on the steps where
    no seed needs it.
    """

    def apply(state: T) -> T:  # XLA drops the select when it can see that it is always true
        return select(condition | _same_for_all_seeds(condition), change(state), state)

    return lax.cond(any_seed(condition), apply, lambda state: state, state)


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
