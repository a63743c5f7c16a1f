"""Counting, finding and choosing, in forms that a CPU vectorizes."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.core.platforms import apart, by_platform

_BITS = 32
_MOST_WORDS = 32  # since each is added to all the later ones


def running_count(mask: Array) -> Array:
    """How many entries are true, up to and including each."""
    size, words = len(mask), -(-len(mask) // _BITS)

    def by_sums() -> Array:
        return jnp.cumsum(mask, dtype=jnp.int32)

    def by_bits() -> Array:  # XLA's `cumsum` is not vectorized on a CPU
        bit = jnp.arange(_BITS, dtype=jnp.uint32)[None]
        rows = jnp.pad(mask, (0, words * _BITS - size)).reshape(words, _BITS)
        packed = (rows.astype(jnp.uint32) << bit).sum(1, dtype=jnp.uint32)
        earlier = jnp.where(np.tri(words, k=-1, dtype=bool), packed[None], 0)
        before = lax.population_count(earlier).sum(1, dtype=jnp.uint32, keepdims=True)
        within = lax.population_count(packed[:, None] << (_BITS - 1 - bit))
        return (before + within).ravel()[:size].astype(jnp.int32)

    return by_platform(by_bits, by_sums) if words <= _MOST_WORDS else by_sums()


def first_least(numbers: Array, axis: int) -> Array:
    """What `argmin` gives, a NaN's place included, by two plain reductions."""
    places = lax.broadcasted_iota(jnp.int32, numbers.shape, axis)
    is_least = (numbers == numbers.min(axis, keepdims=True)) | jnp.isnan(numbers)
    return jnp.where(is_least, places, numbers.shape[axis] - 1).min(axis)


def first_least_apart(numbers: Array, axis: int) -> Array:
    """The same in kernels of its own.

    Else each reader would find it again, and each reduction might round the numbers otherwise.
    """

    def two_minima() -> Array:
        return first_least(numbers, axis)

    return apart(two_minima)


def is_first_least_apart(eqn: Any) -> bool:
    """Whether this operation is the branch around that. Its last arm is always taken."""
    arms = eqn.params.get("branches", ())
    return bool(arms) and [one.params.get("name") for one in arms[-1].eqns] == ["two_minima"]


def blended(mask: Array, chosen: Array, otherwise: Array) -> Array:
    """`where` between two arrays in memory, which a CPU would leave to slow scalar code."""

    def by_bits() -> Array:
        whole = jnp.dtype(f"int{8 * chosen.dtype.itemsize}")
        first, second = (lax.bitcast_convert_type(part, whole) for part in (chosen, otherwise))
        bits = second ^ ((first ^ second) & -mask.astype(whole))
        return lax.bitcast_convert_type(bits, chosen.dtype)

    return by_platform(by_bits, lambda: jnp.where(mask, chosen, otherwise))
