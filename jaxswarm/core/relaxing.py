"""The leeway by which any algorithm can search along equalities (Takahama and Sakai, 2006).

Violations are excused up to a leeway that shrinks to nothing, so a population can move along a thin
feasible set.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import Best, Ledger
from jaxswarm.core.pytree import select, take
from jaxswarm.core.state import S

_FIRST_SHARE = 0.2  # of the first population, which is excused
_UNTIL, _POWER = 0.9, 5  # the share of the budget by which the leeway is gone, and how it shrinks
_LONGEST = 20  # times the patience
# For a population that has gathered.
_GATHERED = 0.1  # the standard deviation of its violations, in leeways
_HASTE = 0.97  # the share of the leeway that each of its steps keeps
_NEGLIGIBLE = 0.1  # a leeway, in tolerances, that it then loses altogether


def first_leeway(fitness: Fitness) -> Array:
    violation = fitness.counted
    typical = take(violation, fitness.order()[int(_FIRST_SHARE * len(violation))])
    return jnp.where(typical < jnp.inf, typical, 0)


def leeway_now(ledger: Ledger) -> Array:
    assert ledger.leeway is not None
    gone = ledger.progress / _UNTIL
    if ledger.budget.patience is not None:  # such a run may have a budget that it is not to use
        most_steps = _LONGEST * ledger.now(ledger.budget.patience)
        gone = jnp.maximum(gone, ledger.now(ledger.steps) / most_steps)
    return ledger.leeway * jnp.maximum(1 - gone, 0) ** _POWER


def hastened(ledger: Ledger, fitness: Fitness, tolerance: ArrayLike) -> Ledger:
    """A population that has gathered at the leeway's edge would shrink to a point as it waits."""
    assert ledger.leeway is not None and fitness.violation is not None
    deviation = jnp.std(jnp.abs(fitness.violation), where=fitness.value < jnp.inf)
    now = leeway_now(ledger)
    less = jnp.where(now > _NEGLIGIBLE * tolerance, _HASTE * ledger.leeway, 0)
    return ledger.replace(leeway=jnp.where(deviation < _GATHERED * now, less, ledger.leeway))


def waiting(ledger: Ledger, before: Ledger) -> Ledger:
    """If `before` gave its step a leeway, a search has not converged, nor used up any patience."""
    if before.leeway is None:
        return ledger
    is_relaxed = leeway_now(before) > 0
    if ledger.improved_at is not None:
        later = ledger.improved_at + is_relaxed.astype(jnp.int32)
        ledger = ledger.replace(improved_at=jnp.minimum(later, ledger.steps))
    return ledger.replace(converged=ledger.converged & ~is_relaxed)


def _excusing(state: S, leeway: Array | None) -> S:
    def excuse(node: Any) -> Any:
        return node.excusing(leeway) if isinstance(node, Fitness) else node

    return jax.tree.map(excuse, state, is_leaf=lambda node: isinstance(node, Fitness | Ledger))


def relaxed(state: S, leeway: Array) -> S:
    """The state with this leeway for all that it remembers.

    That includes the best point of its ledger, which many algorithms follow. If that stayed strict,
    it would hold them at the first place where they met the constraints.
    """
    state, ledger = _excusing(state, leeway), state.ledger
    x, fitness = state.best_points()
    leader = take((fitness, x), fitness.argbest())
    own = ledger.best.excusing(leeway), ledger.best_x
    best, best_x = select(leader[0].beats(own[0]), leader, own)
    strict = Best(ledger.best, ledger.best_x, ledger.best_point)
    return state.replace(ledger=ledger.replace(best=best, best_x=best_x, strict=strict))


def tightened(state: S) -> S:
    """A relaxed state, with nothing excused any more."""
    ledger, strict = state.ledger, state.ledger.strict
    assert strict is not None
    ledger = ledger.replace(
        best=strict.fitness, best_x=strict.x, best_point=strict.point, strict=None
    )
    return _excusing(state, None).replace(ledger=ledger)
