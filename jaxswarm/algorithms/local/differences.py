"""Slopes and curvatures from values alone, along the conjugate directions of a model.

Along those, the model's curvature is 1. So one length of probe suits them all, however narrow the
valley, and the error of a one-sided difference is known and can be taken off.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.local.curvature import Hessian, curvature_of

_CLIFF = 1e4  # times the value and the rise that is expected, beyond which a rise is a penalty
_ROOM = 30  # lengths of its probe, beyond which a coordinate is clear of a wall


def grain_of(place: Array, precision: Array | float) -> Array:
    """The rounding of a point. Both are in widths of the box."""
    return precision * jnp.maximum(jnp.abs(place), precision**0.5)


class Probes(NamedTuple):
    """Two for each direction: on both sides, or at a wall both on the inner one."""

    factor: Array
    directions: Array  # rows
    near: Array  # multiples of them
    far: Array

    @classmethod
    def around(
        cls,
        hessian: Hessian,
        ways: tuple[Array, Array],
        reach: Array,
        grain: Array,
        farthest: Array,
    ) -> "Probes":
        """`ways` lead to the lower and the upper walls. `grain` is the least move that shows."""
        (below, above), curvature = ways, curvature_of(hessian)
        # A wall cuts a coordinate's ties, which a tiny factor in a wide box cannot do without.
        needed = _ROOM * reach / jnp.sqrt(curvature.diagonal)
        margin = jnp.fmin(needed, jnp.finfo(below.dtype).eps ** 0.45)
        is_walled = jnp.minimum(below, above) <= jnp.maximum(margin, 4 * grain)
        factor = curvature.factor(is_walled)
        directions = curvature.directions(factor)
        sizes = jnp.abs(directions)
        room = jnp.where(is_walled, jnp.maximum(below, above) / 2, jnp.minimum(below, above))
        most = 1 / jnp.where(sizes > 0, sizes / jnp.minimum(room, farthest), 0).max(1)
        reach = jnp.minimum(jnp.maximum(reach, 1 / (sizes / grain).max(1)), most)
        near = jnp.where(is_walled & (above < below), -reach, reach)
        return cls(factor, directions, near, jnp.where(is_walled, 2 * near, -near))

    @property
    def offsets(self) -> Array:
        return jnp.concatenate([step[:, None] * self.directions for step in (self.near, self.far)])

    def at_cliffs(self, rises: Array, value: Array, gain: Array) -> Array:
        """Those that rise far more than `f` can, as where it returns a penalty for a failure.

        Before the first `gain` there is no model to go by, but only the probe on the other side.
        """
        other = jnp.roll(rises, len(self.near))
        by_other = jnp.where(other == rises, 0, jnp.abs(other))
        expected = jnp.where(gain == jnp.inf, by_other, gain + jnp.tile(self.near**2, 2))
        return rises > _CLIFF * (jnp.abs(value) + expected)

    def fitted(self, rises: Array, usable: Array, curvature: Array | float) -> tuple[Array, Array]:
        """The slope and the curvature along each direction, from the rises on the last axis.

        With one usable probe the `curvature` is assumed, and with none the slope is 0 as well.
        """
        (has_near, has_far), (near, far) = jnp.split(usable, 2, -1), jnp.split(rises, 2, -1)
        near, far = near / self.near, far / self.far
        bend = jnp.where(has_near & has_far, 2 * (near - far) / (self.near - self.far), curvature)
        slope = jnp.where(has_near, near - bend * self.near / 2, far - bend * self.far / 2)
        is_known = (has_near | has_far) & jnp.isfinite(slope)
        return jnp.where(is_known, slope, 0), jnp.where(is_known, bend, curvature)
