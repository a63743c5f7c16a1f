"""A smooth map from all of space onto the box, for searches that know no walls.

It is the identity in the interior, a parabola near each wall, and mirrored beyond. So an optimum
on a wall becomes an ordinary smooth minimum.
"""

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.box import Box

_MARGIN = 0.05  # of the width


def _bend(depth: Array) -> Array:
    return (depth + _MARGIN) ** 2 / (4 * _MARGIN)


def folded(box: Box, x: Array) -> Array:
    u, period = (x - box.lower) / box.unit(), 2 + 4 * _MARGIN
    interior = (u >= _MARGIN) & (u <= 1 - _MARGIN)
    turns = (u + _MARGIN) / period
    u = period * jnp.abs(turns - jnp.round(turns)) - _MARGIN
    near_lower = box.lower + box.width * jnp.where(u < _MARGIN, _bend(u), u)
    near_wall = jnp.where(u > 1 - _MARGIN, box.upper - box.width * _bend(1 - u), near_lower)
    return box.clip(jnp.where(interior, x, near_wall))


def unfolded(box: Box, x: Array) -> Array:
    """A point that `folded` maps to `x`."""
    for wall, inward in ((box.lower, 1), (box.upper, -1)):
        depth = inward * (x - wall) / box.unit()
        straight = wall + inward * box.width * (jnp.sqrt(4 * _MARGIN * depth) - _MARGIN)
        x = jnp.where(depth < _MARGIN, straight, x)
    return x


def mirrored_home(box: Box, x: Array) -> tuple[Array, Array]:
    """The copy of `x` next to the box, and -1 for each coordinate that was mirrored to get there.

    Far copies fold to the same point, but lose digits on the way.
    """
    low, high = box.lower - _MARGIN * box.width, box.upper + _MARGIN * box.width
    sign = jnp.where((x < low) | (x > high), -1, jnp.ones_like(x))
    return jnp.where(x < low, low + (low - x), jnp.where(x > high, high - (x - high), x)), sign
