"""The ways in which `Auto` starts its searches again."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.combinators.restart import Restart, RestartState
from jaxswarm.algorithms.evolution.cmaes import CMAES, CMAESState
from jaxswarm.algorithms.local.quasi_newton import QuasiNewtonState, first_row_of
from jaxswarm.core.fields import number
from jaxswarm.core.ledger import Ledger, is_feasible, is_stalled
from jaxswarm.core.limits import MAX_COUNT
from jaxswarm.core.problem import Problem, situated
from jaxswarm.core.pytree import take
from jaxswarm.core.random import Draw
from jaxswarm.core.state import State
from jaxswarm.operators import folding, variation

_FRESH_PERIOD = 5  # descents; one of them owes nothing to the best point
_REDRAWN = 0.25  # the chance of a coordinate, in the others


class Hopping(Restart[CMAESState]):
    """Restarts of CMA-ES at random scales: anywhere, or around the best point so far."""

    hopeless: ArrayLike = number(10)
    least_sigma: ArrayLike = number(0.003)
    most_sigma: ArrayLike = number(0.1)
    near_best: ArrayLike = number(0)  # the chance of the latter

    def _lost(self, ledger: Ledger, state: CMAESState, hopeless: Array) -> Array:
        """The attempt that holds the record gets twice the patience, and one on a plateau none."""
        inner = state.ledger
        assert inner.improved_at is not None
        idle = ledger.now(inner.steps - inner.improved_at)
        spared = ~ledger.best.beats(inner.best) & (idle < 2 * ledger.now(self.patience))
        is_lost = super()._lost(ledger, state, hopeless) & ~(spared & (inner.improved_at > 0))
        return is_lost | ((state.flat >= 2) & (inner.improved_at == 0))

    def _attempt(self, problem: Problem, state: Any, draw: Draw) -> tuple[Ledger, CMAESState]:
        best, now = folding.unfolded(problem.box, state.ledger.best_x), state.ledger.now
        ledger, inner = super()._attempt(problem, state, draw)
        least, most = now(self.least_sigma), now(self.most_sigma)
        gaussian = inner.gaussian.replace(sigma=least * (most / least) ** draw.uniform())
        mean = jnp.where(draw.uniform() < now(self.near_best), best, inner.mean)
        return ledger, inner.replace(gaussian=gaussian, mean=mean)


class Doubled(CMAES):
    """Draws twice its population in each step, and keeps the better half to show."""

    _evals_per_agent = 2


class DescentsState(RestartState[QuasiNewtonState]):
    allowed: Array  # how many attempts its lap may make

    def is_a_hop(self, problem: Problem, attempt: Array) -> Array:
        """Whether that attempt starts from the best point, with some coordinates drawn anew."""
        may_hop = (self.allowed == MAX_COUNT) & (not problem.constrained)
        return may_hop & (attempt % _FRESH_PERIOD != 1)


class Descents(Restart[QuasiNewtonState]):
    """The quasi-Newton search, from one place after another.

    A fit often has most of its terms right and one wrong, so most attempts keep most coordinates.
    With constraints that would leave the feasible set anyway, and every start is random.
    """

    hopeless: ArrayLike = number(100)  # steps at its present pace

    def start(self, problem: Problem, first: State, draw: Draw) -> DescentsState:
        """The first population may be larger than the search's own."""
        rows = jnp.arange(len(first.x), dtype=jnp.int32)
        best = first_row_of(problem, first.fitness)
        x, fitness = take((first.x, first.fitness), rows.at[0].set(best)[: self.size(problem.dim)])
        state = super().start(situated(problem, starts=1), State(first.ledger, x, fitness), draw)
        return DescentsState(**vars(state), allowed=jnp.int32(MAX_COUNT))

    def _next_start(self, problem: Problem, state: Any, draw: Draw) -> Array | None:
        if problem.constrained:
            return None
        best = state.ledger.best_x[None]
        rate = jnp.where(state.is_a_hop(problem, state.restarts + 1), _REDRAWN, 1)
        anywhere = problem.box.sample(draw, best.shape)
        return variation.crossed(draw, best, anywhere, rate.astype(best.dtype))

    def move(self, problem: Problem, state: Any, draw: Draw) -> DescentsState:
        moved = super().move(problem, state, draw)
        ledger, inner = moved.ledger, moved.inner
        behind = ledger.best.lead_over(inner.ledger.best)
        is_lost = (behind > ledger.now(self.hopeless) * inner.pace) & (inner.ledger.steps > 5)
        if problem.constrained:  # on its way to the constraints, a search has no gain to show
            is_lost &= is_feasible(inner.ledger)
        is_over = inner.ledger.converged | is_lost | is_stalled(inner.ledger)
        return DescentsState(
            ledger.replace(converged=is_over & (moved.restarts + 1 >= state.allowed)),
            moved.x,
            moved.fitness,
            inner.replace(ledger=inner.ledger.replace(converged=is_over)),
            moved.restarts,
            state.allowed,
        )

    def _lost(self, ledger: Ledger, inner: QuasiNewtonState, hopeless: Array) -> Array:
        return jnp.bool_(False)
