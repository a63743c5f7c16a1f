"""The quasi-Newton search's model of the objective, and how probes keep it up to date."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.local import jitter
from jaxswarm.algorithms.local.curvature import Hessian, Recent, curvature_of
from jaxswarm.algorithms.local.differences import Probes, grain_of
from jaxswarm.algorithms.local.guarded import (
    coarseness_of,
    is_guarded,
    precision_of,
    slope_from_inside,
)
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
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.linear import product
from jaxswarm.core.platforms import apart
from jaxswarm.core.problem import Problem, situation_of
from jaxswarm.core.pytree import select, take
from jaxswarm.core.quadratic import Slopes, with_margin
from jaxswarm.core.random import Draw
from jaxswarm.core.space import movable

# A probe changes the value by so many times its rounding, plus this share of the last gain.
_ONE_SIDED, _TWO_SIDED = (16, 1e-8), (400, 1e-4)
# In float32 such a probe leaves the floor of a curved valley. A search that may climb takes a
# shorter one, until so many failures suggest that `f` rounds more than its value shows.
_SHORTER, _DOUBTS = 0.1, 3
FARTHEST, _FARTHEST_WITH_NOISE = 3e-3, 0.1  # widths, for a probe
_MANY_LOSSES = 0.1  # beyond which one probe for each direction leaves too many without a slope
_EARLY_STEPS, _PERIOD = 20, 4  # after those, one step in so many measures curvatures


class Model(NamedTuple):
    hessian: Hessian
    slope: Array
    limits: Slopes | None
    here: Fitness
    rounding: Array  # of a value
    is_coarse: Array  # whether rounding would have allowed shorter probes
    jitter: Array  # if these probes were lost in it, and else 0
    is_blind: Array | None  # where constraints come first: whether they hide the slope of `f`
    losses: Array  # the share of the probes at which `f` failed

    @property
    def matrix(self) -> Array:
        """With constraints, there always is one."""
        assert not isinstance(self.hessian, Recent)
        return self.hessian


def _rounding_of(problem: Problem, state: QuasiNewtonState, known_jitter: Array) -> Array:
    """By how much a value at the search's point may be off."""
    here, eps = take(state.fitness, 0), precision_of(problem, state)
    rounding = eps * jnp.where(has_value(here), jnp.abs(here.value), 0)
    rounding += product(jnp.abs(state.slope), grain_of(state.x[0] / unit_of(problem), eps))
    rounding += 0 if (noise := situation_of(problem).noise) is None else noise
    return rounding + jnp.maximum(known_jitter, 0)


def _planned(
    problem: Problem, state: QuasiNewtonState, rounding: Array, known_jitter: Array
) -> tuple[Probes, Array, Array]:
    """The probes, whether both sides are wanted, and whether they are longer than need be."""
    x, steps = state.x[0], state.ledger.steps
    is_due = (state.gain == jnp.inf) | ((steps > _EARLY_STEPS) & (steps % _PERIOD == 0))
    is_careful = is_due | (state.failures > 0) | (state.gain < 1e3 * rounding)
    is_careful |= (known_jitter < 0) | (state.losses > _MANY_LOSSES) | problem.constrained
    felt = rounding
    if state.height is not None:
        is_short = is_careful & may_climb(state) & (state.failures < _DOUBTS)
        felt = jnp.where(is_short, _SHORTER * rounding, rounding)
    one, two = (times * felt + share * state.gain for times, share in (_ONE_SIDED, _TWO_SIDED))
    eps, share = coarseness_of(problem, state), jitter.share_of_length(known_jitter)
    grain = grain_of(x / unit_of(problem), eps)
    shortest = jnp.maximum(16 * grain, eps**0.5 if problem.constrained else 0.0)
    longest = jnp.where((known_jitter > 0) | problem.noisy, _FARTHEST_WITH_NOISE, FARTHEST) * share
    reach = jnp.sqrt(jnp.where(is_careful, two, one)) * share
    if state.survey is not None:
        is_careful |= state.survey > 0
        reach = jnp.where(state.survey > 0, jnp.inf, reach)
        longest = jnp.where(state.survey > 0, state.survey, longest)
    probes = Probes.around(state.hessian, ways_to_walls(problem, x), reach, shortest, longest)
    return probes, is_careful, two > 2 * _TWO_SIDED[0] * felt


