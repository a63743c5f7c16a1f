"""The dynamic-search fireworks algorithm."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.fireworks.fireworks import Fireworks
from jaxswarm.core.box import redraw
from jaxswarm.core.fields import number
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.core.state import State
from jaxswarm.operators import explosion, sparks


class DynFWAState(State):
    reach: Array  # the best firework's amplitude, in widths


class DynFWA(Fireworks[DynFWAState]):
    """EFWA without floor or Gaussian sparks, whose best firework adapts its own amplitude.

    That amplitude starts at the width of the box.

    Args:
        growth, shrink: Its factors after a step that improved the best point, and after one
            that did not.
        most_reach: Its limit, in widths. The authors' code has none, so that of `paper()` is huge.
        population, sparks, least_share, most_share, amplitude, absolute: As for `FWA`.

    Reference:
        Zheng, Janecek, Li and Tan (2014).
    """

    growth: ArrayLike = number(1.2, least=1)
    shrink: ArrayLike = number(0.9, most=1)
    most_reach: ArrayLike = number(1)

    PAPER = Fireworks.PAPER | {"sparks": 150, "most_reach": 1e9}

    def start(self, problem: Problem, first: State, draw: Draw) -> DynFWAState:
        return DynFWAState(**vars(first), reach=jnp.ones((), first.x.dtype))

    def move(self, problem: Problem, state: DynFWAState, draw: Draw) -> DynFWAState:
        is_best = jnp.arange(self.population, dtype=jnp.int32)[:, None] == state.fitness.argbest()
        amplitude = self._amplitudes(problem, state)
        amplitude = jnp.where(is_best, state.reach * problem.box.width, amplitude)
        x, total = self._explode(state, draw, sparks.scattered, amplitude)
        after = explosion.next_fireworks(problem, state, draw, redraw(draw, problem.box, x), total)
        gained, now = after.ledger.best.beats(state.ledger.best), state.ledger.now
        factors = now(self.growth), now(self.shrink)
        reach = sparks.adapted(state.reach, gained, *factors, now(self.most_reach))
        return DynFWAState(**vars(after), reach=reach)
