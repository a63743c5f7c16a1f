"""The ways in which `Auto` starts CMA-ES again."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.combinators.restart import Restart
from jaxswarm.algorithms.evolution.cmaes import CMAES, CMAESState
from jaxswarm.core.fields import number
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import select
from jaxswarm.core.random import Draw
from jaxswarm.operators import folding

_SETTLED = 1e-3  # the largest standard deviation, in widths of the box


class Rescaling(Restart[CMAESState]):
    """Restarts of CMA-ES at random scales: anywhere, or around the best point so far."""

    hopeless: ArrayLike = number(10)
    least_sigma: ArrayLike = number(0.003)
    most_sigma: ArrayLike = number(0.1)
    near_best: ArrayLike = number(0)  # the chance of the latter
    afresh: ArrayLike = number(0)  # the chance of a plain restart, if the last attempt has settled

    def _lost(self, state: Any, hopeless: Array) -> Array:
        """The attempt that holds the record gets twice the patience, and one on a plateau none."""
        ledger, inner = state.ledger, state.inner.ledger
        assert inner.improved_at is not None
        idle = ledger.now(inner.steps - inner.improved_at)
        spared = ~ledger.best.beats(inner.best) & (idle < 2 * ledger.now(self.patience))
        is_lost = super()._lost(state, hopeless) & ~(spared & (inner.improved_at > 0))
        return is_lost | ((state.inner.flat >= 2) & (inner.improved_at == 0))

    def _attempt(self, problem: Problem, state: Any, draw: Draw) -> tuple[Ledger, CMAESState]:
        best, now = folding.unfolded(problem.box, state.ledger.best_x), state.ledger.now
        ledger, inner = super()._attempt(problem, state, draw)
        least, most = now(self.least_sigma), now(self.most_sigma)
        gaussian = inner.gaussian.replace(sigma=least * (most / least) ** draw.uniform())
        mean = jnp.where(draw.uniform() < now(self.near_best), best, inner.mean)
        # A narrow attempt would settle there again. If the last only wandered, it was too wide.
        has_settled = state.inner.gaussian.deviations.max() < _SETTLED
        is_plain = has_settled & (draw.uniform() < now(self.afresh))
        return ledger, select(is_plain, inner, inner.replace(gaussian=gaussian, mean=mean))


class Doubled(CMAES):
    """Draws twice its population in each step, and keeps the better half to show."""

    _evals_per_agent = 2
