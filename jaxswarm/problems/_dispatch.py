"""Economic dispatch with valve-point loading."""

import numbers
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import is_traced
from jaxswarm.core.trig import abs_sin
from jaxswarm.problems._tables import read_columns
from jaxswarm.storage.files import PathLike

EXAMPLE_FLEET = Path(__file__).with_name("example_fleet.csv")  # made up; 395 to 2150 MW

_COLUMNS = (
    "p_min",
    "p_max",
    "constant",
    "linear",
    "quadratic",
    "valve_amplitude",
    "valve_frequency",
)


def _cost(units: Array, power: Array) -> Array:
    p_min, _, constant, linear, quadratic, amplitude, frequency = jnp.asarray(units, power.dtype)
    valves = jnp.abs(amplitude) * abs_sin(frequency * (p_min - power))
    return jnp.sum(constant + (linear + quadratic * power) * power + valves)


def _balanced(limits: Array, demand: Array, power: Array) -> Array:
    """Share the missing or surplus power in proportion to each unit's room to move."""
    p_min, p_max = jnp.asarray(limits, power.dtype)
    missing = jnp.asarray(demand, power.dtype) - power.sum()
    room = jnp.where(missing > 0, p_max - power, power - p_min)
    total = room.sum()
    return power + room * (missing / jnp.where(total > 0, total, 1))


def dispatch(path: PathLike, demand: float) -> Problem:
    """Share `demand` MW among generating units at the least cost, with no transmission losses.

    A unit at P MW costs `constant + linear P + quadratic P^2 + |valve_amplitude sin(valve_frequency
    (p_min - P))|`. Every result meets the demand, to rounding, and each unit's limits.

    Args:
        path: A table saved as text, with one row for each unit, and columns with the five names
            above, `p_min` and `p_max`.
        demand: The total output.

    Example:
        >>> dispatch(EXAMPLE_FLEET, 1500)
        Problem(dispatch, dim=8)
    """
    units, lines = read_columns(path, _COLUMNS)
    p_min, p_max = units[:2]
    if (p_min > p_max).any():
        at = np.argmax(p_min > p_max)
        raise ValueError(
            f"{path}, line {lines[at]}: p_min {p_min[at]:g} exceeds p_max {p_max[at]:g}"
        )
    if not is_traced(demand):
        if not isinstance(demand, numbers.Real) and getattr(demand, "shape", None) != ():
            raise TypeError(f"demand must be a number of MW, not {demand!r}")
        demand, least, most = float(demand), p_min.sum(), p_max.sum()
        if not least - 1e-12 * abs(least) <= demand <= most + 1e-12 * abs(most):
            raise ValueError(
                f"demand {demand:.10g} MW is impossible: the units in {path} give from {least:.10g}"
                f" to {most:.10g} MW"
            )
    repair = Partial(_balanced, units[:2], demand)
    return Problem(Partial(_cost, units), p_min, p_max, repair=repair, name="dispatch")
