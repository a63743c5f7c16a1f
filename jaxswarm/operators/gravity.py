"""Masses and the accelerations that they cause. All but `attraction` have `G = 1`."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core.fitness import Fitness
from jaxswarm.core.pytree import take
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient
from jaxswarm.core.state import State
from jaxswarm.operators import distances
from jaxswarm.operators._blocks import by_pairs, by_row_blocks, summed
from jaxswarm.operators.selection import shares


def masses(fitness: Fitness) -> Array:
    """Linear in fitness, zero for the worst, and summing to 1 (Jiang, eq. 9 and 10)."""
    return shares(1 - fitness.scaled())


def heaviest(mass: Array, fitness: Fitness, share: Array) -> Array:
    """The masses of the best `share` of the agents, at least one; zero for the others."""
    count = jnp.maximum(jnp.round(share * len(mass)), 1).astype(jnp.int32)
    return jnp.where(fitness.ranks() < count, mass, 0)


def acceleration(draw: Draw, x: Array, mass: Array) -> Array:
    """`a_i = sum_j U_ij M_j (x_j - x_i) / |x_j - x_i|`, which is never longer than 1.

    It is two matrix products, in row blocks: memory grows as N x D, not N x N.
    """
    agents, pairs = len(x), draw.fork()

    def weights(first: Any, squares: Array) -> Array:
        weight = pairs.after(jnp.uint32(first) * agents).uniform(squares.shape) * mass[None]
        index = jnp.arange(agents, dtype=jnp.int32)
        itself = (first + index[: len(squares)])[:, None] == index[None]
        return jnp.where(itself, 0, weight * lax.rsqrt(squares))

    def by_products() -> Array:
        y = distances.centred(x, take(x, jnp.argmax(mass)))
        norms = (y * y).sum(1)

        def block(first: Any, count: int) -> Array:
            weight = weights(first, distances.squared(y, norms, first, count))
            own = distances.rows_of(y, first, count)
            return distances.product(weight, y) - weight.sum(1)[:, None] * own

        return by_row_blocks(block, agents, agents)

    return by_pairs(
        x, by_products, lambda offsets, squares: (weights(0, squares)[..., None] * offsets).sum(1)
    )


def sign_acceleration(draw: Draw, x: Array, mass: Array) -> Array:
    """`a_id = 5 sum_j U_ijd M_j sign(x_jd - x_id)`, the force in the PSOGSA authors' code."""
    pairs = draw.fork()

    def term(j: Array, other: Array, weight: Array) -> Array:
        return pairs.at(j).like(x) * weight * jnp.sign(other[None] - x)

    return 5 * summed(term, x, x, mass)


FORCES = {"distance": acceleration, "sign": sign_acceleration}


def pull(
    draw: Draw,
    x: Array,
    fitness: Fitness,
    unit: Array,
    attracting: Array | None = None,
    force: str = "distance",
) -> Array:
    """The acceleration from the best share `attracting`, or from all, with lengths in `unit`s."""
    mass = masses(fitness)
    if attracting is not None:
        mass = heaviest(mass, fitness, attracting)
    return unit[None] * FORCES[force](draw, x / unit[None], mass)


def constant(initial: Array, decay: Array, progress: Array) -> Array:
    """`G = G0 exp(-alpha t / T)`."""
    return initial * jnp.exp(-decay * progress)


def attraction(
    draw: Draw,
    state: State,
    unit: Array,
    gravity: Coefficient,
    decay: Coefficient,
    attracting: Coefficient | None = None,
    force: str = "distance",
) -> Array:
    """`G` times `pull`, for a population and an algorithm's settings at this point of the run."""
    now = state.ledger.now
    strength = constant(now(gravity), now(decay), state.ledger.progress)
    share = None if attracting is None else now(attracting)
    return strength * pull(draw, state.x, state.fitness, unit, share, force)
