"""Equalities for any algorithm, by the method of Takahama and Sakai (2006).

Violations are excused up to a leeway that shrinks to nothing, so a population can move along a thin
feasible set. Now and then, one stray point is moved onto it by the slopes of the constraints.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.core.batching import when
from jaxswarm.core.evaluation import examine
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.platforms import scanned
from jaxswarm.core.problem import Problem
from jaxswarm.core.projection import projected
from jaxswarm.core.pytree import select, take
from jaxswarm.core.quadratic import Slopes, with_margin
from jaxswarm.core.space import movable

_FIRST_SHARE = 0.2  # of the first population, which is excused
_UNTIL, _POWER = 0.9, 5  # the share of the budget by which the leeway is gone, and how it shrinks
_GATHERED, _HASTE = 0.1, 0.97  # a deviation of the violations, in leeways; and what a step keeps
_NEWTON_STEPS = 3
_OVERSHOOT = 0.5  # of an excess, up to the tolerance; a curved edge is otherwise only approached
_SHARE_FOR_REPAIRS = 0.1  # of the evaluations
_MOST_DIMENSIONS = 200  # for a repair, whose work grows with their cube


def first_leeway(fitness: Fitness) -> Array:
    violation = fitness.counted
    typical = take(violation, fitness.order()[int(_FIRST_SHARE * len(violation))])
    return jnp.where(typical < jnp.inf, typical, 0)


def leeway_now(ledger: Ledger) -> Array:
    assert ledger.leeway is not None
    return ledger.leeway * jnp.maximum(1 - ledger.progress / _UNTIL, 0) ** _POWER


def hastened(ledger: Ledger, fitness: Fitness) -> Ledger:
    """A population that has gathered at the leeway's edge would shrink to a point as it waits."""
    assert ledger.leeway is not None and fitness.violation is not None
    deviation = jnp.std(jnp.abs(fitness.violation), where=fitness.value < jnp.inf)
    has_gathered = deviation < _GATHERED * leeway_now(ledger)
    return ledger.replace(leeway=jnp.where(has_gathered, _HASTE * ledger.leeway, ledger.leeway))


def excusing(state: Any, leeway: Array | None) -> Any:
    """The state with this leeway for all that it remembers. Its ledger stays strict."""

    def excuse(node: Any) -> Any:
        return node.excusing(leeway) if isinstance(node, Fitness) else node

    return jax.tree.map(excuse, state, is_leaf=lambda node: isinstance(node, Fitness | Ledger))


def evals_per_repair(dim: int) -> int:
    return dim + 1 + _NEWTON_STEPS


def with_a_repair(
    problem: Problem, ledger: Ledger, x: Array, fitness: Fitness
) -> tuple[Array, Fitness, Ledger]:
    """When it is time, the best stray point gives way to its repair, if that is better."""
    if problem.dim > _MOST_DIMENSIONS:
        return x, fitness, ledger
    strays = fitness.only(jnp.asarray(fitness.violation) != 0)
    row = strays.argbest()

    def repair(now: tuple[Array, Fitness, Ledger]) -> tuple[Array, Fitness, Ledger]:
        point, found, ledger = repaired(problem, now[2], take(x, row))
        wins = (jnp.arange(len(x), dtype=jnp.int32) == row) & found.beats(take(fitness, row))
        return select(wins, point[None], x), select(wins, found, fitness), ledger

    period = max(round(evals_per_repair(problem.dim) / (_SHARE_FOR_REPAIRS * len(x))), 1)
    is_due = (ledger.steps % period == 0) & (take(strays.value, row) < jnp.inf)
    return when(is_due, repair, (x, fitness, ledger))


def repaired(problem: Problem, ledger: Ledger, x: Array) -> tuple[Array, Fitness, Ledger]:
    """Short moves that meet the linearized constraints. The slopes are measured once."""
    box, is_free, eye = problem.box, movable(problem), jnp.eye(len(x), dtype=x.dtype)
    unit = jnp.where(is_free, box.first_width, 1)
    reach = jnp.finfo(x.dtype).eps ** 0.5 * jnp.maximum(jnp.abs(x), unit / 10)
    probes = box.clip(x + eye * jnp.where(x + reach <= box.upper, reach, -reach))
    rows, wanted = jnp.concatenate([x[None], probes]), jnp.append(jnp.bool_(True), is_free)
    fitness, excess, ledger = examine(problem, ledger, rows, wanted)
    assert excess is not None
    slopes = (excess[1:] - excess[0]).T * (unit / (jnp.diag(probes) - x))
    jacobian = jnp.where(is_free & (fitness.value[1:] < jnp.inf) & jnp.isfinite(slopes), slopes, 0)

    def newton(now: tuple[Any, ...], _: Array) -> tuple[tuple[Any, ...], None]:
        x, fitness, limits, ledger = now
        beyond = jnp.clip(_OVERSHOOT * limits.excess, 0, problem.tolerance)
        aim = with_margin(limits._replace(excess=limits.excess + beyond), x / unit)
        walls = (jnp.clip((wall - x) / unit, -1, 1) for wall in (box.lower, box.upper))
        trial = box.clip(x + unit * projected(aim, *walls))
        tried, found, ledger = examine(problem, ledger, trial[None], (fitness.violation != 0)[None])
        tried, found = take((tried, found), 0)
        jacobian = limits.jacobian + limits.turn((trial - x) / unit, found)
        is_nearer = tried.excusing(None).beats(fitness.excusing(None))
        x, fitness, excess = select(is_nearer, (trial, tried, found), (x, fitness, limits.excess))
        return (x, fitness, Slopes(excess, jacobian), ledger), None

    first = x, take(fitness, 0), Slopes(excess[0], jacobian), ledger
    x, fitness, _, ledger = scanned(newton, first, jnp.arange(_NEWTON_STEPS))[0]
    return x, fitness, ledger
