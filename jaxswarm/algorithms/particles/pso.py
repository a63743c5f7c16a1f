"""Particle swarm optimization."""

import math

from jax import Array

from jaxswarm.algorithms.particles.flock import Flock, P
from jaxswarm.core.fields import choice, coefficient
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient, linear
from jaxswarm.operators import velocity
from jaxswarm.operators.swarm import Particles


class PSO(Flock[P]):
    """Particle swarm optimization: `v = w v + c1 U (p - x) + c2 U (g - x)`.

    `p` is a particle's best point, `g` its neighbourhood's, and `U` is uniform for each coordinate.
    `paper()` has the constants of Mirjalili and Hashim (2010), who give no speed limit or box rule.

    Args:
        population: The number of particles.
        inertia, cognitive, social: w, c1 and c2.
        speed_limit: A share of each coordinate's width, or None.
        neighbourhood: "global", or "ring" for a particle and its two neighbours.
        boundary: At a wall, "bounce" stops there and turns back at half speed. "clip" only stops,
            which can trap a coordinate for good. The others are "reflect", "redraw" and "wrap".

    Example:
        >>> import jax, jaxswarm as js
        >>> algo = js.PSO(population=40, inertia=js.linear(0.9, 0.4))
        >>> bool(js.run(algo, js.problems.sphere(10), jax.random.key(0)).value < 1e-6)
        True

    Reference:
        Kennedy and Eberhart (1995); the inertia weight is from Shi and Eberhart (1998).
    """

    inertia: Coefficient = coefficient(linear(0.8, 0.4), least=-math.inf)
    cognitive: Coefficient = coefficient(1.7)
    social: Coefficient = coefficient(1.7)
    neighbourhood: str = choice("global", ["global", "ring"])

    PAPER = {"inertia": linear(0.9, 0.2), "cognitive": 2, "social": 2, "boundary": "clip"}

    def _pulls(self, state: P, draw: Draw) -> Array:
        return velocity.pulls(draw, *self._towards(state, state.p, self._leader(state)))

    def _towards(self, state: Particles, own: Array, shared: Array) -> tuple[Array, Array]:
        now = state.ledger.now
        return now(self.cognitive) * (own - state.x), now(self.social) * (shared - state.x)

    def _leader(self, state: Particles) -> Array:
        if self.neighbourhood == "ring":
            return velocity.ring_best(state.p, state.p_fitness)
        return state.ledger.best_x
