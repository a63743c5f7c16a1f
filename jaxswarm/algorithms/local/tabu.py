"""A tabu search (Glover, 1989) on a model, which crosses its constraints back and forth."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core.fitness import Fitness
from jaxswarm.core.linear import product
from jaxswarm.core.pytree import select, take
from jaxswarm.core.quadratic import Slopes

_BARRED = 2  # turns, for which a move may not be undone
_FIRST_FINE, _DEARER = 0.8, 1.05  # in the usual rises of a move; it grows while it is due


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

    def short_of(self, step: Array) -> "Lattice":
        """With walls halfway to this step, at whose end `f` has no value."""
        half = jnp.where(self.is_whole, jnp.trunc(step / 2), step / 2)
        return self._replace(
            least=jnp.where(step < 0, jnp.maximum(half, self.least), self.least),
            most=jnp.where(step > 0, jnp.minimum(half, self.most), self.most),
        )

    def is_new(self, step: Array, tried: Array) -> Array:
        """Whether its whole numbers differ from those of each row."""
        return ((step != tried) & self.is_whole).any(1).all()


def tightest(limits: Slopes, sizes: Array, count: int) -> Array:
    """The constraints that are worth minding on a walk. Most columns are only padding."""
    tightness = jnp.where(sizes > 0, limits.excess / sizes, -jnp.inf)
    return lax.top_k(tightness, min(count, len(sizes)))[1]


class _Place(NamedTuple):
    step: Array
    fitness: Fitness  # by the model, whose value is the rise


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

    Each constraint has a size in which its excess is measured, and a price for that much. The
    noise is in the usual rises of a move.
    """
    dim, dtype = len(model.slope), model.slope.dtype
    is_real = jnp.isfinite(model.limits.excess) & (sizes > 0)
    excess = jnp.where(is_real, model.limits.excess / sizes - jnp.finfo(dtype).eps ** 0.6, -1)
    effects = jnp.where(is_real, model.limits.jacobian.T / sizes, 0)
    effects, bends = jnp.concatenate([effects, -effects]), jnp.diag(model.hessian) / 2
    usual = jnp.mean(jnp.abs(model.slope) + jnp.abs(bends), where=model.is_whole)
    usual, index = jnp.where(usual > 0, usual, 1), jnp.arange(2 * dim, dtype=jnp.int32)

    def place(step: Array, excess: Array, rise: Array) -> _Place:
        violation = jnp.where(model.is_new(step, tried), jnp.maximum(excess, 0).sum(), jnp.inf)
        return _Place(step, Fitness(rise, violation))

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
        here = place(step, excess, walk.here.fitness.value + length * take(rises, move))
        return _Walk(
            here,
            select(here.fitness.beats(best.fitness), here, best),
            walk.slope + change * take(model.hessian, axis),
            excess,
            jnp.where(excess > 0, _DEARER * walk.fines, _FIRST_FINE),
            jnp.where(index == (move + dim) % (2 * dim), _BARRED, walk.barred - 1),
        ), None

    start = place(jnp.zeros_like(model.slope), excess, jnp.zeros((), dtype))
    fines, barred = jnp.full_like(excess, _FIRST_FINE), jnp.zeros_like(index)
    first = _Walk(start, start, model.slope, excess, fines, barred)
    return lax.scan(turn, first, noise)[0].best.step
