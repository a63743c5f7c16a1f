"""Comprehensive-learning PSO."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.particles.flock import Flock
from jaxswarm.core.evaluation import examine
from jaxswarm.core.fields import choice, coefficient, count, number
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import select
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient, linear
from jaxswarm.core.state import State
from jaxswarm.operators import selection, variation
from jaxswarm.operators.swarm import Particles


class CLPSOState(Particles):
    exemplar: Array  # whose best point each coordinate of each particle follows
    idle: Array  # each particle's steps without gain


class CLPSO(Flock[CLPSOState]):
    """Each coordinate learns from its own exemplar's best point: `v = w v + c U (p_e - x)`.

    With a chance that rises from the first particle to 0.5 for the last, the exemplar is the better
    of two random particles; else it is the particle itself. At least one is another. `paper()`
    follows the authors' code, which made their tables.

    Args:
        acceleration: c.
        refresh: A particle gets new exemplars after this many steps without gain.
        in_a_row: Whether a gain starts that count anew.
        least_chance, steepness: The first particle's chance, and the exponent of its rise.
        strays: Particles may leave the box, and are not evaluated until they are back. That
            replaces `boundary`, and suits no optimum on a wall.
        population, inertia, speed_limit, boundary: As for `PSO`.

    Reference:
        Liang, Qin, Suganthan and Baskar (2006).
    """

    population: int = count(40, least=2)
    acceleration: Coefficient = coefficient(1.49445)
    refresh: ArrayLike = number(5, least=1)
    inertia: Coefficient = coefficient(linear(0.9, 0.2))
    in_a_row: bool = choice(False)
    least_chance: ArrayLike = number(0, most=0.5)
    steepness: ArrayLike = number(5, least=1e-3, most=80)
    strays: bool = choice(False)

    PAPER = {"strays": True}

    def start(self, problem: Problem, first: State, draw: Draw) -> CLPSOState:
        exemplar = self._exemplars(first, first.fitness, draw)
        return CLPSOState.at_rest(
            first, exemplar=exemplar, idle=jnp.zeros_like(first.fitness.value)
        )

    def move(self, problem: Problem, state: CLPSOState, draw: Draw) -> CLPSOState:
        moved = _flown(problem, state) if self.strays else state.fly(problem, draw, self.boundary)
        gained = moved.p_fitness.beats(state.p_fitness)
        idle = jnp.where(gained, 0 if self.in_a_row else state.idle, state.idle + 1)
        due = idle >= state.ledger.now(self.refresh)
        exemplar = select(due, self._exemplars(moved, moved.p_fitness, draw), state.exemplar)
        return moved.replace(exemplar=exemplar, idle=jnp.where(due, 0, idle))

    def _exemplars(self, state: State, fitness: Fitness, draw: Draw) -> Array:
        x, size, least = state.x, self.population, state.ledger.now(self.least_chance)
        rise = jnp.expm1(state.ledger.now(self.steepness) * jnp.linspace(0, 1, size, dtype=x.dtype))
        chance = least + (0.5 - least) * rise / rise[-1]
        me = jnp.arange(size, dtype=jnp.int32)[:, None]
        learns = draw.like(x) < chance[:, None]
        exemplar = jnp.where(learns, selection.tournament(draw, fitness, x.shape), me)
        forced = (exemplar == me).all(1, keepdims=True) & variation.one_coordinate(draw, x.shape)
        return jnp.where(forced, selection.others(draw, size, size)[0][:, None], exemplar)

    def _pulls(self, state: CLPSOState, draw: Draw) -> Array:
        target = selection.by_coordinate(state.p, state.exemplar)
        return state.ledger.now(self.acceleration) * draw.like(target) * (target - state.x)


def _flown(problem: Problem, state: CLPSOState) -> CLPSOState:
    """After a move with no walls."""
    x, box = state.x + state.v, problem.box
    is_inside = box.holds(x).all(1)
    is_inside |= ~is_inside.any()  # so that every step spends some of the budget
    x = select(is_inside, box.clip(x), x)
    fitness, _, ledger = examine(problem, state.ledger, box.clip(x), is_inside)
    return state.replace(ledger=ledger, x=x, fitness=fitness).remember()
