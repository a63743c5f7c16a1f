"""Moving a stray point onto the constraints by their slopes, after Takahama and Sakai (2006)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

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

_NEWTON_STEPS = 3
_OVERSHOOT = 0.5  # of an excess
_SHARE_FOR_REPAIRS = 0.1  # of the evaluations
_MOST_DIMENSIONS = 200  # a repair's work grows with their cube


def evals_per_repair(dim: int) -> int:
    return dim + 1 + _NEWTON_STEPS


def past_the_edge(tolerance: ArrayLike, limits: Slopes, least: Array, most: Array) -> Array:
    """Moves that aim right at a curved edge only approach it."""
    beyond = jnp.clip(_OVERSHOOT * limits.excess, 0, tolerance)
    return projected(limits._replace(excess=limits.excess + beyond), least, most)


def with_a_repair(
    problem: Problem, ledger: Ledger, x: Array, fitness: Fitness
) -> tuple[Array, Fitness, Ledger]:
    """When it is time, the best stray point gives way to its repair, if that is better."""
    if problem.dim > _MOST_DIMENSIONS:
        return x, fitness, ledger
    strays = fitness.only(jnp.asarray(fitness.violation) != 0)
    row = strays.argbest()
    way_in = partial(past_the_edge, problem.tolerance)

    def repair(now: tuple[Array, Fitness, Ledger]) -> tuple[Array, Fitness, Ledger]:
        point, found, ledger = repaired(problem, now[2], take(x, row), way_in)
        wins = (jnp.arange(len(x), dtype=jnp.int32) == row) & found.beats(take(fitness, row))
        return select(wins, point[None], x), select(wins, found, fitness), ledger

    period = max(round(evals_per_repair(problem.dim) / (_SHARE_FOR_REPAIRS * len(x))), 1)
    is_due = (ledger.steps % period == 0) & (take(strays.value, row) < jnp.inf)
    return when(is_due, repair, (x, fitness, ledger))


def repaired(
    problem: Problem, ledger: Ledger, x: Array, way_in: Callable[[Slopes, Array, Array], Array]
) -> tuple[Array, Fitness, Ledger]:
    """By moves that `way_in` plans within the walls. The constraints' slopes are measured once."""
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
        walls = (jnp.clip((wall - x) / unit, -1, 1) for wall in (box.lower, box.upper))
        trial = box.clip(x + unit * way_in(with_margin(limits, x / unit), *walls))
        tried, found, ledger = examine(problem, ledger, trial[None], (fitness.violation != 0)[None])
        assert found is not None
        tried, found = take(tried, 0), found[0]
        jacobian = limits.jacobian + limits.turn((trial - x) / unit, found)
        is_nearer = tried.excusing(None).beats(fitness.excusing(None))
        x, fitness, excess = select(is_nearer, (trial, tried, found), (x, fitness, limits.excess))
        return (x, fitness, Slopes(excess, jacobian), ledger), None

    first = x, take(fitness, 0), Slopes(excess[0], jacobian), ledger
    x, fitness, _, ledger = scanned(newton, first, jnp.arange(_NEWTON_STEPS))[0]
    return x, fitness, ledger
