"""The gravitational search algorithm."""

from jaxswarm.algorithms.gravity.gravitating import Gravitating
from jaxswarm.core.fields import coefficient, count
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient, linear
from jaxswarm.operators import gravity
from jaxswarm.operators.swarm import Agents


class GSA(Gravitating):
    """Gravitational search: `v = U v + G sum_j U_ij M_j (x_j - x_i) / |x_j - x_i|`.

    The sum runs over the K heaviest agents, and the masses M are linear in fitness. There is one
    random weight for each pair, as the papers print it; the authors' code has one for each pair
    and coordinate.

    Args:
        population: The number of agents.
        gravity, decay: G0 and alpha in `G = G0 exp(-alpha t / T)`. For a schedule of your own,
            pass it as `gravity` with `decay=0`.
        attracting: K, as a share of the population. At least one agent attracts.
        absolute: Measure lengths in the problem's own units, not in widths of the box.
        boundary: As for `PSO`.

    Example:
        >>> import jax, jaxswarm as js
        >>> bool(js.run(js.GSA.paper(), js.problems.sphere(30), jax.random.key(0)).value < 1e-9)
        True

    Reference:
        Rashedi, Nezamabadi-pour and Saryazdi (2009).
    """

    population: int = count(50, least=2)
    attracting: Coefficient = coefficient(linear(1, 0.02), most=1)

    def steer(self, problem: Problem, state: Agents, draw: Draw) -> Agents:
        unit = problem.box.unit(self.absolute)
        pull = gravity.attraction(draw, state, unit, self.gravity, self.decay, self.attracting)
        return state.replace(v=draw.like(state.v) * state.v + pull)
