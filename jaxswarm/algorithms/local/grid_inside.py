"""Probing an `f` of whole numbers that has a value only within the constraints.

An equality shuts out every probe along an axis. So each is first brought within the constraints,
and the model is then fitted to wherever the probes have come to lie.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.algorithms.local.tabu import Lattice, tightest, walked
from jaxswarm.core.batching import when
from jaxswarm.core.linear import cholesky, product, solution
from jaxswarm.core.pytree import take
from jaxswarm.core.quadratic import Slopes, shortest_step, with_margin
from jaxswarm.core.random import Draw

_MOVES, _CONSTRAINTS = 7, 48  # the most that a probe makes, and minds
_PRICE, _NOISE = 10, 3  # beside the cost of a move
_MOST_TO_PROJECT = 40  # dimensions, since each probe takes a quadratic program
_LEAST_SPAN = 0.1
_RIDGES = (1e-4, 1e-2)  # on slopes, and on curvatures


def brought_inside(model: Lattice, steps: Array, place: Array, draw: Draw) -> Array:
    """As far as the model can tell. `place` is its point, in the same units."""
    steps = _by_whole_numbers(model, steps, draw)
    if len(place) > _MOST_TO_PROJECT:
        return steps
    has_others = (~model.is_whole & (model.most > model.least)).any()
    return when(has_others, lambda steps: _by_the_others(model, steps, place), steps)


def _by_whole_numbers(model: Lattice, steps: Array, draw: Draw) -> Array:
    """They see to the constraints in which no other coordinate has a part."""
    dim, jacobian = len(model.slope), model.limits.jacobian
    sizes = jnp.where(((jacobian != 0) & ~model.is_whole).any(1), 0, jnp.abs(jacobian).max(1))
    limits, sizes = take((model.limits, sizes), tightest(model.limits, sizes, _CONSTRAINTS))
    eye, zeros = jnp.eye(dim, dtype=steps.dtype), jnp.zeros_like(model.slope)
    distance = model._replace(hessian=eye, slope=zeros, limits=limits)

    def mended(step: Array, noise: Array) -> Array:
        rest = distance._replace(
            limits=limits._replace(excess=distance.excess(step)),
            is_whole=model.is_whole & (step == 0),
        )
        return step + walked(rest, sizes, jnp.full_like(sizes, _PRICE), zeros[None], noise)

    return jax.vmap(mended)(steps, _NOISE * draw.uniform((len(steps), _MOVES, 2 * dim)))


def _by_the_others(model: Lattice, steps: Array, place: Array) -> Array:
    def projected(step: Array) -> Array:
        is_free = ~model.is_whole & (step == 0)
        limits = Slopes(model.excess(step), jnp.where(is_free, model.limits.jacobian, 0))
        walls = (jnp.where(is_free, wall, 0) for wall in (model.least, model.most))
        return step + shortest_step(with_margin(limits, jnp.abs(place) + 1), *walls)

    return lax.map(projected, steps)


def regressed(model: Lattice, steps: Array, rises: Array) -> Lattice:
    """The model with the slopes and curvatures along the axes that fit the known rises best."""

    def largest(numbers: Array, axis: int) -> Array:
        size = jnp.abs(numbers).max(axis)
        return jnp.where(size > 0, size, 1)

    is_known = jnp.isfinite(rises)
    steps, rises = jnp.where(is_known[:, None], steps, 0), jnp.where(is_known, rises, 0)
    unit = largest(steps, 0)
    # Tiny probes on one side would give a huge curvature, so its ridge is set in widths of the box.
    span = jnp.where(model.is_whole, unit, jnp.maximum(unit, _LEAST_SPAN))
    terms = jnp.concatenate([steps / unit, (steps / span) ** 2 / 2], 1)
    lengths = largest(terms, 1)  # a short probe says as much of a slope as a long one
    terms, rises = terms / lengths[:, None], rises / lengths
    ridge = jnp.repeat(jnp.asarray(_RIDGES, steps.dtype), len(unit))
    factor = cholesky(product(terms.T, terms) + jnp.diag(ridge))
    slope, bend = jnp.split(solution(factor, product(rises, terms)), 2)
    return model._replace(hessian=jnp.diag(bend / span**2), slope=slope / unit)
