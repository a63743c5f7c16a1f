"""From the model to a better point, where `f` has a value only within the constraints.

A trial that breaks them says nothing of `f`, so it is moved back until it has a value. The same
moves lead a search to its first feasible point.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.local.guarded import coarseness_of
from jaxswarm.algorithms.local.lines import Trial
from jaxswarm.algorithms.local.margins import deepest, lengths_of, margin_of
from jaxswarm.algorithms.local.model import Model
from jaxswarm.algorithms.local.state import QuasiNewtonState, has_value, unit_of, ways_to_walls
from jaxswarm.core.evaluation import examine
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.linear import product
from jaxswarm.core.platforms import bounded_loop
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import select, take
from jaxswarm.core.quadratic import Slopes, best_step, shortest_step
from jaxswarm.core.space import movable

MOST_TRIALS = 16  # in one step
_OVERSHOOT = 0.1  # a move back aims this share of its way beyond the edge
_CLOSING = 0.6  # each must leave at most this share of the distance; or else the step is cut
_CUT, _SHORTEST = 0.3, 0.02
_PROGRESS = 0.99  # of the distance, for a step of a search that has no slope of `f`


class _Turn(NamedTuple):
    ledger: Ledger
    best: Trial
    step: Array  # to try
    length: Array  # the share of the planned step in it
    moves: Array  # back to the constraints, since the length was set
    last_step: Array
    last: Slopes  # there; Broyden's update keeps the slopes true along the moves
    trials: Array
    is_going: Array


def _way_back(limits: Slopes, distance: Array, ways: tuple[Array, Array]) -> Array:
    """The shortest move that meets the constraints. It is planned in units of the `distance`."""
    below, above = (jnp.clip(way / distance, 0, 100) for way in ways)
    return distance * shortest_step(limits._replace(excess=limits.excess / distance), -below, above)


def within_the_constraints(
    problem: Problem, state: QuasiNewtonState, model: Model
) -> tuple[QuasiNewtonState, Trial, Trial]:
    """A step that only nears the feasible set gains infinitely much, so the model begins anew."""
    limits, is_blind, x, unit = model.limits, model.is_blind, state.x[0], unit_of(problem)
    assert limits is not None and is_blind is not None
    below, above = ways_to_walls(problem, x)
    margin, middle = margin_of(limits, x / unit, coarseness_of(problem, state)), deepest(limits)
    reach = -jnp.minimum(below, state.radius), jnp.minimum(above, state.radius)
    aim = limits._replace(excess=limits.excess + margin)
    plan = best_step(model.matrix, model.slope, aim, *reach)

    def distance_of(excess: Array) -> Array:
        return (jnp.maximum(excess + margin / 2, 0) / lengths_of(limits)).sum()

    def depth_for(miss: Array) -> Array:
        return jnp.minimum(margin + _OVERSHOOT * jnp.where(miss > 0, miss, 0), middle)

    def attempt(now: _Turn) -> _Turn:
        point = problem.box.clip(x + unit * jnp.where(movable(problem), now.step, 0))
        is_going = now.is_going & (point != now.best.x).any() & jnp.isfinite(point).all()
        fitness, columns, ledger = examine(problem, now.ledger, point[None], is_going[None])
        assert columns is not None
        fitness, excess, step = take(fitness, 0), columns[0], (point - x) / unit
        distance, is_inside = distance_of(excess), has_value(fitness)
        merit = jnp.where(is_blind, distance, jnp.where(is_inside, fitness.value, jnp.inf))
        is_better = (fitness.value < jnp.inf) & (merit < now.best.merit)
        best = select(is_better, Trial(point, fitness, merit), now.best)

        move = step - now.last_step
        surprise, turn = now.last.surprise(move, excess), now.last.turn(move, excess)
        here = Slopes(excess, jnp.where(now.moves > 0, now.last.jacobian + turn, limits.jacobian))
        aim = here._replace(excess=excess + depth_for(excess))
        back = _way_back(aim, distance, (below + step, above - step))
        # The first move also holds the constraints and walls that the plan leans on.
        is_held = (now.moves == 0) & (now.length == 1) & ~is_blind
        back = jnp.where(is_held, plan.correction(surprise + depth_for(surprise) - margin), back)
        is_closing = (now.moves <= 1) | (distance < _CLOSING * distance_of(now.last.excess))
        goes_back = ~is_inside & is_closing & (fitness.value < jnp.inf)

        bend = jnp.where(is_inside, step - now.length * plan.step, 0)
        length = jnp.where(goes_back, now.length, _CUT * now.length)
        is_going &= (goes_back | (best.merit == start.merit)) & (length > _SHORTEST)
        following = jnp.where(goes_back, step + back, length * plan.step + _CUT**2 * bend)
        moves, trials = jnp.where(goes_back, now.moves + 1, 0), now.trials + 1
        is_going &= trials < MOST_TRIALS
        return _Turn(ledger, best, following, length, moves, step, here, trials, is_going)

    start = Trial(x, model.here, jnp.where(is_blind, distance_of(limits.excess), model.here.value))
    whole, none = jnp.ones((), x.dtype), jnp.int32(0)
    first = _Turn(state.ledger, start, plan.step, whole, none, 0 * x, limits, none, jnp.bool_(True))
    ledger, best, *_ = bounded_loop(lambda now: now.is_going, attempt, first, MOST_TRIALS)
    blind_merit = jnp.where(best.merit < _PROGRESS * start.merit, jnp.inf, best.merit)
    start = start._replace(merit=jnp.where(is_blind, blind_merit, start.merit))
    multipliers = jnp.where(plan.is_feasible & ~is_blind, plan.multipliers, 0)
    slope = model.slope + product(multipliers, limits.jacobian)
    return state.replace(ledger=ledger, slope=slope, multipliers=multipliers), start, best
