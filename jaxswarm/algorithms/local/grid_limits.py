"""The search for better whole numbers under constraints, which tie their moves together.

As in Exler and Schittkowski (2007), it measures a model at the neighbours, and tries the model's
best points. Each trial that fails corrects the model.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.algorithms.local.grid_model import Chart, surveyed, with_ties
from jaxswarm.algorithms.local.grid_probes import MOST_FOR_PAIRS, Found, rises_over
from jaxswarm.algorithms.local.guarded import is_guarded
from jaxswarm.algorithms.local.lattice import best_new_step
from jaxswarm.algorithms.local.tabu import Lattice
from jaxswarm.core import strays
from jaxswarm.core.batching import when
from jaxswarm.core.evaluation import examine
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.linear import product
from jaxswarm.core.platforms import bounded_loop
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import select, take
from jaxswarm.core.quadratic import shortest_step
from jaxswarm.core.random import Draw
from jaxswarm.core.space import movable, snapped
from jaxswarm.core.state import State

_TRIALS, _REPAIRS = 4, 3  # the latter for each trial
_NEARER = 0.1  # the share of its violation that a repair may leave, if it is to be repeated
_AS_FORETOLD = 1e-3  # of a trial's rise; a larger surprise shows that the axes are tied

_Restoring = tuple[Found, Array, Array]  # with its repairs so far, and whether it gets another


class _Trials(NamedTuple):
    found: Found
    model: Lattice
    tried: Array  # steps; those that are still to come are 0
    made: Array
    is_going: Array


def most_evals(dim: int) -> int:
    pairs = dim * (dim - 1) // 2 if dim <= MOST_FOR_PAIRS else 0
    trial = 1 + _REPAIRS * strays.evals_per_repair(dim)
    return 2 * dim + 1 + max(2 * dim, pairs) + _TRIALS * trial


def within_the_limits(problem: Problem, state: State, draw: Draw) -> Found:
    chart, here = Chart(problem, snapped(problem, state.x[0])), take(state.fitness, 0)
    survey, draws = surveyed(chart, here, state.ledger, draw), draw.fork()
    rounding = 100 * jnp.finfo(state.x.dtype).eps * jnp.abs(here.value)

    def attempt(now: _Trials) -> _Trials:
        is_nearby = movable(problem).any() & (now.made % 2 == 1)
        step = best_new_step(now.model, now.tried, is_nearby, draws.at(now.made))
        x, is_going = chart.point_at(step)[None], now.is_going & now.model.is_new(step, now.tried)
        fitness, excess, ledger = examine(problem, now.found.ledger, x, is_going[None])
        assert excess is not None
        trial = _restored(problem, Found(ledger, x, fitness), here)
        best = select(trial.fitness.beats(now.found.fitness), trial[1:], now.found[1:])
        is_going &= ~trial.fitness.beats(here)[0] & (now.made + 1 < _TRIALS)

        rise, foretold = rises_over(here, fitness)[0], now.model.rise(step)
        surprise = jnp.where(jnp.isfinite(rise), rise - foretold, 0)
        model = _corrected(now.model, step, surprise, excess[0])
        model = model.short_of(jnp.where(fitness.value[0] < jnp.inf, 0, step))
        both = trial.ledger, model.hessian
        if 1 < problem.dim <= MOST_FOR_PAIRS and not is_guarded(problem):
            is_tied = jnp.abs(surprise) > _AS_FORETOLD * jnp.abs(foretold) + rounding
            is_due = is_going & is_tied & (now.made == 0)
            both = when(is_due, lambda both: with_ties(chart, here, both[0], survey), both)
        tried, model = now.tried.at[now.made + 1].set(step), model._replace(hessian=both[1])
        return _Trials(Found(both[0], *best), model, tried, now.made + 1, is_going)

    tried = jnp.zeros_like(chart.x, shape=(_TRIALS + 1, problem.dim))
    first = _Trials(survey.found, survey.model, tried, jnp.int32(0), jnp.bool_(True))
    return bounded_loop(lambda now: now.is_going, attempt, first, _TRIALS).found


def _restored(problem: Problem, trial: Found, here: Fitness) -> Found:
    """If it has missed the constraints, its other coordinates are moved to meet them.

    A curved one is only approached, so that is repeated while it works, and the trial may yet win.
    """

    def is_stray(fitness: Fitness) -> Array:
        return ((fitness.counted > 0) & (fitness.value < jnp.inf))[0]

    def repaired(now: _Restoring) -> _Restoring:
        (ledger, x, before), made, _ = now
        # Projections are quicker, but miss where a constraint pins coordinates to their walls.
        x, fitness, ledger = strays.repaired(problem, ledger, x[0], shortest_step)
        x, fitness = take((x, fitness), None)
        may_win = (fitness.value < here.value) | (here.counted > 0) | is_guarded(problem)
        works = may_win & (fitness.counted < _NEARER * before.counted)
        goes_on = works[0] & is_stray(fitness) & (made + 1 < _REPAIRS)
        return Found(ledger, x, fitness), made + 1, goes_on

    first = trial, jnp.int32(0), is_stray(trial.fitness) & movable(problem).any()
    return lax.while_loop(lambda now: now[-1], repaired, first)[0]


def _corrected(model: Lattice, step: Array, surprise: Array, excess: Array) -> Lattice:
    """The constraints' slopes by Broyden's rule, and more curvature if `f` was higher."""
    metric = jnp.where(model.most > model.least, (model.most - model.least) ** -2, 0)
    metric = jnp.nan_to_num(metric / product(metric, step**2), posinf=0)
    missed = excess - model.excess(step)
    turn = jnp.outer(jnp.where(jnp.isfinite(missed), missed, 0), metric * step)
    return model._replace(
        hessian=model.hessian + jnp.diag(2 * jnp.maximum(surprise, 0) * metric),
        limits=model.limits._replace(jacobian=model.limits.jacobian + turn),
    )
