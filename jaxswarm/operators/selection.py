"""Choosing among candidates."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.core.fitness import Fitness, along
from jaxswarm.core.pytree import select, take
from jaxswarm.core.random import Draw


def keep_better(
    x: Array, fitness: Fitness, rival: Array, rival_fitness: Fitness
) -> tuple[Array, Fitness]:
    """Row by row, the rival where it is strictly better."""
    return select(rival_fitness.beats(fitness), (rival, rival_fitness), (x, fitness))


def shares(weights: Array, live: Array | None = None) -> Array:
    """Weights scaled to sum to 1 over the `live` rows; equal if they are all zero."""
    ones = jnp.ones_like(weights) if live is None else live.astype(weights.dtype)
    total = (weights * ones).sum()
    return jnp.where(total > 0, weights * ones / total, ones / ones.sum())


def locate(sizes: Array, positions: Array) -> Array:
    """Which of the intervals with these sizes, laid end to end from 0, holds each position."""
    ends = jnp.cumsum(sizes)[:-1]
    if len(sizes) <= 256:  # comparing with all is vectorized; a binary search is a loop
        return (ends[None] <= positions[:, None]).sum(1, dtype=jnp.int32)
    return jnp.searchsorted(ends, positions, side="right").astype(jnp.int32)


def roulette(draw: Draw, weights: Array, count: int) -> Array:
    """`count` indices, drawn with replacement in proportion to weights that sum to 1."""
    picks = locate(weights, draw.uniform((count,)))
    return jnp.where(take(weights, picks) > 0, picks, jnp.argmax(weights).astype(jnp.int32))


def elite_and_roulette(
    draw: Draw, fitness: Fitness, weights: Array, live: Array, count: int
) -> Array:
    """The best row first, and then `count - 1` of the `live` rows by roulette."""
    others = roulette(draw, shares(weights, live), count - 1)
    return jnp.concatenate([fitness.argbest()[None], others])


def tournament(draw: Draw, fitness: Fitness, shape: tuple[int, ...]) -> Array:
    """Indices, each the better of two rows drawn at random."""
    size = len(fitness.value)
    return take(
        fitness.order(), jnp.minimum(draw.integers(shape, size), draw.integers(shape, size))
    )


def others(draw: Draw, rows: int, *pools: Array | int) -> list[Array]:
    """For each row one index from each pool size, all distinct and none the row itself.

    The pools must not shrink from one to the next.
    """
    taken = [jnp.arange(rows, dtype=jnp.int32)]  # kept in rising order
    picks = []
    for pool in pools:
        pick = draw.integers((rows,), pool - len(taken))
        for index in taken:
            pick += (pick >= index).astype(jnp.int32)
        picks.append(pick)
        for place, index in enumerate(taken):
            taken[place], pick = jnp.minimum(index, pick), jnp.maximum(index, pick)
        taken.append(pick)
    return picks


def best_of_groups(fitness: Fitness, groups: Array, count: int) -> Array:
    """The index of the best row in each of `count` groups."""
    member = groups[None] == jnp.arange(count, dtype=jnp.int32)[:, None]
    return along(fitness, 0).only(member).argbest()


def repeats(x: Array) -> Array:
    """Which rows equal an earlier one, as far as a 32-bit hash can tell."""
    words = lax.bitcast_convert_type(x, jnp.uint32).reshape(len(x), -1)
    factors = np.random.default_rng(0).integers(2**32, size=words.shape[1], dtype=np.uint32) | 1
    hashes, index = (words * factors[None]).sum(1, dtype=jnp.uint32), jnp.arange(len(x))
    return ((hashes[:, None] == hashes[None]) & (index[None] < index[:, None])).any(1)


def by_coordinate(x: Array, rows: Array) -> Array:
    """Each coordinate from the row of `x` that `rows` names for it."""
    return take(x.ravel(), rows * x.shape[1] + jnp.arange(x.shape[1], dtype=jnp.int32)[None])


def is_drowned(fitness: Fitness, noise: Array | None) -> Array:
    """Whether the values tie, or differ by little more than noise of this standard deviation."""
    usable = fitness.value < jnp.inf
    spread = jnp.std(fitness.value, where=usable)
    drowned = fitness.is_flat() if noise is None else fitness.is_flat() | (spread < 1.5 * noise)
    return drowned if fitness.violation is None else drowned & (fitness.counted == 0).all()
