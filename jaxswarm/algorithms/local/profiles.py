"""Where to sample next on each axis, by the values that are known along it."""

from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.masks import blended, first_least
from jaxswarm.core.problem import Problem
from jaxswarm.core.space import snapped

_TRIFLE = 1e-3  # of a typical height
_TINY = 1e-3  # of a trifle
_GLOBAL_PERIOD = 6  # steps; in one of them no bracket is followed
_LOPSIDED = 7  # the ratio of a bracket's two sides
_BLUR = 16  # times the rounding; a lower hump does not count


def failed(dtype: Any) -> float:
    """The rise that stands for a place where `f` has no value. Any other is at most half of it."""
    return float(jnp.finfo(dtype).max) / 4


def where_least(table: Array, keys: Array) -> Array:
    """From each row, the entry with the least key."""
    return jnp.take_along_axis(table, first_least(keys, 1)[:, None], 1)[:, 0]


class Profiles(NamedTuple):
    """A row for each axis, in the order of its places. Both tables end in infinities."""

    places: Array
    heights: Array  # above the level that a new value must reach to be a gain
    trifle: Array  # a gain that is too small to search the whole axis for
    rounding: Array  # of a value

    @classmethod
    def of(cls, places: Array, rises: Array, rounding: Array) -> "Profiles":
        # As a very high place, a failure would keep the search from the whole way to it.
        failure = failed(rises.dtype)
        worst = jnp.where(rises < failure, rises, 0).max(1, keepdims=True)
        rises = jnp.where(rises == failure, worst, rises)
        heights = rises - rises.min(1, keepdims=True) + rounding + jnp.finfo(places.dtype).tiny
        ease = _ease(places, heights)
        # A harmonic mean, which neither a penalty nor a steep wall can dominate. A level interval
        # could, and rounding makes one at the bottom of any basin whose value is near 0.
        counts = (ease > 0) & (jnp.diff(heights) != 0)
        span, total = (jnp.where(counts, part, 0).sum(1) for part in (jnp.diff(places), ease))
        trifle = _TRIFLE * jnp.where(total > 0, span / total / 2, 0) ** 2
        return cls(places, heights, trifle, rounding)

    def next_places(self, problem: Problem, steps: Array) -> tuple[Array, Array]:
        """Near a local minimum that promises a gain; or else in the easiest interval.

        It also says whether each axis shows a single bowl, whose bottom has been found.
        """
        place, promise, has_hump = self._in_a_bracket(problem)
        # Values that jitter promise tiny gains without end, which must not take all the steps.
        period = jnp.where(promise > _TINY * self.trifle, _GLOBAL_PERIOD, 2)
        is_followed = (promise > 0) & (steps % period != 0)
        is_done = ~has_hump & (promise == 0)
        return jnp.where(is_followed, place, self._in_an_interval(problem)), is_done

    def are_resolved(self) -> Array:
        """For each axis, whether a gain could only hide behind a sharper bend than any seen."""
        left, right, *_, bend = self._parabolas()
        seen = jnp.abs(bend) - self._blur() / (left * right)
        sharpest = jnp.where(jnp.isfinite(seen), seen, 0).max(1)
        ease = self._ease_of_a_gain()
        return (sharpest > 0) & (sharpest * jnp.where(ease > 0, ease, 0).max(1) ** 2 < 1)

    def _in_an_interval(self, problem: Problem) -> Array:
        places, ease = self.places, self._ease_of_a_gain()
        halfway = places[:, :-1] + jnp.diff(places) / 2
        is_open = (ease > 0) & _is_unseen(problem, halfway, places[:, :-1], places[:, 1:])
        return where_least(halfway, jnp.where(is_open, -ease, 0))

    def _in_a_bracket(self, problem: Problem) -> tuple[Array, Array, Array]:
        """The bottom of the deepest parabola through three neighbours, and the gain there, or 0.

        Last comes whether any parabola opens downwards.
        """
        places, (left, right, down, up, bend) = self.places, self._parabolas()
        slope = down + bend * left
        shift = -slope / (2 * bend)
        # Beside a steep wall, parabolas would creep up from the other side and never move that end.
        leap = jnp.sqrt(left) * jnp.where(right > left, 1, -1) * jnp.sqrt(right)
        creeps = jnp.maximum(left, right) > _LOPSIDED * jnp.minimum(left, right)
        creeps &= jnp.abs(shift) < jnp.abs(leap)
        change = jnp.where(creeps, leap * blended(right > left, down, up), slope * shift / 2)
        bottom = self.heights[:, 1:-1] + change
        place = places[:, 1:-1] + jnp.where(creeps, leap, shift)
        is_open = (down < 0) & (up > 0) & (bottom < 0) & (bend < jnp.inf)
        is_open &= _is_unseen(problem, place, places[:, :-2], places[:, 1:-1], places[:, 2:])
        bottom = jnp.where(is_open, bottom, 0)
        has_hump = (bend * left * right < -self._blur()).any(1)
        return where_least(place, bottom), -bottom.min(1), has_hump

    def _parabolas(self) -> tuple[Array, ...]:
        """For any three neighbours: the two widths, the two slopes, and the bend."""
        widths = jnp.diff(self.places)
        slopes = jnp.diff(self.heights) / widths
        (left, right), (down, up) = ((both[:, :-1], both[:, 1:]) for both in (widths, slopes))
        return left, right, down, up, (up - down) / (left + right)

    def _ease_of_a_gain(self) -> Array:
        """In each interval, of one that is more than a trifle."""
        return _ease(self.places, self.heights + self.trifle[:, None])

    def _blur(self) -> Array:
        return (_TINY * self.trifle + _BLUR * self.rounding)[:, None]


def _ease(places: Array, heights: Array) -> Array:
    """Of each interval. In the easiest, the least curvature would be enough for a gain."""
    roots = jnp.sqrt(heights)
    return jnp.diff(places) / (roots[:, 1:] + roots[:, :-1])


def _is_unseen(problem: Problem, places: Array, *known: Array) -> Array:
    """Whether these places, once rounded, differ from the known ones around them."""
    rounded = snapped(problem, places.T).T
    return reduce(jnp.logical_and, [rounded != one for one in known])  # a stack is not vectorized
