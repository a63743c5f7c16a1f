"""Boxes that are far wider than the region in which `f` varies, as those of fits often are.

Most of such a box is a plateau, where a rate is so high that its term vanishes. What matters lies
next to a wall or to zero, and only a logarithmic scale finds it. Zero gets no favour until the box
is seen to be generous, or the search would be flattered by centred test functions.
"""

import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.combinators.hops import compared
from jaxswarm.algorithms.local.state import QuasiNewtonState
from jaxswarm.core.box import Box, clamp
from jaxswarm.core.ledger import Ledger, is_feasible
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import Node
from jaxswarm.core.random import Draw
from jaxswarm.core.space import decoded, encoded, movable

_TRIES = 6  # in a row, to leave a plateau; one that shows no plateau counts twice
_NEAREST = 1e-7  # the least share of its way to a wall or to zero that a start keeps
_TO_A_WALL = 0.25  # the chance of a row
_NUDGE, _CLOSE = 0.02, 0.01  # widths
_SAME_PLACE = 0.005  # widths; searches that agree from farther apart may be on a plateau


def _value_of(ledger: Ledger) -> Array:
    return jnp.where(is_feasible(ledger), ledger.best.value, jnp.inf)


def _has_no_value(ledger: Ledger) -> Array:
    """Whether `f` has been NaN or infinite everywhere so far, as where a model overflows."""
    best = ledger.best
    return (best.value if best.violation is None else best.violation) == jnp.inf


def flat_coordinates(problem: Problem, descent: QuasiNewtonState) -> Array:
    """The coordinates that had no slope, but for rounding. A minimum may have none either."""
    value = descent.ledger.best.value
    rounding = float(jnp.finfo(value.dtype).eps) ** 0.6 * jnp.abs(value)
    return (jnp.abs(descent.slope) <= rounding) & movable(problem)


def differing_coordinates(problem: Problem, x: Array, other: Array) -> Array:
    return jnp.abs(x - other) > _SAME_PLACE * problem.box.width


def is_tiny(problem: Problem, x: Array) -> Array:
    """Whether all of its coordinates are small beside the box."""
    width = problem.box.width
    return ((jnp.abs(x) < _CLOSE * width) | (width == 0)).all()


def _nearest_to_zero(box: Box) -> Array:
    return clamp(jnp.zeros_like(box.corner), box.corner, box.corner + box.width)


def _is_zero_outside(box: Box) -> Array:
    return (box.lower >= 0) | (box.upper <= 0)


def _size_of(problem: Problem, x: Array) -> Array:
    """In widths. It is 1 for a coordinate that has none to go by."""
    size = jnp.abs(x - _nearest_to_zero(problem.box)) / problem.box.unit()
    return jnp.where((size > 0) & movable(problem), size, 1)


def _past_the_repair(problem: Problem, ledger: Ledger, x: Array, draw: Draw) -> Array:
    """Half of the rows go on in the way that the repair moved the best point.

    All that it moves to one place is level, and the slope is felt again only beyond that place.
    """
    assert ledger.best_point is not None
    repaired = encoded(problem, ledger.best_point)
    beyond = problem.box.clip(repaired + (repaired - ledger.best_x) * _NEAREST ** draw.like(x))
    was_moved = ledger.best_point != decoded(problem, ledger.best_x)
    return jnp.where(was_moved & (draw.uniform((len(x), 1)) < 0.5), beyond, x)


