"""From the model to a better point: a few trials along a line, or along the constraints."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.algorithms.local.curvature import curvature_of
from jaxswarm.algorithms.local.model import FARTHEST, Model
from jaxswarm.algorithms.local.state import (
    QuasiNewtonState,
    has_value,
    may_climb,
    unit_of,
    ways_to_walls,
)
from jaxswarm.core.box import clamp
from jaxswarm.core.evaluation import examine
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.linear import length_of, product
from jaxswarm.core.platforms import bounded_loop
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import select, take
from jaxswarm.core.quadratic import Slopes, best_step, with_margin
from jaxswarm.core.space import movable
from jaxswarm.core.work import is_costly

TRIALS = 4  # in one step
_NEAR_ENOUGH = 0.25  # the logarithm of the ratio to the best length
_CLIMB = 20  # times the rounding of a value


class Trial(NamedTuple):
    x: Array
    fitness: Fitness
    merit: Array


def _next_length(length: Array, rise: Array, descent: Array) -> Array:
    """The minimum of the parabola with this slope at 0, and this rise at `length`."""
    bend = rise - descent * length
    share = jnp.where(bend > 0, -descent * length / (2 * bend), jnp.where(rise < 0, jnp.inf, 0))
    return length * clamp(share, 0.1, 4.0)


def _climb(state: QuasiNewtonState, model: Model, step: Array) -> tuple[Array, Array]:
    """Whether to go past the model's minimum and up the other side, and the first length.

    Rounding can hide a step's gain long before the model has found a narrow valley's floor. The
    change of slope over a longer move still shows where that runs.
    """
    if state.height is None:
        return jnp.bool_(False), jnp.ones((), step.dtype)
    promise = -product(model.slope, step) / 2
    climbs = may_climb(state) & (promise > 0) & (promise < 2 * model.rounding)
    rise = product(step, curvature_of(model.hessian).times(step)) / 2
    length = jnp.minimum(jnp.sqrt(_CLIMB * model.rounding / rise), FARTHEST / jnp.abs(step).max())
    return climbs, jnp.where(climbs, length, 1)


def along_the_line(
    problem: Problem, state: QuasiNewtonState, model: Model
) -> tuple[QuasiNewtonState, Trial, Trial]:
    x, unit, (below, above) = state.x[0], unit_of(problem), ways_to_walls(problem, state.x[0])
    way, curvature = jnp.where(model.slope > 0, below, above), curvature_of(model.hessian)
    # A coordinate that would pass its wall anyway goes there on its own.
    is_held = way <= jnp.minimum(jnp.abs(model.slope) / curvature.diagonal, 1e-3)
    step = -curvature.divided(model.slope, is_held)
    step = jnp.where(jnp.where(step < 0, below, above) > 0, jnp.nan_to_num(step), 0)
    step /= jnp.maximum(jnp.abs(step).max() / state.radius, 1)
    start = Trial(x, model.here, model.here.value)
    climbs, length = _climb(state, model, step)

    def attempt(now: tuple[Any, ...]) -> tuple[Any, ...]:
        ledger, best, length, turn, is_going = now
        point = problem.box.clip(x + unit * length * step)
        is_going &= (point != best.x).any()
        fitness, _, ledger = examine(problem, ledger, point[None], is_going[None])
        trial = Trial(point, take(fitness, 0), fitness.value[0])
        descent = product(model.slope, (point - x) / unit) / length
        following = _next_length(length, trial.merit - start.merit, descent)
        is_better = trial.merit < jnp.where(climbs, jnp.inf, best.merit)
        is_near = jnp.abs(jnp.log(following / length)) < _NEAR_ENOUGH
        is_going &= jnp.where(is_better, ~is_near, best.merit == start.merit)
        is_going &= (turn < TRIALS) & ~climbs
        return ledger, select(is_better, trial, best), following, turn + 1, is_going

    first = (state.ledger, start, length, jnp.int32(1), jnp.bool_(True))
    if is_costly(problem):  # for a Python `f`, an idle turn is two calls of XLA
        ledger, best, *_ = bounded_loop(lambda now: now[-1], attempt, first, TRIALS)
    else:
        ledger, best, *_ = lax.fori_loop(0, TRIALS, lambda _, now: attempt(now), first)
    return state.replace(ledger=ledger, slope=model.slope), start, best


def along_the_constraints(
    problem: Problem, state: QuasiNewtonState, model: Model
) -> tuple[QuasiNewtonState, Trial, Trial]:
    """Each trial after the first bends back to the constraints, by what that one missed them."""
    limits, x, unit, ways = (
        model.limits,
        state.x[0],
        unit_of(problem),
        ways_to_walls(problem, state.x[0]),
    )
    assert limits is not None and state.penalties is not None
    below, above = (jnp.minimum(way, state.radius) for way in ways)
    plan = best_step(model.matrix, model.slope, limits, -below, above)
    # The prices of a model that cannot be met say nothing of the problem, and are not remembered.
    multipliers = jnp.where(plan.is_feasible, plan.multipliers, 0)
    fair = jnp.nan_to_num(length_of(model.slope) / length_of(limits.jacobian), posinf=0)
    kept = clamp(state.penalties / 2 + multipliers, fair / 10, 10 * multipliers + fair)
    penalties = jnp.maximum(2 * plan.multipliers, kept)
    margin = with_margin(Slopes(jnp.zeros_like(limits.excess), limits.jacobian), x / unit).excess

    def merit_of(fitness: Fitness, excess: Array) -> Array:
        value = jnp.where(has_value(model.here), fitness.value, 0)
        merit = value + product(penalties, jnp.where(excess > 0, excess, 0))
        return jnp.where(fitness.value < jnp.inf, merit, jnp.inf)

    start = Trial(x, model.here, merit_of(model.here, limits.excess))

    def attempt(turn: Array, now: tuple[Any, ...]) -> tuple[Any, ...]:
        ledger, best, bend = now
        length = jnp.array([1, 1, 0.3, 0.05], x.dtype)[turn]
        step = length * plan.step + length**2 * bend
        point = problem.box.clip(x + unit * jnp.where(movable(problem), step, 0))
        is_going = (best.merit == start.merit) | ((turn == 1) & (best.fitness.violation > 0))
        fitness, columns, ledger = examine(
            problem, ledger, point[None], (is_going & (point != best.x).any())[None]
        )
        assert columns is not None
        fitness, excess = take(fitness, 0), columns[0] + margin
        trial = Trial(point, fitness, merit_of(fitness, excess))
        correction = plan.correction(excess - limits.excess - product(limits.jacobian, step))
        correction /= jnp.maximum(jnp.abs(correction).max() / jnp.abs(plan.step).max(), 1)
        bend = jnp.where(turn == 0, jnp.nan_to_num(correction), bend)
        return ledger, select(trial.merit < best.merit, trial, best), bend

    ledger, best, _ = lax.fori_loop(0, TRIALS, attempt, (state.ledger, start, jnp.zeros_like(x)))
    slope = model.slope + product(multipliers, limits.jacobian)
    state = state.replace(ledger=ledger, slope=slope, multipliers=multipliers, penalties=kept)
    return state, start, best
