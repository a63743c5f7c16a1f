"""What the particle swarms share."""

from typing import cast

from jax import Array
from typing_extensions import TypeVar

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.box import BOUNDARIES
from jaxswarm.core.fields import choice, coefficient
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient, linear
from jaxswarm.core.state import State
from jaxswarm.operators import velocity
from jaxswarm.operators.swarm import Particles

P = TypeVar("P", bound=Particles, default=Particles)


class Flock(Algorithm[P]):
    """`v = w v + pulls` under a speed limit, then `x = x + v`. A member defines the pulls."""

    inertia: Coefficient = coefficient(linear(0.9, 0.4))
    speed_limit: Coefficient | None = coefficient(0.2, optional=True)
    boundary: str = choice("bounce", BOUNDARIES)

    def start(self, problem: Problem, first: State, draw: Draw) -> P:
        return cast(P, Particles.at_rest(first))  # a member with more state has its own start

    def move(self, problem: Problem, state: P, draw: Draw) -> P:
        return state.fly(problem, draw, self.boundary)

    def steer(self, problem: Problem, state: P, draw: Draw) -> P:
        v = self._inertia(state) * state.v + self._pulls(state, draw)
        return state.replace(v=self._limited(problem, state.ledger, v))

    def _pulls(self, state: P, draw: Draw) -> Array:
        raise NotImplementedError

    def _inertia(self, state: P) -> Array:
        return state.ledger.now(self.inertia)

    def _limited(self, problem: Problem, ledger: Ledger, v: Array) -> Array:
        limit = None if self.speed_limit is None else ledger.now(self.speed_limit)
        return velocity.limited(v, limit, problem.box.width)
