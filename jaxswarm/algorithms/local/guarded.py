"""Probing an `f` that has a value only within the constraints."""

import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.algorithms.local.differences import grain_of
from jaxswarm.algorithms.local.margins import FLOAT32_PRECISION, feasible_probes, margin_of
from jaxswarm.algorithms.local.state import QuasiNewtonState, has_value, unit_of, ways_to_walls
from jaxswarm.core.evaluation import examine
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.linear import product
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import take
from jaxswarm.core.quadratic import Slopes
from jaxswarm.core.space import movable

_SHARE_OF_MOVE = 0.01  # for a probe within the constraints


def is_guarded(problem: Problem) -> bool:
    return problem.constrained and problem.constraints_first


def precision_of(problem: Problem, state: QuasiNewtonState) -> Array | float:
    """Probes that are shut out cannot show jitter, but a value from float32 gives itself away."""
    value, eps = state.fitness.value[0], float(jnp.finfo(state.x.dtype).eps)
    if not is_guarded(problem):
        return eps
    is_short = value == lax.reduce_precision(value, exponent_bits=8, mantissa_bits=23)
    return jnp.where(is_short, FLOAT32_PRECISION, jnp.full_like(value, eps))


def coarseness_of(problem: Problem, state: QuasiNewtonState) -> Array | float:
    """The precision to probe for. Jitter may be unknown, so it is as coarse as the moves allow."""
    eps = precision_of(problem, state)
    if not is_guarded(problem):
        return eps
    length = jnp.where(state.gain == jnp.inf, 1, _SHARE_OF_MOVE * jnp.abs(state.move).max())
    return jnp.maximum(eps, jnp.minimum(length**2, FLOAT32_PRECISION))


def slope_from_inside(
    problem: Problem, state: QuasiNewtonState, limits: Slopes, slope: Array, is_shut: Array
) -> tuple[Array, Array, Ledger]:
    """The slope by new probes, if constraints shut out the first; and whether it stays unknown."""
    x, here = state.x[0], take(state.fitness, 0)
    place, reach = x / unit_of(problem), jnp.sqrt(coarseness_of(problem, state))
    precision = precision_of(problem, state)
    least_room, grain = margin_of(limits, place, precision) / 4, grain_of(place, precision)
    probes = feasible_probes(limits, least_room, ways_to_walls(problem, x), reach, grain)
    rows = problem.box.clip(x + unit_of(problem) * probes.offsets[: len(x)])
    wanted = movable(problem) & is_shut & has_value(here)
    fitness, _, ledger = examine(problem, state.ledger, rows, wanted, pieces=1)
    along = jnp.where(has_value(fitness), (fitness.value - here.value) / probes.near, 0)
    is_blind = ~has_value(here) | ((fitness.value < jnp.inf) & ~has_value(fitness)).any()
    slope = jnp.where(is_shut, product(probes.factor, along), slope)
    return jnp.where(is_blind, 0, slope), is_blind, ledger
