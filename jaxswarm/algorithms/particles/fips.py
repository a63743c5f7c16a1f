"""The fully informed particle swarm."""

from jax import Array

from jaxswarm.algorithms.particles.flock import Flock
from jaxswarm.core.fields import coefficient
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient
from jaxswarm.operators import velocity
from jaxswarm.operators.swarm import Particles


class FIPS(Flock):
    """Both ring neighbours pull: `v = chi (v + sum_k (phi / 2) U (p_k - x))`.

    Args:
        inertia: chi, the constriction factor.
        acceleration: phi.
        population, speed_limit, boundary: As for `PSO`. `paper()` has the speed limit of Liang's
            comparison.

    Reference:
        Mendes, Kennedy and Neves (2004).
    """

    inertia: Coefficient = coefficient(0.7298)
    acceleration: Coefficient = coefficient(4.1)

    PAPER = {"speed_limit": 0.5}

    def _pulls(self, state: Particles, draw: Draw) -> Array:
        left, right = (velocity.ring(state.p, shift) - state.x for shift in (1, -1))
        weight = self._inertia(state) * state.ledger.now(self.acceleration) / 2
        return weight * velocity.pulls(draw, left, right)
