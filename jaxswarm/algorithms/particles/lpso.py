"""PSO with a growing neighbourhood."""

from jax import Array

from jaxswarm.algorithms.particles.pso import PSO
from jaxswarm.core.fields import choice, coefficient
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient, linear
from jaxswarm.operators import distances, velocity
from jaxswarm.operators.swarm import Particles


class LPSO(PSO):
    """PSO in which a particle's neighbours are those nearby, within a radius that grows.

    This is a reconstruction, which no source could confirm.

    Args:
        radius: As a share of the distance to the farthest particle, so that 1 is the whole swarm.
        population, inertia, cognitive, social, speed_limit, boundary: As for `PSO`.

    Reference:
        Suganthan (1999).
    """

    radius: Coefficient = coefficient(linear(0.5, 1))
    neighbourhood: str = choice("global", ["global"])

    PAPER = {"inertia": linear(0.9, 0.4), "cognitive": 2, "social": 2}

    def steer(self, problem: Problem, state: Particles, draw: Draw) -> Particles:
        links = self._links(state.x / problem.box.unit(), state.ledger.now(self.radius))
        leader = velocity.best_informant(state.p, state.p_fitness, links)
        pulls = velocity.pulls(draw, *self._towards(state, state.p, leader))
        v = self._inertia(state) * state.v + pulls
        return state.replace(v=self._limited(problem, state.ledger, v))

    def _links(self, x: Array, radius: Array) -> Array:
        y = distances.centred(x, x[0])
        squares = distances.squared(y, (y * y).sum(1), 0, len(y))
        return (squares <= radius**2 * squares.max(1, keepdims=True)) | (radius >= 1)
