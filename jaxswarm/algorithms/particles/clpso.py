"""Comprehensive-learning PSO."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.particles.flock import Flock
from jaxswarm.core.algorithm import State
from jaxswarm.core.fields import coefficient, count, number
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import select
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient
from jaxswarm.operators import selection, variation
from jaxswarm.operators.swarm import Particles


class CLPSOState(Particles):
    exemplar: Array  # whose best point each coordinate of each particle follows
    idle: Array  # each particle's steps without gain


class CLPSO(Flock[CLPSOState]):
    """Each coordinate learns from its own exemplar's best point: `v = w v + c U (p_e - x)`.

    With a chance that rises from 0.05 for the first particle to 0.5 for the last, the exemplar is
    the better of two random particles; else it is the particle itself. At least one is another.

    Args:
        acceleration: c.
        refresh: A particle gets new exemplars after this many steps without gain.
        population, inertia, speed_limit, boundary: As for `PSO`.

    Reference:
        Liang, Qin, Suganthan and Baskar (2006).
    """

    population: int = count(40, least=2)
    acceleration: Coefficient = coefficient(1.49445)
    refresh: ArrayLike = number(7, least=1)

    def start(self, problem: Problem, first: State, draw: Draw) -> CLPSOState:
        exemplar = self._exemplars(first.fitness, first.x, draw)
        return CLPSOState.at_rest(
            first, exemplar=exemplar, idle=jnp.zeros_like(first.fitness.value)
        )

    def move(self, problem: Problem, state: CLPSOState, draw: Draw) -> CLPSOState:
        moved = state.fly(problem, draw, self.boundary)
        idle = jnp.where(moved.p_fitness.beats(state.p_fitness), 0, state.idle + 1)
        due = idle >= state.ledger.now(self.refresh)
        exemplar = select(due, self._exemplars(moved.p_fitness, moved.x, draw), state.exemplar)
        return moved.replace(exemplar=exemplar, idle=jnp.where(due, 0, idle))

    def _exemplars(self, fitness: Fitness, x: Array, draw: Draw) -> Array:
        size = self.population
        chance = 0.05 + 0.45 * np.expm1(np.linspace(0, 10, size)) / np.expm1(10)
        me = jnp.arange(size, dtype=jnp.int32)[:, None]
        learns = draw.like(x) < chance.astype(x.dtype)[:, None]
        exemplar = jnp.where(learns, selection.tournament(draw, fitness, x.shape), me)
        forced = (exemplar == me).all(1, keepdims=True) & variation.one_coordinate(draw, x.shape)
        return jnp.where(forced, selection.others(draw, size, size)[0][:, None], exemplar)

    def _pulls(self, state: CLPSOState, draw: Draw) -> Array:
        target = selection.by_coordinate(state.p, state.exemplar)
        return state.ledger.now(self.acceleration) * draw.like(target) * (target - state.x)
