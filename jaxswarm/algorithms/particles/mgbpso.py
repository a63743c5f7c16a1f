"""Mean-gbest PSO."""

import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.particles.pso import PSO
from jaxswarm.core.fields import coefficient
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient
from jaxswarm.operators import velocity
from jaxswarm.operators.swarm import Particles


class MGBPSO(PSO):
    """`v = w v + c1 U (0 - x) + c2 U (mu g - x)` (eq. 12).

    Warning: both terms pull towards the origin, so it fails when the optimum is elsewhere. The
    paper never defines mu; 0.5 is a reading. Eq. 12 prints no inertia, and then the swarm never
    settles, so w is the 0.7 that the paper gives for its dispatch runs.

    Args:
        mu: The factor on the best point.
        population, inertia, cognitive, social, speed_limit, neighbourhood, boundary: As for `PSO`.

    Reference:
        Singh, Singh and Singh (2017).
    """

    inertia: Coefficient = coefficient(0.7)
    cognitive: Coefficient = coefficient(0.5)
    social: Coefficient = coefficient(1.5)
    mu: Coefficient = coefficient(0.5)

    PAPER = {"speed_limit": None, "boundary": "redraw"}

    def _pulls(self, state: Particles, draw: Draw) -> Array:
        leader = state.ledger.now(self.mu) * self._leader(state)
        return velocity.pulls(draw, *self._towards(state, jnp.zeros_like(state.x), leader))
