"""Biogeography-based optimization."""

import jax.numpy as jnp

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.evaluation import placed
from jaxswarm.core.fields import choice, coefficient, count
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import join, take
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient
from jaxswarm.core.state import State
from jaxswarm.operators import selection, variation


class BBO(Algorithm[State]):
    """Worse habitats take coordinates from better ones.

    The immigration rate rises linearly with a habitat's rank, and the emigration rate falls.

    Args:
        population: The number of habitats.
        mutation: The chance that a coordinate is drawn anew.
        elites: How many of the best stay as they are, at no evaluations; at most all but one.
        mutating: The share of habitats that can mutate, the worst first.
        distinct: A habitat that repeats another gets one coordinate drawn anew.

    Reference:
        Simon (2008).
    """

    population: int = count(50, least=2)
    mutation: Coefficient = coefficient(0.01, most=1)
    elites: int = count(2, least=0)
    mutating: Coefficient = coefficient(1, most=1)
    distinct: bool = choice(False)

    PAPER = {"mutating": 0.5, "distinct": True}

    def move(self, problem: Problem, state: State, draw: Draw) -> State:
        size, elites = self.population, min(self.elites, self.population - 1)
        ranked = take((state.x, state.fitness), state.fitness.order())
        x = ranked[0][elites:]
        immigration = jnp.arange(elites + 1, size + 1, dtype=x.dtype)[:, None] / size
        chance, pick = draw.pair(x.shape)
        donor = (size * (1 - jnp.sqrt(1 - pick))).astype(jnp.int32)  # a linearly falling density
        x = jnp.where(chance < immigration, selection.by_coordinate(ranked[0], donor), x)
        now = state.ledger.now
        rate = jnp.where(immigration > 1 - now(self.mutating), now(self.mutation), 0)
        if self.distinct:
            is_copy = selection.repeats(join(ranked[0][:elites], x))[elites:, None]
            rate = jnp.where(is_copy & variation.one_coordinate(draw, x.shape), 1, rate)
        x = variation.mutated(draw, problem.box, x, rate)
        x, fitness, ledger = placed(problem, state.ledger, x)
        return State(ledger, *join(take(ranked, slice(elites)), (x, fitness)))
