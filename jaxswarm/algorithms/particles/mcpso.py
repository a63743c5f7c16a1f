"""Multi-swarm cooperative PSO."""

import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.particles.pso import PSO
from jaxswarm.core.fields import choice, coefficient, count
from jaxswarm.core.platforms import apart
from jaxswarm.core.pytree import select, take
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient, linear
from jaxswarm.operators import selection
from jaxswarm.operators.swarm import Particles


class MCPSO(PSO):
    """Independent swarms of plain PSO, and a master swarm that also follows the best of them.

    The master adds `c3 U (s - x)` to its rule, where `s` is the others' best point. Nothing flows
    back. It follows others' public code, as the original article could not be read.

    Args:
        population: All swarms together. Particle i is in swarm `i mod swarms`; the master is first.
        swarms: Their number, the master included.
        migration: c3.
        inertia, cognitive, social, speed_limit, boundary: As for `PSO`.

    Reference:
        Niu, Zhu and He (2005).
    """

    population: int = count(80, least=2)
    swarms: int = count(4, least=2)
    inertia: Coefficient = coefficient(linear(0.9, 0.4))
    cognitive: Coefficient = coefficient(2.05)
    social: Coefficient = coefficient(2.05)
    migration: Coefficient = coefficient(2)
    neighbourhood: str = choice("global", ["global"])

    PAPER = {}

    def _pulls(self, state: Particles, draw: Draw) -> Array:
        is_master = self._swarm_of == 0
        foreign = take(state.p, state.p_fitness.only(~is_master).argbest()) - state.x
        pull = state.ledger.now(self.migration) * draw.like(foreign) * foreign
        return super()._pulls(state, draw) + select(is_master, pull, jnp.zeros_like(pull))

    def _leader(self, state: Particles) -> Array:
        leaders = selection.best_of_groups(state.p_fitness, self._swarm_of, self.swarms)
        return apart(lambda: take(state.p, take(leaders, self._swarm_of)))

    @property
    def _swarm_of(self) -> Array:
        return jnp.arange(self.population, dtype=jnp.int32) % self.swarms
