"""GSA composed with a genetic algorithm."""

from jaxswarm.algorithms.gravity.gsa import GSA
from jaxswarm.core.fields import coefficient
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient
from jaxswarm.operators import variation
from jaxswarm.operators.swarm import Agents


class GAGSA(GSA):
    """A GSA move; then each agent breeds a child, which replaces it if better.

    A plain composition: Jiang, Zhang and Chen (2020) give constants in Table 3, but no rules.

    Args:
        crossover, mutation: As for `GAPSO`. The other arguments are those of `GSA`.
    """

    crossover: Coefficient = coefficient(0.65, most=1)
    mutation: Coefficient = coefficient(0.01, most=1)

    PAPER = GSA.PAPER | {"population": 60}
    _evals_per_agent = 2

    def move(self, problem: Problem, state: Agents, draw: Draw) -> Agents:
        state = state.fly(problem, draw, self.boundary)
        rates = state.ledger.now(self.crossover), state.ledger.now(self.mutation)
        return state.offer(
            problem, variation.bred(draw, problem.box, state.x, state.fitness, *rates)
        )
