"""The best step under a quadratic model and linearized constraints."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core.linear import cholesky, length_of, product, solution

_ITERATIONS, _CENTRING, _TO_THE_EDGE = 24, 0.1, 0.99
_PRICE = 1e4  # of breaking a constraint, where the model's slope and each row have length 1
_PINNING = 10  # a force that the slope alone cannot exert


class Slopes(NamedTuple):
    """Constraints near a point: `excess + jacobian @ step` must not be positive."""

    excess: Array
    jacobian: Array

    def surprise(self, move: Array, excess: Array) -> Array:
        """By how much the `excess` after a move is larger than foretold; 0 where it is unknown."""
        surprise = excess - self.excess - product(self.jacobian, move)
        return jnp.where(jnp.isfinite(surprise), surprise, 0)

    def turn(self, move: Array, excess: Array) -> Array:
        """The least change of the slopes by which they would have foretold it (Broyden, 1965)."""
        return jnp.nan_to_num(jnp.outer(self.surprise(move, excess), move / product(move, move)))


class Step(NamedTuple):
    step: Array
    multipliers: Array
    is_feasible: Array  # whether it meets the linearized constraints
    factor: Array
    pull: Array  # of each constraint on the step

    def correction(self, surprise: Array) -> Array:
        """What to add if the constraints came out larger by this than their slopes foretold."""
        surprise = jnp.where(jnp.isfinite(surprise), surprise, 0)
        return jnp.nan_to_num(-solution(self.factor, product(surprise, self.pull)))


def half_spaces(limits: Slopes, least: Array, most: Array) -> tuple[Array, Array, Array]:
    """Constraints and walls as `rows @ step <= room`, and what each constraint was divided by.

    A row has length 1, or is 0 and divided by infinity if its constraint has no slope or no value.
    """
    length, eye = length_of(limits.jacobian), jnp.eye(len(least), dtype=least.dtype)
    is_real = jnp.isfinite(limits.excess) & (length > 0) & (length < jnp.inf)
    length = jnp.where(is_real, length, jnp.inf)
    rows = jnp.where(is_real[:, None], limits.jacobian / length[:, None], 0)
    room = jnp.concatenate([jnp.where(is_real, -limits.excess / length, 1), most, -least])
    return jnp.concatenate([rows, eye, -eye]), jnp.clip(room, -1e3, 1e3), length


def onto_walls(step: Array, is_pinned: Array, least: Array, most: Array) -> Array:
    """Past each wall that it `is_pinned` to by a rounding error, so that clipping ends right on it.

    Where a constraint pins a coordinate to a wall, a hair's breadth from there would break it.
    """
    beyond = [wall * (1 + 4 * jnp.finfo(step.dtype).eps) for wall in (most, least)]
    return jnp.select(jnp.split(is_pinned, 2), beyond, jnp.clip(step, least, most))


def best_step(hessian: Array, slope: Array, limits: Slopes, least: Array, most: Array) -> Step:
    """By an interior-point method. If no step meets the constraints, it breaks them least."""
    dim, count, eps = len(slope), len(limits.excess), jnp.finfo(slope.dtype).eps
    rows, room, length = half_spaces(limits, least, most)
    eye = jnp.eye(dim, dtype=slope.dtype)
    size = jnp.maximum(length_of(slope), 1e-3 * jnp.diag(hessian).min())
    hessian, slope = hessian / size, slope / size
    least_gap = eps**0.85
    price = _PRICE * jnp.where(jnp.arange(len(room)) < count, jnp.ones_like(room), 100)

    def system(force: Array, slack: Array, breach: Array) -> tuple[Array, Array]:
        weight = 1 / (slack / force + breach / (price - force))
        matrix = hessian + product(rows.T * weight, rows)
        return weight, cholesky(matrix * (1 + 4 * eps * eye))

    def iterate(_: Array, now: tuple[Array, ...]) -> tuple[Array, ...]:
        step, force, slack, breach = now
        rest = price - force
        gap = jnp.maximum(_CENTRING * jnp.mean(force * slack + rest * breach) / 2, least_gap)
        weight, factor = system(force, slack, breach)
        miss = product(rows, step) - room + gap / force - gap / rest
        push = product(hessian, step) + slope + product(force + weight * miss, rows)
        d_step = -solution(factor, push)
        d_force = weight * (product(rows, d_step) + miss)
        d_slack = (gap - slack * d_force) / force - slack
        d_breach = (gap + breach * d_force) / rest - breach
        fall = jnp.stack([-d_force / force, d_force / rest, -d_slack / slack, -d_breach / breach])
        share = _TO_THE_EDGE / jnp.maximum(fall.max(), _TO_THE_EDGE)
        changes = (d_step, d_force, d_slack, d_breach)
        is_sound = jnp.isfinite(fall).all()
        return tuple(
            jnp.where(is_sound, a + share * d, a) for a, d in zip(now, changes, strict=True)
        )

    slack = jnp.maximum(room, 0) + 0.1
    first = (jnp.zeros_like(slope), 1 / slack, slack, jnp.maximum(-room, 0) + 1 / price)
    step, force, slack, breach = lax.fori_loop(0, _ITERATIONS, iterate, first)
    weight, factor = system(force, slack, breach)
    multipliers = size * force[:count] / length
    pull = rows[:count] * (weight[:count] / length)[:, None]
    step = onto_walls(step, (force[count:] > _PINNING) & (slack[count:] < least_gap), least, most)
    return Step(step, multipliers, force[:count].max() < _PRICE / 2, factor, pull)


def shortest_step(limits: Slopes, least: Array, most: Array) -> Array:
    """That meets the constraints, or else breaks them least."""
    return best_step(jnp.eye(len(least), dtype=least.dtype), 0 * least, limits, least, most).step


def with_margin(limits: Slopes, x: Array) -> Slopes:
    """Tightened by what rounding may add at `x`, so that a step to the edge is feasible."""
    rounding = product(jnp.abs(limits.jacobian), jnp.abs(x)) * jnp.finfo(x.dtype).eps
    return limits._replace(
        excess=limits.excess + jnp.nan_to_num(rounding) * (2 if x.itemsize < 8 else 1e3)
    )
