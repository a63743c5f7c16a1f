"""What the algorithms with gravity share."""

from jax.typing import ArrayLike

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.box import BOUNDARIES
from jaxswarm.core.fields import choice, coefficient, number
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient
from jaxswarm.core.state import State
from jaxswarm.operators.swarm import Agents


class Gravitating(Algorithm[Agents]):
    """Agents that attract each other, with the constant `G = G0 exp(-alpha t / T)`."""

    gravity: Coefficient = coefficient(3)
    decay: ArrayLike = number(16)
    absolute: bool = choice(False)
    boundary: str = choice("bounce", BOUNDARIES)

    PAPER = {"gravity": 100, "decay": 20, "absolute": True, "boundary": "redraw"}

    def start(self, problem: Problem, first: State, draw: Draw) -> Agents:
        return Agents.at_rest(first)

    def move(self, problem: Problem, state: Agents, draw: Draw) -> Agents:
        return state.fly(problem, draw, self.boundary)
