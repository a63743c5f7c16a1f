"""Mean PSO."""

from jax import Array

from jaxswarm.algorithms.particles.pso import PSO
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import linear
from jaxswarm.operators import velocity
from jaxswarm.operators.swarm import Particles


class MeanPSO(PSO):
    """`v = w v + c1 U ((p + g) / 2 - x) + c2 U ((p - g) / 2 - x)`. The arguments are PSO's.

    Warning: the second term pulls towards the origin, so it fails when the optimum is elsewhere.
    The rule was not checked against its paper.

    Reference:
        Deep and Bansal (2009).
    """

    PAPER = {"inertia": linear(0.9, 0.4), "cognitive": 2, "social": 2}

    def _pulls(self, state: Particles, draw: Draw) -> Array:
        p, g = state.p / 2, self._leader(state) / 2
        return velocity.pulls(draw, *self._towards(state, p + g, p - g))
