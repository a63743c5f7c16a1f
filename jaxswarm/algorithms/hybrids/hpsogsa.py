"""The sequential hybrid of PSO and GSA."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.gravity.gravitating import Gravitating
from jaxswarm.algorithms.particles.pso import PSO
from jaxswarm.core.batching import when
from jaxswarm.core.fields import choice, coefficient, count, number
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient, linear
from jaxswarm.core.state import State
from jaxswarm.operators import gravity, velocity
from jaxswarm.operators.swarm import Particles


class HPSOGSAState(Particles):
    stagnant: Array  # steps in a row with almost no gain
    last_best: Fitness  # after the last PSO move


class HPSOGSA(PSO[HPSOGSAState]):
    """PSO with dependent random coefficients, and an extra GSA move now and then.

    `v = w v + c1 r1 (1 - r2) (p - x) + c2 r2 (1 - r1) (g - x)` (eq. 13). The GSA move and its
    evaluations follow on every `interval`-th step, and on each step that ends a run of
    `stagnation` or more steps without gain (eq. 14).

    Args:
        dependent: Use eq. 13; False gives PSO's independent weights. Those are twice as large on
            average, so halve the default `cognitive` and `social` for them.
        interval: The fixed interval, or None for none.
        stagnation: The length of a stagnation, or None to ignore them.
        tolerance: The largest change of the best value that counts as no gain.
        population, inertia, cognitive, social, speed_limit, neighbourhood, boundary: As for `PSO`.
        gravity, decay, attracting, absolute: As for `GSA`.

    Example:
        >>> import jaxswarm as js
        >>> fixed_interval_only = js.HPSOGSA.paper(dependent=False, stagnation=None)

    Reference:
        Jiang, Zhang and Chen (2020).
    """

    population: int = count(60, least=2)
    inertia: Coefficient = coefficient(linear(0.8, 0.65))
    cognitive: Coefficient = coefficient(linear(4, 0.9))
    social: Coefficient = coefficient(linear(0.25, 2.4))
    speed_limit: Coefficient | None = coefficient(0.25, optional=True)
    gravity: Coefficient = coefficient(60)
    decay: ArrayLike = number(18)
    absolute: bool = choice(False)
    attracting: Coefficient = coefficient(linear(1, 0.02), most=1)
    dependent: bool = choice(True)
    interval: ArrayLike | None = number(20, least=1, optional=True)
    stagnation: ArrayLike | None = number(4, least=1, optional=True)
    tolerance: ArrayLike = number(0.01)

    PAPER = Gravitating.PAPER | {
        "boundary": "clip",
        "inertia": linear(0.9, 0.4),
        "cognitive": linear(2.5, 0.5),
        "social": linear(0.5, 2.5),
    }
    DIVERGES = True
    _evals_per_agent = 2

    def start(self, problem: Problem, first: State, draw: Draw) -> HPSOGSAState:
        state = HPSOGSAState.at_rest(first, stagnant=jnp.int32(0), last_best=first.ledger.best)
        top_speed = self._limited(problem, first.ledger, problem.box.width)
        return state.replace(v=top_speed * draw.signed(first.x.shape))

    def move(self, problem: Problem, state: HPSOGSAState, draw: Draw) -> HPSOGSAState:
        state = state.fly(problem, draw, self.boundary)
        ledger = state.ledger
        gained = ledger.best.lead_over(state.last_best) > ledger.now(self.tolerance)
        state = state.replace(
            stagnant=jnp.where(gained, 0, state.stagnant + 1), last_best=ledger.best
        )

        def gravitate(state: HPSOGSAState) -> HPSOGSAState:
            unit = problem.box.unit(self.absolute)
            pull = gravity.attraction(draw, state, unit, self.gravity, self.decay, self.attracting)
            v = self._limited(problem, ledger, draw.like(state.v) * state.v + pull)
            return state.replace(v=v).fly(problem, draw, self.boundary)

        due = ledger.every(self.interval)
        if self.stagnation is not None:
            due |= state.stagnant >= ledger.now(self.stagnation).astype(jnp.int32)
        return when(due, gravitate, state)

    def _pulls(self, state: Particles, draw: Draw) -> Array:
        rule = velocity.dependent_pulls if self.dependent else velocity.pulls
        return rule(draw, *self._towards(state, state.p, self._leader(state)))