def measured(problem: Problem, state: QuasiNewtonState, draw: Draw) -> tuple[Model, Ledger]:
    """Probe around the point, and bring the model up to date."""
    x, here, unit = state.x[0], take(state.fitness, 0), unit_of(problem)
    is_first, is_free = state.gain == jnp.inf, movable(problem)
    known = jnp.zeros_like(state.gain) if state.jitter is None else state.jitter
    rounding = _rounding_of(problem, state, known)
    probes, is_careful, is_coarse = _planned(problem, state, rounding, known)
    rows = problem.box.clip(jnp.concatenate([x + unit * probes.offsets, x[None]]))
    wanted = jnp.concatenate([is_free, is_free & is_careful, jnp.full(1, problem.constrained)])
    rows = jnp.where(state.is_adrift, problem.box.sample(draw, rows.shape), rows)
    wanted |= state.is_adrift
    # Probes are wanted on one side or on both, so smaller pieces would skip no more.
    fitness, excess, ledger = examine(problem, state.ledger, rows, wanted, pieces=2)

    rises = fitness.value[:-1] - here.value
    usable = has_value(fitness)[:-1] & has_value(here) & ~state.is_adrift
    usable &= ~probes.at_cliffs(rises, here.value, state.gain)
    along, bend = probes.fitted(rises, usable, 1)
    slope = pull = product(probes.factor, along)
    limits, is_blind, move = None, None, state.move
    if excess is not None and state.multipliers is not None:
        turn, bends = probes.fitted((excess[:-1] - excess[-1]).T, fitness.value[:-1] < jnp.inf, 0)
        limits = Slopes(excess[-1], product(turn, probes.factor.T))
        bend += product(state.multipliers, bends)
        if is_guarded(problem):
            is_shut = jnp.stack(jnp.split((fitness.value[:-1] < jnp.inf) & ~usable, 2))
            bend = jnp.where(is_shut.any(0), (~is_first).astype(x.dtype), bend)
            slope, is_blind, ledger = slope_from_inside(
                problem, state.replace(ledger=ledger), limits, slope, is_shut.all(0).any()
            )
            move = jnp.where(is_first, 0, move)  # it began where there was no slope
        else:
            limits = with_margin(limits, x / unit)
        pull = slope + product(state.multipliers, limits.jacobian)
        along = product(probes.directions, pull)

    lost = jnp.zeros_like(rounding)
    if state.jitter is not None:
        can_tell = is_careful & ~is_first & (usable == wanted[:-1]).all()
        can_tell &= True if state.survey is None else state.survey == 0
        if here.violation is not None:  # a level `f` must not end the search for a feasible point
            can_tell &= (here.violation == 0) | (usable & (rises != 0)).any()
        seen = jitter.seen(known, rounding, probes, rises, bend, is_free, state.failures > 0)
        lost = jnp.where(can_tell, seen, 0)

    # A direction without curvature gets enough to keep its move within the radius.
    least = jnp.abs(along) * jnp.abs(probes.directions).max(1) / state.radius
    blur = 4 * rounding / probes.near**2
    curvature = curvature_of(state.hessian)
    is_clear = is_first | curvature.is_clear(bend, blur)
    bend = jnp.where(is_clear, jnp.maximum(jnp.abs(bend), least), 1)
    bend = jnp.where(is_careful & is_free & (bend > 0) & (bend < jnp.inf), bend, 1)
    bend = jnp.where(is_first, bend, clamp(bend, 0.1, curvature.most_rise))
    stored = apart(lambda: bend)  # or all of the above is worked out again for each row
    change, damping = pull - state.slope, 0.2 if problem.constrained else 0.02
    hessian = curvature.updated(probes.factor, stored, move, change, damping)
    diagonal = curvature_of(hessian).diagonal  # which bounds the rest
    is_sound = ((diagonal > 0) & (diagonal < jnp.inf)).all() & (lost == 0) & ~state.is_adrift
    is_sound &= True if is_blind is None else ~is_blind
    hessian = select(is_sound, hessian, state.hessian)
    slope = jnp.nan_to_num(slope)
    losses = jnp.nan_to_num(jnp.mean(~usable, dtype=x.dtype, where=wanted[:-1]))
    return Model(hessian, slope, limits, here, rounding, is_coarse, lost, is_blind, losses), ledger
