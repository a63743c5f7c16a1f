"""CMA-ES attempts that finish what a descent has left at a kink.

A descent stalls near the minimum of a sum of absolute values, or of a maximum. CMA-ES gets to the
bottom, but lags behind the descent for so long that it would be dropped as hopeless. Such an
attempt shows by its values: they fall in proportion to its size, and not to the square of that.
A descent also stalls at the edge of a region where `f` fails, which counts as steep.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.combinators.attempts import Rescaling
from jaxswarm.algorithms.combinators.restart import RestartState
from jaxswarm.algorithms.evolution.cmaes import CMAESState
from jaxswarm.algorithms.local.state import unit_of
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.core.settling import Tolerance
from jaxswarm.core.space import has_integers, movable
from jaxswarm.core.state import State
from jaxswarm.operators.covariance import Gaussian

# Sizes of an attempt, in widths of the box.
_WIDEST, _WIDE, _DEEP, _FINEST = 0.03, 0.02, 1e-6, 1e-11
_HALF_LIFE = 8  # of the widest size, in times the patience; one that shrinks more slowly wanders
_STEEP = 0.01  # the share of its steepness that an attempt keeps at a kink
_NEAR, _DEVIATIONS = 0.02, 10  # the best point is within so many widths, plus so many deviations
_GRACE = 3  # times the patience, for an attempt to come near a kink that another has found
_MARGIN = 100  # by which its values are within the tolerance, when it makes way for the next
_MOST_TO_CONFIRM = 2500  # evaluations for each dimension, after which no grace is given


class HomingState(RestartState[CMAESState]):
    steepness: Array  # the attempt's height above the best value over its size, when last wide
    spared_until: Array  # the last step at which no attempt is dropped
    is_busy: Array  # whether the attempt is spared, or holds the record and has not finished

    _added = ("steepness", "spared_until", "is_busy")


class Homing(Rescaling):
    """It needs a full covariance, and values that no constraint, repair or noise disturbs."""

    tolerance: Tolerance | None = None  # of the whole run, which the stages' own budgets lack

    def start(self, problem: Problem, first: State, draw: Draw) -> HomingState:
        return HomingState(
            **vars(super().start(problem, first, draw)),
            steepness=first.ledger.now(0),
            spared_until=jnp.int32(0),
            is_busy=jnp.bool_(False),
        )

    def _lost(self, state: Any, hopeless: Array) -> Array:
        is_spared = state.ledger.steps <= state.spared_until
        return super()._lost(state, hopeless) & ~is_spared

    def move(self, problem: Problem, state: Any, draw: Draw) -> HomingState:
        moved = super().move(problem, state, draw)
        ledger, inner, patience = moved.ledger, moved.inner, moved.ledger.now(self.patience)
        own, spread, size = inner.ledger, inner.fitness.spread(), _size_of(problem, inner.gaussian)
        assert own.improved_at is not None
        steepness = (inner.fitness.value.min() - ledger.best.value + spread) / size
        when_wide = jnp.where((size > _WIDE) | (own.steps <= 1), steepness, state.steepness)

        # At the cusps of a rough `f`, an attempt can make tiny gains without end.
        is_open = size > max(_FINEST, float(jnp.finfo(size.dtype).eps) / 10)
        until = ledger.steps + 1
        if self.tolerance is not None:  # which several attempts must meet
            enough = self.tolerance.around(ledger.best.value)
            is_early = ledger.now(ledger.evals) < _MOST_TO_CONFIRM * problem.dim
            has_grace = is_early & ((size < _DEEP) | (spread < enough))
            until += jnp.where(has_grace, _GRACE * patience, 0).astype(jnp.int32)
            is_settled = _MARGIN * spread < enough
            # At a minimum of 0, an attempt settles only when its points differ by rounding.
            is_open = (is_open | is_early) & ~is_settled
            is_over = own.converged | (is_settled & (ledger.steps <= state.spared_until))
            inner = inner.replace(ledger=own.replace(converged=is_over))
        # The steps between whole numbers would pass for kinks.
        is_open &= (inner.flat < 2) & ~own.converged & ~has_integers(problem.integer)

        shrinks = size < _WIDEST * 0.5 ** (ledger.now(own.steps) / (_HALF_LIFE * patience))
        is_at_an_edge = (inner.fitness.value.max() == jnp.inf) & ~own.finished  # or it is padding
        is_steep = (steepness > _STEEP * when_wide) | is_at_an_edge
        is_homing = shrinks & is_steep & _is_near(problem, inner, ledger)
        until = jnp.maximum(state.spared_until, jnp.where(is_open & is_homing, until, 0))
        leads = ~ledger.best.beats(own.best) & (own.improved_at > 0)
        return HomingState(
            **vars(moved.replace(inner=inner)),
            steepness=jnp.where(jnp.isnan(when_wide), jnp.inf, when_wide),
            spared_until=until,
            is_busy=(is_open & leads) | (ledger.steps < until),
        )


def _size_of(problem: Problem, gaussian: Gaussian) -> Array:
    """The geometric mean of its axes, which shrinks even while a valley's direction stays wide."""
    axes = jnp.log(jnp.abs(jnp.diag(gaussian.factor)))
    return gaussian.sigma * jnp.exp(jnp.mean(axes, where=movable(problem)))


def _is_near(problem: Problem, attempt: CMAESState, ledger: Ledger) -> Array:
    way = jnp.abs(attempt.x[0] - ledger.best_x) / unit_of(problem)
    return (way <= _NEAR + _DEVIATIONS * attempt.gaussian.deviations).all()
