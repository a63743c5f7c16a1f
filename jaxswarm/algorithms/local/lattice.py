"""A good step of whole numbers, under a quadratic model and linearized constraints.

The model is first solved as if fractions were allowed. A tabu search goes on from the rounded
solution. Nothing here evaluates `f`.
"""

import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.local.tabu import Lattice, tightest, walked
from jaxswarm.core.linear import cholesky, length_of, product, solution
from jaxswarm.core.pytree import join, take
from jaxswarm.core.quadratic import Slopes, best_step
from jaxswarm.core.random import Draw

_TURNS, _TURNS_PER_AXIS = 50, 4
_MOST_NOISE = 0.8  # at the end of a walk
_LEAST_MINDED = 48  # constraints
_LEAST_CURVATURE = 1e-6  # beside the slope, both over the whole box


def best_new_step(model: Lattice, tried: Array, is_nearby: Array, draw: Draw) -> Array:
    """It is none of those `tried`, unless the search meets no other.

    If it `is_nearby`, the walk starts from the present whole numbers. The other coordinates then
    follow the constraints that are active here, and not those of a solution far away.
    """
    least, most = (jnp.where(is_nearby & model.is_whole, 0, w) for w in (model.least, model.most))
    relaxed, prices, stiffness = _relaxed(model._replace(least=least, most=most))
    moves = _moves(stiffness, model.is_whole)
    start = jnp.where(model.is_whole, jnp.round(relaxed), 0)
    origin = relaxed + product(start - relaxed, moves)
    limits, sizes, prices = _limits_of_a_walk(model, origin, moves, prices)
    reduced = model._replace(
        hessian=product(product(moves, model.hessian), moves.T),
        slope=product(moves, model.slope + product(model.hessian, origin)),
        limits=limits,
        least=model.least - start,
        most=model.most - start,
    )
    turns = _TURNS + _TURNS_PER_AXIS * len(start)
    noise = jnp.linspace(0, _MOST_NOISE, turns, dtype=start.dtype)[:, None]
    noise *= draw.uniform((turns, 2 * len(start)))
    found = walked(reduced, sizes, prices * sizes, tried - start, noise)
    return jnp.where(model.is_whole, start + found, origin + product(found, moves))


def _limits_of_a_walk(
    model: Lattice, origin: Array, moves: Array, prices: Array
) -> tuple[Slopes, Array, Array]:
    """With their sizes and prices. The walls of the other coordinates are among them."""
    own = Slopes(model.excess(origin), product(model.limits.jacobian, moves.T))
    beyond = jnp.stack([origin - model.most, model.least - origin])
    walls = Slopes(jnp.where(model.is_whole, -jnp.inf, beyond).ravel(), join(moves.T, -moves.T))
    ones = jnp.ones_like(walls.excess)
    limits, sizes, prices = join(
        (own, length_of(model.limits.jacobian), prices), (walls, ones, 0 * ones)
    )
    return take((limits, sizes, prices), tightest(limits, sizes, max(_LEAST_MINDED, len(origin))))


def _relaxed(model: Lattice) -> tuple[Array, Array, Array]:
    """The best step with fractions, the constraints' prices, and the Hessian with their walls."""
    unit = jnp.where(model.most > model.least, model.most - model.least, 1)
    hessian, slope = model.hessian * jnp.outer(unit, unit), model.slope * unit
    least = _LEAST_CURVATURE * jnp.abs(slope).max()
    floor = jnp.where(least > 0, least, 1) * jnp.eye(len(unit), dtype=unit.dtype)
    is_convex = jnp.isfinite(cholesky(hessian + floor)).all()
    hessian = floor + jnp.where(is_convex, hessian, jnp.diag(jnp.maximum(jnp.diag(hessian), 0)))
    limits = model.limits._replace(jacobian=model.limits.jacobian * unit)
    plan = best_step(hessian, slope, limits, model.least / unit, model.most / unit)
    factor, prices = plan.factor / unit[:, None], jnp.where(plan.is_feasible, plan.multipliers, 0)
    return jnp.nan_to_num(plan.step * unit), jnp.nan_to_num(prices), product(factor, factor.T)


def _moves(stiffness: Array, is_whole: Array) -> Array:
    """A row for each whole number: it goes up by 1, and the other coordinates make up for that."""
    eye = jnp.eye(len(is_whole), dtype=stiffness.dtype)
    factor = cholesky(jnp.where(is_whole | is_whole[:, None], eye, stiffness))
    ties = jnp.where(is_whole & ~is_whole[:, None], stiffness, 0)
    pulls = solution(factor, ties).T
    return jnp.where(is_whole[:, None], eye - jnp.where(jnp.isfinite(pulls), pulls, 0), 0)
