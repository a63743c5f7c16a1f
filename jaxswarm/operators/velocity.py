"""The rules by which particles change their velocity."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core.box import clamp
from jaxswarm.core.fitness import Fitness, along
from jaxswarm.core.platforms import by_platform
from jaxswarm.core.pytree import select, take
from jaxswarm.core.random import Draw
from jaxswarm.operators._blocks import by_row_blocks, summed
from jaxswarm.operators.distances import rows_of
from jaxswarm.operators.selection import by_coordinate


def pulls(draw: Draw, first: Array, second: Array) -> Array:
    """`U first + U second`, with fresh uniform weights for each coordinate."""
    u, w = draw.pair(first.shape)
    return u * first + w * second


def dependent_pulls(draw: Draw, first: Array, second: Array) -> Array:
    """The same with weights that are never both large (Jiang, eq. 13)."""
    u, w = draw.pair(first.shape)
    return u * (1 - w) * first + w * (1 - u) * second


def limited(v: Array, share: Array | None, width: Array) -> Array:
    """`v` held to a share of each coordinate's width; None is no limit."""
    return v if share is None else clamp(v, -share * width, share * width)


def ring(x: Array, shift: int) -> Array:
    """Each row's neighbour on a ring."""
    return jnp.roll(x, shift, 0)


def ring_best(p: Array, fitness: Fitness) -> Array:
    """The best of each row and its two neighbours on a ring."""
    best, best_fitness = p, fitness
    for shift in (1, -1):
        violation = None if fitness.violation is None else ring(fitness.violation, shift)
        rival = Fitness(ring(fitness.value, shift), violation)
        wins = rival.beats(best_fitness)
        best, best_fitness = select(wins, (ring(p, shift), rival), (best, best_fitness))
    return best


def best_informant(p: Array, fitness: Fitness, links: Array) -> Array:
    """For each row i, the best of itself and the rows j with `links[i, j]`."""
    own = jnp.arange(len(p), dtype=jnp.int32)
    best = along(fitness, 0).only(links).argbest()
    return take(p, jnp.where(take(fitness, best).beats(fitness) & links.any(1), best, own))


def mean_pull(draw: Draw, x: Array, p: Array, links: Array) -> Array:
    """For each row i, the mean of `U (p_j - x_i)` over the rows j with `links[i, j]`."""
    pairs = draw.fork()

    def term(j: Array, other: Array, is_linked: Array) -> Array:
        return jnp.where(is_linked[:, None], pairs.at(j).like(x) * (other[None] - x), 0)

    return summed(term, x, p, links.T) / links.sum(1, keepdims=True, dtype=x.dtype)


def best_ratio_neighbour(x: Array, value: Array, p: Array, p_value: Array) -> Array:
    """For each coordinate, the other particle's `p` with the most gain per distance from `x`."""
    rows = len(x)
    everyone = (jnp.arange(rows, dtype=jnp.int32)[:, None], x, value)

    def ratios(some: tuple[Array, ...], j: Array, other: Array, other_value: Array) -> Array:
        me, x, value = some
        distance = jnp.abs(other[None] - x)
        ratio = (value - other_value)[:, None] / distance
        return jnp.where((distance > 0) & (me != j.astype(jnp.int32)), ratio, -jnp.inf)

    def consider(j: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        ratio = ratios(everyone, j, p[j], p_value[j])
        wins = ratio > best[0]
        # Not two plain selects, which in place become slow masked stores.
        nearest = jnp.where(wins, p[j][None], 0) + jnp.where(wins, 0, best[1])
        return jnp.maximum(ratio, best[0]), nearest

    def at_once(first: Any, count: int) -> Array:
        some = me, own, _ = tuple(rows_of(jnp.asarray(part), first, count) for part in everyone)
        best = (
            jax.vmap(ratios, (None, 0, 0, 0))(some, jnp.arange(rows), p, p_value)
            .argmax(0)
            .astype(jnp.int32)
        )
        return jnp.where(best == me, own, by_coordinate(p, best))

    return by_platform(
        lambda: lax.fori_loop(0, rows, consider, (jnp.full_like(x, -jnp.inf), x))[1],
        lambda: by_row_blocks(at_once, rows, 4 * rows),
    )
