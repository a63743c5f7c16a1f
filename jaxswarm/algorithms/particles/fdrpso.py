"""PSO with the fitness-distance ratio."""

import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.particles.pso import PSO
from jaxswarm.core.fields import choice, coefficient
from jaxswarm.core.pytree import join
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient, linear
from jaxswarm.operators import velocity
from jaxswarm.operators.swarm import Particles


class FDRPSO(PSO):
    """PSO plus `c3 U (n - x)`, where `n_d` is the `p_jd` with most `(f - f(p_j)) / |p_jd - x_d|`.

    Args:
        nearby: c3.
        from_best: Take the ratio from the particle's `p` and not its `x`, as Liang's version and
            `paper()` do. The other arguments are those of `PSO`.

    Reference:
        Peram, Veeramachaneni and Mohan (2003).
    """

    inertia: Coefficient = coefficient(linear(0.9, 0.4))
    cognitive: Coefficient = coefficient(1)
    social: Coefficient = coefficient(1)
    nearby: Coefficient = coefficient(2)
    from_best: bool = choice(False)

    PAPER = {"from_best": True}

    def _pulls(self, state: Particles, draw: Draw) -> Array:
        value, p_value = jnp.split(join(state.fitness, state.p_fitness).scaled(), 2)
        own = (state.p, p_value) if self.from_best else (state.x, value)
        near = velocity.best_ratio_neighbour(*own, state.p, p_value)
        pull = state.ledger.now(self.nearby) * draw.like(near) * (near - state.x)
        return super()._pulls(state, draw) + pull
