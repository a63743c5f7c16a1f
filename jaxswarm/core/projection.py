"""A short move that meets linearized constraints, with no matrix to factor."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.linear import product
from jaxswarm.core.platforms import bounded_loop
from jaxswarm.core.pytree import take
from jaxswarm.core.quadratic import Slopes, half_spaces, onto_walls

_DEPENDENT = 1e3  # times the rounding: the least squared sine between a row and those that are held
_SPARE_TURNS = 2  # for rows that turn out to depend on those
_MOST_UNROLLED = 40  # dimensions; a GPU's compiler takes some tenths of a second for each


class _Way(NamedTuple):
    step: Array
    freedom: Array  # projects onto the moves that keep the held rows as they are
    is_open: Array  # for each row, whether it has yet to be looked at
    breach: Array  # of each such row


def projected(limits: Slopes, least: Array, most: Array) -> Array:
    """It meets the most broken constraint or wall, and holds that while it meets the next.

    That is the method of Goldfarb and Idnani (1983), except that nothing is let go again. So the
    move need not be the shortest, and it can miss a constraint that the others have shut out.
    """
    dim, eps = len(least), jnp.finfo(least.dtype).eps
    rows, room, _ = half_spaces(limits, least, most)
    index = jnp.arange(len(room), dtype=jnp.int32)

    def is_going(way: _Way) -> Array:
        return way.breach.max() > 0

    def turn(way: _Way) -> _Way:
        worst = jnp.argmax(way.breach).astype(jnp.int32)
        row, breach = take((rows, way.breach), worst)
        along = product(way.freedom, row)
        square = product(along, along)
        share = jnp.where((breach > 0) & (square > _DEPENDENT * eps), 1 / square, 0)
        step = way.step - share * breach * along
        is_open = way.is_open & ((index != worst) | (breach <= 0))
        freedom = way.freedom - jnp.outer(share * along, along)
        return _Way(step, freedom, is_open, jnp.where(is_open, product(rows, step) - room, 0))

    first = _Way(jnp.zeros_like(least), jnp.eye(dim, dtype=least.dtype), index >= 0, -room)
    way = bounded_loop(is_going, turn, first, dim + _SPARE_TURNS, dim <= _MOST_UNROLLED)
    return onto_walls(way.step, ~way.is_open[-2 * dim :], least, most)
