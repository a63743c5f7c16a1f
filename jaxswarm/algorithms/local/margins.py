"""Room for probes beside the constraints, where `f` has no value beyond them."""

import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.local.differences import Probes, grain_of
from jaxswarm.core.linear import length_of, product
from jaxswarm.core.quadratic import Slopes

FLOAT32_PRECISION = 2.0**-23
# A margin leaves the slope across it some digits. In float32 it is so many times the rounding of a
# point, and with this power of the precision that grows to 30,000 in float64.
_MARGIN, _GROWTH = 16, 0.375


def lengths_of(limits: Slopes) -> Array:
    """What turns each constraint's excess into a distance."""
    length = length_of(limits.jacobian)
    return jnp.where((length > 0) & (length < jnp.inf), length, 1)


def deepest(limits: Slopes) -> Array:
    """The middle of the band between each constraint and its opposite, as an equality has one."""
    length, eps = lengths_of(limits), jnp.finfo(limits.excess.dtype).eps
    normals, room = limits.jacobian / length[:, None], -limits.excess / length
    is_opposite = product(normals, normals.T) < eps**0.6 - 1
    width = jnp.where(is_opposite, room + room[:, None], jnp.inf).min(1)
    return jnp.where(width > 0, length * width / 2, jnp.inf)


def margin_of(limits: Slopes, place: Array, precision: Array | float) -> Array:
    """How far a search keeps from each constraint."""
    times = _MARGIN * (FLOAT32_PRECISION / precision) ** _GROWTH
    margin = times * product(jnp.abs(limits.jacobian), grain_of(place, precision))
    return jnp.minimum(jnp.nan_to_num(margin), deepest(limits))


def feasible_probes(
    limits: Slopes, least_room: Array, ways: tuple[Array, Array], reach: Array, grain: Array
) -> Probes:
    """Those of this `reach`, or shorter across a constraint that is near (Dikin's ellipsoid)."""
    room = jnp.maximum(-limits.excess, least_room) / 2
    rows = jnp.nan_to_num(reach * limits.jacobian / room[:, None], posinf=0, neginf=0)
    metric = jnp.eye(len(grain), dtype=grain.dtype) + product(rows.T, rows)
    return Probes.around(metric, ways, reach, grain, reach)
