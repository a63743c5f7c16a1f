"""Standard PSO."""

import math

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.fields import choice, coefficient, count
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient
from jaxswarm.core.state import State
from jaxswarm.operators import velocity
from jaxswarm.operators.swarm import Particles


class SPSOState(Particles):
    links: Array  # the seed of who informs whom


class SPSO(Algorithm[SPSOState]):
    """Clerc's standard PSO. Each particle follows `l`, the best `p` among a few random informants.

    The links are drawn anew after a step without gain. In 2007 the rule is `v = w v + c U (p - x) +
    c U (l - x)`, and a particle stops at a wall. In 2011 it is `v = w v + d + r |d| e`, where `d`
    is a third of those two pulls, r is uniform and `e` a random direction, and a particle bounces.
    One that is its own best informant has only the first pull, and in 2011 half of it.

    It follows others' public code, as the original texts could not be read. All particles move at
    once, and `|d|` is measured in widths of the box.

    Args:
        version: 2011 or 2007.
        population: By default 40 in 2011, and `10 + 2 sqrt(D)` in 2007.
        inertia, acceleration: w and c.
        informed: How many others a particle informs, drawn with replacement.

    Reference:
        Clerc (2012).
    """

    version: int = choice(2011, (2011, 2007))
    population: int | None = count(None, least=2)
    inertia: Coefficient = coefficient(1 / (2 * math.log(2)))
    acceleration: Coefficient = coefficient(0.5 + math.log(2))
    informed: int = count(3)

    def size(self, dim: int) -> int:
        return self.population or (40 if self.version == 2011 else int(10 + 2 * math.sqrt(dim)))

    def start(self, problem: Problem, first: State, draw: Draw) -> SPSOState:
        way = problem.box.sample(draw, first.x.shape) - first.x
        state = SPSOState.at_rest(first, links=draw.bits((2,)))
        return state.replace(v=way if self.version == 2011 else way / 2)

    def move(self, problem: Problem, state: SPSOState, draw: Draw) -> SPSOState:
        moved = state.fly(problem, draw, "bounce" if self.version == 2011 else "clip")
        if self.version == 2007:
            moved = moved.replace(v=jnp.where(problem.box.holds(state.x + state.v), moved.v, 0))
        gained = moved.ledger.best.beats(state.ledger.best)
        return moved.replace(links=jnp.where(gained, state.links, draw.bits((2,))))

    def steer(self, problem: Problem, state: SPSOState, draw: Draw) -> SPSOState:
        x, now, size = state.x, state.ledger.now, len(state.x)
        chance = 1 - (1 - 1 / size) ** self.informed
        links = Draw(state.links, x.dtype).uniform((size, size)) < chance
        leader = velocity.best_informant(state.p, state.p_fitness, links)
        is_own = (leader == state.p).all(1, keepdims=True)
        pull = velocity.pulls(draw, state.p - x, jnp.where(is_own, 0, leader - x))
        pull *= now(self.acceleration)
        if self.version == 2011:
            pull = _in_a_sphere(problem, draw, jnp.where(is_own, pull / 2, pull / 3))
        return state.replace(v=now(self.inertia) * state.v + pull)


def _in_a_sphere(problem: Problem, draw: Draw, centre: Array) -> Array:
    """For each row, a point of the sphere around it that touches the origin."""
    box, direction = problem.box, draw.normal(centre.shape)
    radius, length = (
        jnp.linalg.norm(rows, axis=1, keepdims=True) for rows in (centre / box.unit(), direction)
    )
    return centre + draw.like(radius) * radius * direction / length * box.width
