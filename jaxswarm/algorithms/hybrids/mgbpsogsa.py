"""The hybrid of mean-gbest PSO and GSA."""

from jax import Array

from jaxswarm.algorithms.hybrids.psogsa import PSOGSA
from jaxswarm.core.fields import coefficient
from jaxswarm.core.schedules import Coefficient
from jaxswarm.operators.swarm import Agents


class MGBPSOGSA(PSOGSA):
    """PSOGSA that aims at a multiple of the best point: `v = U v + c1 U a + c2 U (mu g - x)`.

    Warning: any mu but 1 pulls towards the origin, so it fails when the optimum is elsewhere. The
    paper never defines mu; 0.5 is a reading. The double minus in its eq. 14 is read as one.

    Args:
        mu: The factor on the best point (eq. 19). The other arguments are those of `PSOGSA`.

    Reference:
        Singh, Singh and Singh (2017).
    """

    mu: Coefficient = coefficient(0.5)

    def _leader(self, state: Agents) -> Array:
        return state.ledger.now(self.mu) * state.ledger.best_x
