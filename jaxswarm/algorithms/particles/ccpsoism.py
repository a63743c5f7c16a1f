"""Competitive and cooperative PSO with information sharing."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.particles.flock import Flock
from jaxswarm.core.fields import coefficient, count, number
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import select, take
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient
from jaxswarm.core.state import State
from jaxswarm.operators import selection, variation
from jaxswarm.operators.swarm import Particles


class CCPSOISMState(Particles):
    guide: Array  # the point that each particle follows
    idle: Array  # its steps in a row without gain


class CCPSOISM(Flock[CCPSOISMState]):
    """CCPSO-ISM: `v = w v + c U (e - x)`, where a particle that stalls builds itself a new `e`.

    Each coordinate of `e` is from its own `p` or, by chance, from the best of `ceil(N t / T)`
    random ones. At least one is drawn so. This is a reconstruction, which no source could confirm.

    Args:
        acceleration: c.
        refresh: The steps without gain that make a stall.
        cooperation: That chance.
        population, inertia, speed_limit, boundary: As for `PSO`.

    Reference:
        Li, Zhan, Lin, Zhang and Luo (2015).
    """

    population: int = count(20, least=2)
    inertia: Coefficient = coefficient(0.6)
    acceleration: Coefficient = coefficient(2)
    refresh: ArrayLike = number(5, least=1)
    cooperation: Coefficient = coefficient(0.05, most=1)

    def start(self, problem: Problem, first: State, draw: Draw) -> CCPSOISMState:
        idle = jnp.zeros_like(first.fitness.value)
        state = CCPSOISMState.at_rest(first, guide=first.x, idle=idle)
        return state.replace(guide=self._guides(state, draw))

    def move(self, problem: Problem, state: CCPSOISMState, draw: Draw) -> CCPSOISMState:
        moved = state.fly(problem, draw, self.boundary)
        idle = jnp.where(moved.p_fitness.beats(state.p_fitness), 0, state.idle + 1)
        due = idle >= state.ledger.now(self.refresh)
        guide = select(due, self._guides(moved, draw), state.guide)
        return moved.replace(guide=guide, idle=jnp.where(due, 0, idle))

    def _guides(self, state: Particles, draw: Draw) -> Array:
        size, ledger = self.population, state.ledger
        rivals = jnp.maximum(jnp.ceil(size * ledger.progress), 1)
        least = 1 - (1 - draw.like(state.p)) ** (1 / rivals)  # of so many uniform numbers
        ranks = jnp.minimum((size * least).astype(jnp.int32), size - 1)
        shared = selection.by_coordinate(take(state.p, state.p_fitness.order()), ranks)
        return variation.crossed(draw, state.p, shared, ledger.now(self.cooperation))

    def _pulls(self, state: CCPSOISMState, draw: Draw) -> Array:
        return state.ledger.now(self.acceleration) * draw.like(state.x) * (state.guide - state.x)
