"""PSO composed with a genetic algorithm."""

from jaxswarm.algorithms.particles.pso import PSO
from jaxswarm.core.fields import coefficient
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient
from jaxswarm.operators import variation
from jaxswarm.operators.swarm import Particles


class GAPSO(PSO):
    """A PSO move; then each personal best breeds a child, which replaces it if better.

    A plain composition: Jiang, Zhang and Chen (2020) give constants in Table 3, but no rules.

    Args:
        crossover: The chance that a child is a blend with a tournament's winner.
        mutation: The chance that a coordinate is drawn anew. The rest are as for `PSO`.
    """

    inertia: Coefficient = coefficient(0.4)
    cognitive: Coefficient = coefficient(2)
    social: Coefficient = coefficient(2)
    crossover: Coefficient = coefficient(0.55, most=1)
    mutation: Coefficient = coefficient(0.01, most=1)

    PAPER = {"population": 60}
    _evals_per_agent = 2

    def move(self, problem: Problem, state: Particles, draw: Draw) -> Particles:
        state = state.fly(problem, draw, self.boundary)
        rates = state.ledger.now(self.crossover), state.ledger.now(self.mutation)
        return state.offer(problem, variation.bred(draw, problem.box, *state.best_points(), *rates))
