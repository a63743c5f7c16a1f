"""The hybrid of PSO and GSA."""

from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.gravity.gravitating import Gravitating
from jaxswarm.core.fields import choice, coefficient, number
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient, linear
from jaxswarm.operators import velocity
from jaxswarm.operators.gravity import FORCES, attraction
from jaxswarm.operators.swarm import Agents


class PSOGSA(Gravitating):
    """Gravity and a pull to the best point: `v = U v + c1 U a + c2 U (g - x)` (eq. 9).

    `a` is GSA's acceleration, with all agents attracting. `paper()` follows the printed equations,
    which do not give the paper's Table II. `paper(force="sign")` is the force of the authors' code.

    Args:
        population: The number of agents.
        attraction, social: c1 and c2.
        inertia: None for the paper's uniform random weight, or a coefficient.
        force: "distance", or "sign" for `a_id = 5 G sum_j U_ijd M_j sign(x_jd - x_id)`.
        gravity, decay, absolute, boundary: As for `GSA`.

    Example:
        >>> import jax, jaxswarm as js
        >>> bool(js.run(js.PSOGSA(), js.problems.sphere(10), jax.random.key(0)).value < 1e-6)
        True

    Reference:
        Mirjalili and Hashim (2010).
    """

    gravity: Coefficient = coefficient(linear(12, 0.4))
    decay: ArrayLike = number(14.5)
    attraction: Coefficient = coefficient(0.5)
    social: Coefficient = coefficient(1.55)
    inertia: Coefficient | None = coefficient(None)
    force: str = choice("distance", FORCES)

    PAPER = Gravitating.PAPER | {"gravity": 1, "social": 1.5}

    def steer(self, problem: Problem, state: Agents, draw: Draw) -> Agents:
        now, unit = state.ledger.now, problem.box.unit(self.absolute)
        a = attraction(draw, state, unit, self.gravity, self.decay, force=self.force)
        pull = now(self.attraction) * a
        to_best = now(self.social) * (self._leader(state) - state.x)
        inertia = draw.like(state.v) if self.inertia is None else now(self.inertia)
        return state.replace(v=inertia * state.v + velocity.pulls(draw, pull, to_best))

    def _leader(self, state: Agents) -> Array:
        return state.ledger.best_x
