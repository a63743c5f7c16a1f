"""A global search along each axis, for an `f` that is a sum of one term for each coordinate."""

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.box import clamp
from jaxswarm.core.evaluation import examine
from jaxswarm.core.fields import count
from jaxswarm.core.masks import first_least
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.core.settling import Tolerance, Verdict
from jaxswarm.core.space import snapped
from jaxswarm.core.state import State

_SAMPLES = 128  # on each axis
_GLOBAL_PERIOD = 6  # steps; in one of them no parabola is followed


class AxesState(State):
    """`x` has one row, the point through which the axes go."""

    places: Array  # for each axis, in order; infinite where there is none yet
    rises: Array  # of the value, over that at `x`


class Axes(Algorithm[AxesState]):
    """Brent-STEP (Baudis and Posik, 2015), with one probe on every axis in each batch.

    Each step also tries the best places of all axes together. It ends as soon as their effects do
    not add up, which for most functions is after the first batch.
    """

    population: int = count(1)

    _can_relax = False

    def most_evals_per_step(self, dim: int) -> int:
        return dim + 1

    def _verdict(self, problem: Problem, state: AxesState, tolerance: Tolerance) -> Verdict:
        return super()._verdict(problem, state, tolerance)._replace(settled=jnp.bool_(False))

    def start(self, problem: Problem, first: State, draw: Draw) -> AxesState:
        blank = jnp.full((problem.dim, _SAMPLES), jnp.inf, first.x.dtype)
        places = blank.at[:, 0].set(snapped(problem, first.x[0]))
        return AxesState(**vars(first), places=places, rises=blank.at[:, 0].set(0))

    def move(self, problem: Problem, state: AxesState, draw: Draw) -> AxesState:
        box, base, value, steps = (
            problem.box,
            state.x[0],
            state.fitness.value[0],
            state.ledger.steps,
        )
        eps = jnp.finfo(base.dtype).eps
        rounding = 4 * eps * (jnp.abs(value) + jnp.abs(state.rises.min(1)))
        low, high = box.corner, box.clip(box.corner + box.width)
        place = _next_places(problem, state, rounding, steps % _GLOBAL_PERIOD != 0)
        is_low_far = base - low > high - base
        place = jnp.where(
            steps <= 2, jnp.where(is_low_far == (steps == 1), low, high), box.clip(place)
        )
        place = snapped(problem, place)
        is_new = (place[:, None] != state.places).all(1)
        probes = jnp.where(jnp.eye(len(base), dtype=bool), place, base)
        fitness, _, ledger = examine(problem, state.ledger, probes, is_new)
        huge = jnp.finfo(base.dtype).max / 8
        rise = clamp(jnp.where(fitness.value < jnp.inf, fitness.value - value, huge), -huge, huge)
        places, rises = _inserted(
            state, jnp.where(is_new, place, jnp.inf), jnp.where(is_new, rise, jnp.inf)
        )

        # The first batch has no gains to add up, so its losses are put to the test.
        x = jnp.where(steps == 1, place, _where_least(places, rises))
        parts = jnp.where(steps == 1, jnp.where(is_new, rise, 0), rises.min(1))
        is_due = (steps == 1) | (is_new & (rise < state.rises.min(1))).any()
        joint, _, ledger = examine(problem, ledger, x[None], is_due[None])
        slack = 1e-3 * jnp.abs(parts).sum() + 4 * len(base) * eps * jnp.abs(value)
        adds_up = jnp.abs(joint.value[0] - value - parts.sum()) < slack
        is_over = (is_due & ~adds_up) | (steps >= _SAMPLES - 1) | ((steps > 2) & ~is_new.any())
        return state.replace(ledger=ledger.replace(converged=is_over), places=places, rises=rises)


def _is_unseen(problem: Problem, places: Array, *known: Array) -> Array | bool:
    """Whether these places, once rounded, differ from the known ones around them."""
    if problem.integer is None:
        return True
    return (jnp.stack(known) != snapped(problem, places.T).T).all(0)


def _where_least(table: Array, keys: Array) -> Array:
    """From each row, the entry with the least key."""
    return jnp.take_along_axis(table, first_least(keys, 1)[:, None], 1)[:, 0]


def _inserted(state: AxesState, place: Array, rise: Array) -> tuple[Array, Array]:
    is_before = state.places < place[:, None]
    is_spot = ~is_before & jnp.pad(is_before[:, :-1], ((0, 0), (1, 0)), constant_values=True)

    def shifted(table: Array, new: Array) -> Array:
        return jnp.where(is_before, table, jnp.where(is_spot, new[:, None], jnp.roll(table, 1, 1)))

    return shifted(state.places, place), shifted(state.rises, rise)


def _next_places(
    problem: Problem, state: AxesState, rounding: Array, follows_parabolas: Array
) -> Array:
    """The bottom of a parabola that promises a gain; or else the middle of the easiest interval.

    That is the one in which the least curvature would be enough to beat the best value.
    """
    places, rises = state.places, state.rises
    heights = rises - rises.min(1, keepdims=True) + rounding[:, None] + jnp.finfo(places.dtype).tiny
    widths, roots = jnp.diff(places), jnp.sqrt(heights)
    ease = widths / (roots[:, 1:] + roots[:, :-1])
    is_split = widths > 8 * jnp.finfo(places.dtype).eps ** 0.5 * jnp.abs(places[:, 1:])
    halfway = places[:, :-1] + widths / 2
    is_split &= _is_unseen(problem, halfway, places[:, :-1], places[:, 1:])
    by_ease = _where_least(halfway, jnp.where(is_split & (ease > 0), -ease, 0))

    slopes, middle = jnp.diff(heights) / widths, heights[:, 1:-1]
    bend = jnp.diff(slopes) / (widths[:, 1:] + widths[:, :-1])
    slope = slopes[:, :-1] + bend * widths[:, :-1]
    shift = -slope / (2 * bend)
    bottom = middle + slope * shift / 2
    is_bracket = (slopes[:, :-1] < 0) & (slopes[:, 1:] > 0) & (bottom < 0) & (bend < jnp.inf)
    vertex = places[:, 1:-1] + shift
    is_bracket &= _is_unseen(problem, vertex, places[:, :-2], places[:, 1:-1], places[:, 2:])
    by_parabola = _where_least(vertex, jnp.where(is_bracket, bottom, 0))
    return jnp.where(is_bracket.any(1) & follows_parabolas, by_parabola, by_ease)
