"""The quasi-Newton search's state, and where its point lies in the box."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.algorithms.local.curvature import Hessian
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import select
from jaxswarm.core.space import movable
from jaxswarm.core.state import State

_CLIMBING_BUDGET = 200  # evaluations for each dimension


class QuasiNewtonState(State):
    """The first row of `x` is the search's point. Lengths are in widths of the box."""

    hessian: Hessian
    slope: Array  # at the point before
    move: Array  # from there
    gain: Array  # of that move; infinite before the first
    pace: Array  # the gain of a recent step
    radius: Array  # the longest move to try
    failures: Array
    multipliers: Array | None  # of the constraints
    penalties: Array | None
    is_adrift: Array  # whether it is still looking for a place where `f` varies
    losses: Array  # the share of its recent probes at which `f` failed
    height: Array | None = None  # above its lowest value, if it is a search that may climb
    jitter: Array | None = None  # of the values, beyond their rounding; negative if only suspected
    survey: Array | None = None  # the length of its next probes, while they are long; else 0

    _added = ("height", "jitter", "survey", "is_adrift", "losses")


def moved_to(state: QuasiNewtonState, x: Array, fitness: Fitness) -> QuasiNewtonState:
    """The state with this row for its point."""
    is_own = np.arange(len(state.x)) == 0  # a GPU would copy the rows to write into one
    rows, scores = select(is_own, (x, fitness), (state.x, state.fitness))
    return state.replace(x=rows, fitness=scores)


def unit_of(problem: Problem) -> Array:
    return jnp.where(movable(problem), problem.box.first_width, 1)


def ways_to_walls(problem: Problem, x: Array) -> tuple[Array, Array]:
    """To the lower and to the upper wall."""
    box, unit, is_free = problem.box, unit_of(problem), movable(problem)
    return (x - box.lower) / unit * is_free.astype(x.dtype), (
        box.upper - x
    ) / unit * is_free.astype(x.dtype)


def is_at_a_wall(problem: Problem, x: Array) -> Array:
    return (((x == problem.box.lower) | (x == problem.box.upper)) & movable(problem)).any()


def may_climb(state: QuasiNewtonState) -> Array:
    """Climbs take about 13 evaluations for each dimension, which a small budget cannot spare."""
    evals = state.ledger.budget.evals
    return jnp.bool_(True) if evals is None else evals >= _CLIMBING_BUDGET * state.x.shape[1]


def has_value(fitness: Fitness) -> Array:
    """There is none where `constraints_first` has skipped `f`."""
    return jnp.abs(fitness.value) < jnp.finfo(fitness.value.dtype).max
