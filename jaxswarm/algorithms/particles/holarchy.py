"""What Holonic PSO and AHPSO share."""

from typing import TypeVar

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.particles.flock import Flock
from jaxswarm.core.fields import choice, coefficient, count, number, numbers
from jaxswarm.core.platforms import apart
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import take
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient, linear
from jaxswarm.operators import grouping, selection, velocity
from jaxswarm.operators.swarm import Particles


class Holons(Particles):
    group: Array  # each particle's label
    accurate: Array  # the phase: extensive search if False


H = TypeVar("H", bound=Holons)


class Holarchy(Flock[H]):
    """Three levels of best points, personal, group and overall: `sum_l s_l c U (b_l - x)`."""

    population: int = count(100, least=2)
    inertia: Coefficient = coefficient(linear(1, 0.4))
    acceleration: Coefficient = coefficient(1.3667)
    groups: int = count(5)
    even_groups: bool = choice(True)
    extensive_weights: tuple[ArrayLike, ...] = numbers((1, 1 / 2, 1 / 3))
    accurate_weights: tuple[ArrayLike, ...] = numbers((1 / 3, 1 / 2, 1))
    period: ArrayLike = number(50, least=1)

    def _grouped(self, problem: Problem, x: Array, draw: Draw, rule: str) -> Array:
        x = x / problem.box.unit()
        if self.even_groups:
            return grouping.even(draw, x, self.groups, rule)
        return grouping.GROUPINGS[rule](draw, x, self.groups)

    def _pulls(self, state: Holons, draw: Draw) -> Array:
        now = state.ledger.now
        leaders = take(state.p, selection.best_of_groups(state.p_fitness, state.group, self.groups))
        bests = (state.p, apart(lambda: take(leaders, state.group)), state.ledger.best_x)
        own, group, overall = (
            now(self.acceleration)
            * jnp.where(state.accurate, now(late), now(early))
            * (best - state.x)
            for early, late, best in zip(
                self.extensive_weights, self.accurate_weights, bests, strict=True
            )
        )
        return velocity.pulls(draw, own, group) + draw.like(overall) * overall
