"""The enhanced fireworks algorithm."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.fireworks.fireworks import Fireworks
from jaxswarm.core.box import redraw
from jaxswarm.core.fields import count, number
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import join, take
from jaxswarm.core.random import Draw
from jaxswarm.core.state import State
from jaxswarm.operators import explosion, sparks


class EFWA(Fireworks[State]):
    """FWA without its pull towards the origin, and with a floor under the amplitudes.

    Each coordinate of a spark has its own offset, Gaussian sparks lie along `g - x`, stray
    coordinates are redrawn, and the next fireworks are the best point and random others.

    Args:
        first_floor, last_floor: The least amplitude at the start and at the end, in widths. It
            falls along a quarter circle (Chen, eq. 10).
        population, sparks, least_share, most_share, amplitude, mutations, absolute: As for `FWA`.

    Reference:
        Zheng, Janecek and Tan (2013).
    """

    mutations: int = count(5, least=0)
    first_floor: ArrayLike = number(0.02)
    last_floor: ArrayLike = number(0.001)

    def move(self, problem: Problem, state: State, draw: Draw) -> State:
        amplitude = self._amplitudes(problem, state)
        exploded, total = self._explode(state, draw, sparks.scattered, amplitude)
        parents = take(state.x, draw.integers((self.mutations,), self.population))
        mutated = sparks.towards(draw, parents, state.ledger.best_x)
        x = redraw(draw, problem.box, join(mutated, exploded))
        return explosion.next_fireworks(problem, state, draw, x, self.mutations + total)

    def _amplitudes(self, problem: Problem, state: State, live: Array | None = None) -> Array:
        now, t = state.ledger.now, state.ledger.progress
        first, last = now(self.first_floor), now(self.last_floor)
        floor = (first - (first - last) * jnp.sqrt((2 - t) * t)) * problem.box.width
        return jnp.maximum(super()._amplitudes(problem, state), floor)

    def most_evals_per_step(self, dim: int) -> int:
        return super().most_evals_per_step(dim) + self.mutations
