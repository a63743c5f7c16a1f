"""PSO with an adaptive inertia weight."""

import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.particles.pso import PSO
from jaxswarm.core.algorithm import State
from jaxswarm.core.fields import coefficient
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient
from jaxswarm.operators.swarm import Particles


class AIWPSOState(Particles):
    success: Array  # the share of particles that improved in the last step


class AIWPSO(PSO[AIWPSOState]):
    """PSO whose inertia follows the share of particles that have just improved.

    Args:
        least_inertia, inertia: The inertia when none improved, and when all did. The other
            arguments are those of `PSO`.

    Reference:
        Nickabadi, Ebadzadeh and Safabakhsh (2011).
    """

    inertia: Coefficient = coefficient(1)
    least_inertia: Coefficient = coefficient(0)
    cognitive: Coefficient = coefficient(2)
    social: Coefficient = coefficient(2)

    PAPER = {}

    def start(self, problem: Problem, first: State, draw: Draw) -> AIWPSOState:
        return AIWPSOState.at_rest(first, success=jnp.ones((), first.x.dtype))

    def move(self, problem: Problem, state: AIWPSOState, draw: Draw) -> AIWPSOState:
        moved = state.fly(problem, draw, self.boundary)
        return moved.replace(
            success=moved.p_fitness.beats(state.p_fitness).mean(dtype=state.x.dtype)
        )

    def _inertia(self, state: AIWPSOState) -> Array:
        least, most = state.ledger.now(self.least_inertia), state.ledger.now(self.inertia)
        return least + (most - least) * state.success
