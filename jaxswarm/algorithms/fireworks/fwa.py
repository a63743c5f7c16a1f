"""The fireworks algorithm."""

from jax import Array

from jaxswarm.algorithms.fireworks.fireworks import Fireworks
from jaxswarm.core.box import wrap
from jaxswarm.core.fields import count
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import join, take
from jaxswarm.core.random import Draw
from jaxswarm.core.state import State
from jaxswarm.operators import distances, explosion, sparks


class FWA(Fireworks[State]):
    """Fireworks explode into sparks; the best point and some outlying ones are the next fireworks.

    Warning: the Gaussian sparks and the rule at the box both pull towards the origin, so it looks
    far better on functions whose optimum is there. Equal fireworks share sparks and amplitude
    equally, and each gets at least one spark.

    Args:
        population: The number of fireworks.
        sparks: How many explosion sparks are shared out in each step.
        least_share, most_share: The limits on one firework's part of them.
        amplitude: The sum of the fireworks' amplitudes.
        mutations: The number of Gaussian sparks.
        absolute: Measure lengths in the problem's own units, not in widths of the box.

    Example:
        >>> import jax, jaxswarm as js
        >>> bool(js.run(js.FWA.paper(), js.problems.sphere(30), jax.random.key(0)).value < 1e-9)
        True

    Reference:
        Tan and Zhu (2010), as in eq. 3 to 8 of Chen, Liu, Wei and Guan (2018).
    """

    mutations: int = count(5, least=0)

    def move(self, problem: Problem, state: State, draw: Draw) -> State:
        exploded, total = self._explode(
            state, draw, sparks.shifted, self._amplitudes(problem, state)
        )
        parents = take(state.x, draw.integers((self.mutations,), self.population))
        x = wrap(draw, problem.box, join(sparks.scaled(draw, parents), exploded))

        def remoteness(points: Array, live: Array) -> Array:
            return distances.sums(points / problem.box.unit(self.absolute), live)

        return explosion.next_fireworks(problem, state, draw, x, self.mutations + total, remoteness)

    def most_evals_per_step(self, dim: int) -> int:
        return super().most_evals_per_step(dim) + self.mutations
