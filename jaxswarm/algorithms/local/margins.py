"""Room for probes beside the constraints, where `f` has no value beyond them."""

import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.local.differences import Probes
from jaxswarm.core.linear import length_of, product
from jaxswarm.core.quadratic import Slopes

# Times the rounding of a point, in float64 and in float32. It leaves a slope across it some digits.
_MARGIN, _MARGIN_IN_FLOAT32 = 3e4, 16.0
FLOAT32_PRECISION = 2.0**-23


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


def margin_of(limits: Slopes, grain: Array, precision: Array | float) -> Array:
    """How far a search keeps from each constraint."""
    times = jnp.where(precision < FLOAT32_PRECISION, _MARGIN, _MARGIN_IN_FLOAT32)
    margin = jnp.nan_to_num(times * product(jnp.abs(limits.jacobian), grain))
    return jnp.minimum(margin, deepest(limits))


def feasible_probes(
    limits: Slopes, ways: tuple[Array, Array], grain: Array, precision: Array | float
) -> Probes:
    """Short ones, and shorter still across a constraint that is near (Dikin's ellipsoid)."""
    reach = jnp.sqrt(precision)
    room = jnp.maximum(-limits.excess, margin_of(limits, grain, precision) / 4) / 2
    rows = jnp.nan_to_num(reach * limits.jacobian / room[:, None], posinf=0, neginf=0)
    metric = jnp.eye(len(grain), dtype=grain.dtype) + product(rows.T, rows)
    return Probes.around(metric, ways, reach, grain, reach)
