"""Fireworks and their sparks. Equation numbers are those of Chen et al. (2018).

Spark counts vary from step to step, so all sparks share one buffer that fits the largest total.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.fitness import Fitness
from jaxswarm.core.random import Draw
from jaxswarm.operators.selection import locate, shares


class Allowance(NamedTuple):
    """How many sparks a step has, and the fewest and most that one firework gets, from 1 up."""

    total: int
    fewest: int
    most: int

    @classmethod
    def of(cls, total: int, least_share: float, most_share: float) -> "Allowance":
        """With the limits as shares of the total."""
        if least_share > most_share:
            raise ValueError(f"least_share must not exceed most_share, which is {most_share}")
        return cls(total, *(max(round(part * total), 1) for part in (least_share, most_share)))

    def buffer(self, fireworks: int) -> int:
        """The largest total. Rounding adds under 1 to a count, and the floor at most `fewest`."""
        return min(self.total + fireworks * self.fewest, fireworks * self.most)

    def counts(self, fitness: Fitness, live: Array | None = None) -> Array:
        """Better fireworks get more (eq. 4 and 5). Those that are not `live` get none."""
        fitness = fitness if live is None else fitness.only(live)
        # Equal fireworks often get an exact half, which rounding noise must not decide.
        wanted = (self.total * shares(1 - fitness.scaled(), live) + 0.5001).astype(jnp.int32)
        counts = jnp.clip(wanted, self.fewest, self.most)
        return counts if live is None else jnp.where(live, counts, 0)

    def owners(self, counts: Array, fireworks: int | None = None) -> tuple[Array, Array]:
        """The firework of each row of the buffer, and how many of the rows are real."""
        rows = jnp.arange(self.buffer(fireworks or len(counts)), dtype=jnp.int32)
        return locate(counts, rows), counts.sum(dtype=jnp.int32)


def amplitudes(fitness: Fitness, live: Array | None = None) -> Array:
    """Better fireworks explode closer (eq. 3). The amplitudes sum to 1."""
    fitness = fitness if live is None else fitness.only(live)
    return shares(fitness.scaled() + float(jnp.finfo(fitness.value.dtype).eps), live)


def chosen_coordinates(draw: Draw, shape: tuple[int, ...]) -> Array:
    """For each row, a random set of coordinates whose size is uniform on 0, ..., D.

    A uniform chance for the row, applied to each coordinate, gives just that with no sorting.
    """
    return draw.uniform((shape[0], 1)) > draw.uniform(shape)


def shifted(draw: Draw, x: Array, amplitude: Array) -> Array:
    """One offset for each spark, shared by its chosen coordinates (eq. 6)."""
    return jnp.where(chosen_coordinates(draw, x.shape), x + amplitude * draw.signed((len(x), 1)), x)


def scattered(draw: Draw, x: Array, amplitude: Array) -> Array:
    """Half of the coordinates move, each by an offset of its own."""
    coin, offset = draw.pair(x.shape)
    return jnp.where(coin < 0.5, x + amplitude * (2 * offset - 1), x)


def scaled(draw: Draw, x: Array) -> Array:
    """Chosen coordinates times one Gaussian(1, 1) factor (eq. 7). It pulls towards the origin."""
    return jnp.where(chosen_coordinates(draw, x.shape), x * (1 + draw.normal((len(x), 1))), x)


def towards(draw: Draw, x: Array, best: Array) -> Array:
    """Half of the coordinates move along `best - x`, by one Gaussian factor."""
    return jnp.where(draw.like(x) < 0.5, x + (best[None] - x) * draw.normal((len(x), 1)), x)


def blended(draw: Draw, x: Array, best: Array) -> Array:
    """Chosen coordinates become `U (best - x) + U x` (eq. 16). It pulls towards the origin."""
    chosen = chosen_coordinates(draw, x.shape)
    u, w = draw.pair((len(x), 1))
    return jnp.where(chosen, u * (best[None] - x) + w * x, x)


def adapted(
    amplitude: Array, gained: Array, growth: Array, shrink: Array, most: Array | int = 1
) -> Array:
    """Wider after a gain, up to `most`, and narrower otherwise. It is in widths."""
    return jnp.minimum(amplitude * jnp.where(gained, growth, shrink), most)


def guiding(x: Array, sparks: Array, fitness: Fitness, share: float) -> Array:
    """`x` plus the mean of its best sparks minus the mean of its worst."""
    count, rank = max(round(share * len(sparks)), 1), fitness.ranks()
    weight = (rank < count).astype(x.dtype) - (rank >= len(sparks) - count).astype(x.dtype)
    return x + (weight[:, None] / count * (sparks - x[None])).sum(0)
