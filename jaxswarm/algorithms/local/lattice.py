"""A good step of whole numbers, under a quadratic model and linearized constraints.

The model is first solved as if fractions were allowed. From the rounded solution, a tabu search
(Glover, 1989) crosses the constraints back and forth. Nothing here evaluates `f`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core.linear import cholesky, length_of, product, solved
from jaxswarm.core.pytree import select, take
from jaxswarm.core.quadratic import Slopes, best_step
from jaxswarm.core.random import Draw

_TURNS, _TURNS_PER_AXIS = 50, 4
_BARRED = 2  # turns, for which a move may not be undone
# In the usual rises of a move. The noise grows to this over a walk, and a fine while it is due.
_MOST_NOISE, _FIRST_FINE, _DEARER = 0.8, 0.8, 1.05
_LEAST_CURVATURE = 1e-6  # beside the slope, both over the whole box


class Lattice(NamedTuple):
    """A model of the steps from a point. A whole number's unit is 1."""

    hessian: Array
    slope: Array
    limits: Slopes
    least: Array
    most: Array
    is_whole: Array

    def rise(self, step: Array) -> Array:
        return product(self.slope + product(self.hessian, step) / 2, step)

    def excess(self, step: Array) -> Array:
        return self.limits.excess + product(self.limits.jacobian, step)

    def is_new(self, step: Array, tried: Array) -> Array:
        """Whether its whole numbers differ from those of each row."""
        return ((step != tried) & self.is_whole).any(1).all()


def best_new_step(model: Lattice, tried: Array, draw: Draw) -> Array:
    """It is none of those `tried`, unless the search meets no other."""
    relaxed, prices, stiffness = _relaxed(model)
    moves = _moves(stiffness, model.is_whole)
    start = jnp.where(model.is_whole, jnp.round(relaxed), 0)
    origin = relaxed + product(start - relaxed, moves)
    reduced = model._replace(
        hessian=product(product(moves, model.hessian), moves.T),
        slope=product(moves, model.slope + product(model.hessian, origin)),
        limits=Slopes(model.excess(origin), product(model.limits.jacobian, moves.T)),
        least=model.least - start,
        most=model.most - start,
    )
    turns = _TURNS + _TURNS_PER_AXIS * len(start)
    noise = jnp.linspace(0, _MOST_NOISE, turns, dtype=start.dtype)[:, None]
    noise *= draw.uniform((turns, 2 * len(start)))
    sizes = length_of(model.limits.jacobian)
    found = walked(reduced, sizes, prices * sizes, tried - start, noise)
    return jnp.where(model.is_whole, start + found, origin + product(found, moves))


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
    pulls = solved(factor, solved(factor, ties), transposed=True).T
    return jnp.where(is_whole[:, None], eye - jnp.where(jnp.isfinite(pulls), pulls, 0), 0)


class _Place(NamedTuple):
    step: Array
    violation: Array
    rise: Array


class _Walk(NamedTuple):
    """A move takes one whole number up or down. Those that go up come first."""

    here: _Place
    best: _Place
    slope: Array
    excess: Array
    fines: Array  # for each constraint, on top of its price
    barred: Array  # for each move, for how many more turns


def walked(model: Lattice, sizes: Array, prices: Array, tried: Array, noise: Array) -> Array:
    """The best new step on a walk, which takes the cheapest move for each row of `noise`.

    Each constraint has a size in which its excess is measured, and a price for that much.
    """
    dim, dtype = len(model.slope), model.slope.dtype
    is_real = jnp.isfinite(model.limits.excess) & (sizes > 0)
    excess = jnp.where(is_real, model.limits.excess / sizes - jnp.finfo(dtype).eps ** 0.6, -1)
    effects = jnp.where(is_real, model.limits.jacobian.T / sizes, 0)
    effects, bends = jnp.concatenate([effects, -effects]), jnp.diag(model.hessian) / 2
    usual = jnp.mean(jnp.abs(model.slope) + jnp.abs(bends), where=model.is_whole)
    usual, index = jnp.where(usual > 0, usual, 1), jnp.arange(2 * dim, dtype=jnp.int32)

    def place(step: Array, excess: Array, rise: Array) -> _Place:
        violation = jnp.maximum(excess, 0).sum()
        return _Place(step, jnp.where(model.is_new(step, tried), violation, jnp.inf), rise)

    def turn(walk: _Walk, noise: Array) -> tuple[_Walk, None]:
        step, best = walk.here.step, walk.best
        rises = jnp.concatenate([bends + walk.slope, bends - walk.slope])
        due = (jnp.maximum(walk.excess + effects, 0) * (prices + usual * walk.fines)).sum(1)
        has_room = jnp.stack([step < model.most, step > model.least]) & model.is_whole
        is_open = has_room.ravel() & (walk.barred <= 0)
        move = jnp.where(is_open, rises + due + usual * noise, jnp.inf).argmin().astype(jnp.int32)
        length = take(is_open, move).astype(dtype)
        change, axis = jnp.where(move < dim, length, -length), move % dim
        excess = walk.excess + length * take(effects, move)
        step += jnp.where(index[:dim] == axis, change, 0)
        here = place(step, excess, walk.here.rise + length * take(rises, move))
        is_tied = here.violation == best.violation
        is_best = jnp.where(is_tied, here.rise < best.rise, here.violation < best.violation)
        return _Walk(
            here,
            select(is_best, here, best),
            walk.slope + change * take(model.hessian, axis),
            excess,
            jnp.where(excess > 0, _DEARER * walk.fines, _FIRST_FINE),
            jnp.where(index == (move + dim) % (2 * dim), _BARRED, walk.barred - 1),
        ), None

    start = place(jnp.zeros_like(model.slope), excess, jnp.zeros((), dtype))
    fines, barred = jnp.full_like(excess, _FIRST_FINE), jnp.zeros_like(index)
    first = _Walk(start, start, model.slope, excess, fines, barred)
    return lax.scan(turn, first, noise)[0].best.step
