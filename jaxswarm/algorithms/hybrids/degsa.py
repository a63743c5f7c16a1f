"""GSA composed with differential evolution."""

from jaxswarm.algorithms.gravity.gsa import GSA
from jaxswarm.core.fields import coefficient, count
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient
from jaxswarm.operators import variation
from jaxswarm.operators.swarm import Agents


class DEGSA(GSA):
    """A GSA move; then each agent gets a DE/rand/1/bin trial, which replaces it if better.

    A plain composition: Jiang, Zhang and Chen (2020) give constants in Table 3, but no rules.

    Args:
        scale, crossover: DE's F and CR. The other arguments are those of `GSA`.
    """

    population: int = count(50, least=4)
    scale: Coefficient = coefficient(0.5)
    crossover: Coefficient = coefficient(0.9, most=1)

    PAPER = GSA.PAPER | {"population": 60}
    _evals_per_agent = 2

    def move(self, problem: Problem, state: Agents, draw: Draw) -> Agents:
        state = state.fly(problem, draw, self.boundary)
        rates = state.ledger.now(self.scale), state.ledger.now(self.crossover)
        return state.offer(problem, variation.differential(draw, problem.box, state.x, *rates))
