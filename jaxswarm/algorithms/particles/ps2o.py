"""The particle swarms swarm optimizer."""

import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.particles.flock import Flock
from jaxswarm.core.fields import choice, coefficient, count
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient
from jaxswarm.operators import velocity
from jaxswarm.operators.swarm import Particles


class PS2O(Flock):
    """A swarm of swarms: `v = chi (v + c U (p - x) + c U (s - x) + c U (n - x))`.

    `s` is the best `p` among a particle's neighbours in its own swarm, and `n` the best in that
    swarm and its neighbouring ones. This is a reconstruction, which no source could confirm.

    Args:
        population: All swarms together. Particle i is in swarm `i mod swarms`.
        swarms: Their number.
        within, between: Who the neighbours are, of a particle and of a swarm: all in a "star", or
            two on a "ring".
        inertia, acceleration: chi and c.
        speed_limit, boundary: As for `PSO`.

    Reference:
        Chen and Zhu (2008).
    """

    population: int = count(50, least=2)
    swarms: int = count(10)
    within: str = choice("star", ["star", "ring"])
    between: str = choice("ring", ["star", "ring"])
    inertia: Coefficient = coefficient(0.729)
    acceleration: Coefficient = coefficient(4.1 / 3)

    def _pulls(self, state: Particles, draw: Draw) -> Array:
        swarms = min(self.swarms, self.population)
        place, swarm = jnp.divmod(jnp.arange(self.population, dtype=jnp.int32), swarms)
        sizes = (self.population - swarm + swarms - 1) // swarms
        inner = (swarm[:, None] == swarm) & _neighbours(self.within, place, sizes[:, None])
        own, near = (
            velocity.best_informant(state.p, state.p_fitness, links) - state.x
            for links in (inner, _neighbours(self.between, swarm, swarms))
        )
        pulls = velocity.pulls(draw, state.p - state.x, own) + draw.like(near) * near
        return self._inertia(state) * state.ledger.now(self.acceleration) * pulls


def _neighbours(shape: str, place: Array, size: Array | int) -> Array:
    return ((place[:, None] - place + 1) % size <= 2) | (shape == "star")