class Plateau(Node):
    """What descents have shown of one, and whether the present descent starts on that account."""

    record: Array  # the best feasible value when it began
    unfelt: Array  # the coordinates that seem to have no effect at the best point
    tries: Array  # to leave it that are left, with the present one
    is_level: Array  # whether that try began at the best value, which no twin of a minimum explains
    is_proven: Array  # whether any has, or the search began where `f` has no value
    is_scaled: Array  # whether the start is random, but on a logarithmic scale

    @classmethod
    def blank(cls, ledger: Ledger) -> "Plateau":
        unfelt, no = jnp.zeros_like(ledger.best_x, bool), jnp.bool_(False)
        return cls(ledger.now(jnp.inf), unfelt, jnp.int32(0), no, no, no)

    @property
    def is_leaving(self) -> Array:
        return self.tries > 0

    def is_in_vain(self, descent: QuasiNewtonState) -> Array:
        """Whether it was to leave, and has gained nothing."""
        return self.is_leaving & ~compared(_value_of(descent.ledger), self.record)[0]

    def holds(self, problem: Problem, descent: QuasiNewtonState) -> Array:
        """Whether the descent seems to be on one."""
        flat = flat_coordinates(problem, descent)
        still_seems = self.is_level | (flat & self.unfelt).any()
        return jnp.where(self.is_in_vain(descent), still_seems, flat.any())

    def begun(self, descent: QuasiNewtonState) -> "Plateau":
        """Once a descent has its first points."""
        gains, matches = compared(_value_of(descent.ledger), self.record)
        is_level = self.is_leaving & matches & ~gains
        return self.replace(is_level=is_level, is_proven=self.is_proven | is_level)

    def after(
        self, problem: Problem, ledger: Ledger, descent: QuasiNewtonState, is_fresh: Array
    ) -> "Plateau":
        """Once it has ended. Scaled starts take turns with uniform ones, which explore."""
        gains, matches = compared(_value_of(descent.ledger), self.record)
        flat, stays = flat_coordinates(problem, descent), self.is_in_vain(descent)
        is_apart = differing_coordinates(problem, descent.x[0], ledger.best_x)
        unfelt = jnp.where(gains, flat, is_apart & movable(problem) & matches & is_fresh)
        # A nudge shows which of them had no slope only because they were at their best.
        kept = self.unfelt & (flat | self.is_level | ~(flat & self.unfelt).any())
        left = self.tries - 2 + self.is_level.astype(jnp.int32)
        falls_short, is_void = is_fresh & ~self.is_scaled & ~matches, _has_no_value(ledger)
        wants_scale = falls_short & (self._is_generous(problem, ledger.best_x) | is_void)
        return self.replace(
            record=_value_of(ledger),
            unfelt=jnp.where(stays, kept, unfelt) | (is_void & movable(problem)),
            tries=jnp.where(stays, left, _TRIES * unfelt.any().astype(jnp.int32)),
            is_proven=self.is_proven | is_void,
            is_scaled=jnp.where(stays, (left <= 0) & self._trusts_zero(problem).any(), wants_scale),
        )

    def _trusts_zero(self, problem: Problem) -> Array:
        return self.is_proven | _is_zero_outside(problem.box)

    def _is_generous(self, problem: Problem, best: Array) -> Array:
        is_close = (_size_of(problem, best) < _CLOSE) & _is_zero_outside(problem.box)
        return self.is_proven | is_close.any()

    def starts(self, problem: Problem, ledger: Ledger, anywhere: Array, draw: Draw) -> Array:
        """One for each of these uniform points, if the descent is to leave or is scaled.

        A try changes only the unfelt coordinates. Its first row is only nudged, to show whether
        there is a plateau.
        """
        box, best, rows = problem.box, ledger.best_x, (len(anywhere), 1)
        zero, wall = _nearest_to_zero(box), box.corner + jnp.round(draw.like(anywhere)) * box.width
        to_zero = (draw.uniform(rows) > _TO_A_WALL) & self._trusts_zero(problem)
        anchor = jnp.where(to_zero, zero, wall)
        drawn = anchor + (anywhere - anchor) * _NEAREST ** draw.like(anywhere)
        if problem.repair is not None:
            drawn = _past_the_repair(problem, ledger, drawn, draw)
        is_nudged = self.is_leaving & (jnp.arange(len(anywhere))[:, None] == 0)
        drawn = jnp.where(is_nudged, best + _NUDGE * box.width * jnp.sign(anywhere - best), drawn)

        # Any size from the box's down to the best point's, and more often the latter.
        share = clamp(2 * _size_of(problem, best), _NEAREST, 1.0) ** jnp.sqrt(draw.uniform(rows))
        shrunk = zero + (anywhere - zero) * share
        others = jnp.where(self._is_generous(problem, best), shrunk, anywhere)
        return jnp.where(self.unfelt, drawn, jnp.where(self.is_leaving, best, others))
