"""Where the next descent starts, by what the earlier ones have shown.

A descent takes hundreds of evaluations if it must learn the curvature, and a few dozen if it
inherits that of the best point. Basins that lie side by side are mostly shaped alike.
"""

import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.local.curvature import Hessian, curvature_of
from jaxswarm.algorithms.local.state import QuasiNewtonState, unit_of
from jaxswarm.core.box import clamp
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.linear import solved
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import Node, select, take
from jaxswarm.core.random import Draw
from jaxswarm.core.space import decoded, movable, next_whole, whole_mask
from jaxswarm.operators import variation

# A descent starts anywhere; at the best point with many coordinates drawn anew, or with one or two;
# or at a set distance from it. The last two kinds inherit the curvature.
FRESH, MIXED, SWAPPED, NEARBY = range(4)
DETOUR = -1  # a start that is chosen elsewhere, and takes no turn among those
_SHARES = (2, 1, 3, 3)  # of the evaluations that bring no gain
_MIXING = 0.25  # the chance of a coordinate

_FIRST_REACH, _LEAST_REACH = 0.05, 1e-5
_RETURNS = 0.3  # the share of the nearby hops that should fall back to the best point
_ADAPTING = 0.2
_USUAL_MISSES = 5  # in a row; after more, the reach falls ever faster

_HOPELESS = 5  # steps at the pace of the last one, for a descent that has inherited
_BACK, _BACK_FROM_AFAR = 0.1, 1e-6  # the share of its first distance at which one has fallen back
_SAME = 1e-6  # values, relatively
_ECHOES = 12
_LEAST_IDLE = 50  # evaluations for each dimension, that each kind gets on a rough `f`


def slack_of(value: Array) -> Array:
    """By how much two descents to one minimum may differ."""
    return max(_SAME, 16 * float(jnp.finfo(value.dtype).eps)) * jnp.abs(value)


def compared(value: Array, record: Array) -> tuple[Array, Array]:
    """Whether a descent's value beats the record, and whether it at least matches it."""
    return value + slack_of(value) < record, value - slack_of(value) <= record


def _with_neighbours(problem: Problem, x: Array, draw: Draw) -> Array:
    """In each row, one or a few of the whole numbers go up or down by one."""
    is_whole = whole_mask(problem)
    luck = jnp.where(is_whole, draw.like(x), 1)
    is_lucky = luck * is_whole.sum(dtype=x.dtype) < 1
    moves = is_whole & (is_lucky | (luck == luck.min(1, keepdims=True)))
    return jnp.where(moves, next_whole(problem, x, jnp.sign(draw.signed(x.shape))), x)


class Hops(Node):
    """Lengths are in widths of the box. Distances are squared, and weighted by the curvature."""

    kind: Array  # of the descent under way
    record: Array  # the best value when it began
    distance: Array  # of its start from the best point
    hessian: Hessian  # at the best point
    reach: Array  # of a nearby hop
    misses: Array  # such hops in a row that have not fallen back
    echoes: Array  # fresh descents in a row that have
    idle: Array  # for each kind, its evaluations since it last gained

    @classmethod
    def blank(cls, inner: QuasiNewtonState) -> "Hops":
        now, zero = inner.ledger.now, jnp.int32(0)
        first = jnp.int32(FRESH), now(jnp.inf), now(0), inner.hessian, now(_FIRST_REACH)
        return cls(*first, zero, zero, jnp.zeros(len(_SHARES), jnp.int32))

    @property
    def _inherits(self) -> Array:
        return self.kind >= SWAPPED

    def _distance(self, problem: Problem, ledger: Ledger, inner: QuasiNewtonState) -> Array:
        way = (inner.x[0] - ledger.best_x) / unit_of(problem)
        way = way if problem.integer is None else jnp.where(movable(problem), way, 0)
        return curvature_of(self.hessian).along(way)

    def _is_back(self, problem: Problem, ledger: Ledger, inner: QuasiNewtonState) -> Array:
        share = jnp.where(self._inherits, ledger.now(_BACK), _BACK_FROM_AFAR)
        is_close = self._distance(problem, ledger, inner) <= share * self.distance
        if problem.integer is not None:
            is_same = decoded(problem, inner.x[0]) == decoded(problem, ledger.best_x)
            is_close &= (is_same | movable(problem)).all()
        return is_close & (inner.ledger.best.value >= self.record)

    def has_failed(
        self, problem: Problem, ledger: Ledger, before: QuasiNewtonState, inner: QuasiNewtonState
    ) -> Array:
        """With the right curvature, each step gains much of what there is to gain."""
        value = inner.fitness.value[0]
        is_slow = value - self.record > _HOPELESS * (before.fitness.value[0] - value)
        is_lost = self._inherits & is_slow & (inner.ledger.steps > 1)
        return is_lost | self._is_back(problem, ledger, inner)

    def are_futile(self, dim: int, is_narrow: Array) -> Array:
        """If there is only one basin, or if `f` is so rough that no hop finds its way back.

        They also miss a basin that is narrow beside the box, however smooth it is.
        """
        is_rough = (self.reach <= _LEAST_REACH) & (self.idle[:NEARBY].min() >= _LEAST_IDLE * dim)
        return (self.echoes >= _ECHOES) | (is_rough & ~is_narrow)

    def after(
        self, problem: Problem, ledger: Ledger, inner: QuasiNewtonState, may_hop: Array
    ) -> "Hops":
        """Once a descent has ended. The next is of the kind that has wasted least for its share."""
        gains, is_level = compared(inner.ledger.best.value, self.record)
        is_back = ~gains & (is_level | self._is_back(problem, ledger, inner))

        hops = select((self.kind == NEARBY) & ~gains, self._adapted(is_back), self)
        is_own = jnp.arange(len(_SHARES), dtype=jnp.int32) == self.kind
        idle = jnp.where(is_own, jnp.where(gains, 0, self.idle + inner.ledger.evals), self.idle)
        wasted = ledger.now(idle) / jnp.asarray(_SHARES, self.reach.dtype)
        wasted = wasted.at[NEARBY].add(jnp.where(hops.reach > _LEAST_REACH, 0, jnp.inf))
        echoes = jnp.where(is_back, self.echoes + 1, 0)
        has_learned = gains | (is_level & (self.kind != DETOUR))
        return hops.replace(
            kind=jnp.where(may_hop, jnp.argmin(wasted).astype(jnp.int32), FRESH),
            record=ledger.best.value,
            hessian=select(has_learned, inner.hessian, self.hessian),
            echoes=jnp.where(self.kind == FRESH, echoes, self.echoes),
            idle=idle,
        )

    def _adapted(self, is_back: Array) -> "Hops":
        misses = jnp.where(is_back, 0, self.misses + 1)
        haste = jnp.maximum(misses.astype(self.reach.dtype) / _USUAL_MISSES, 1) ** 2
        change = _ADAPTING * jnp.where(is_back, 1 - _RETURNS, -_RETURNS * haste)
        reach = clamp(self.reach * jnp.exp(change), _LEAST_REACH, 1.0)
        return self.replace(reach=reach, misses=misses)

    def starts(self, problem: Problem, best: Array, anywhere: Array, draw: Draw) -> Array:
        """One for each of these random points. The descent takes the best of them."""
        shape, rates = anywhere.shape, jnp.array([1, _MIXING, 1 / problem.dim, 0], best.dtype)
        rate = take(rates, self.kind)
        drawn = variation.crossed(draw, jnp.broadcast_to(best, shape), anywhere, rate)
        nearby = best + self._ways(problem, draw.normal(shape))
        if problem.integer is not None:
            nearby = _with_neighbours(problem, nearby, draw)
        return jnp.where(self.kind == NEARBY, nearby, drawn)

    def _ways(self, problem: Problem, z: Array) -> Array:
        """To a contour of the best point's basin, as large as a ball of the radius `reach`."""
        is_free = movable(problem)
        factor = curvature_of(self.hessian).factor(~is_free)
        radius = self.reach * jnp.exp(jnp.mean(jnp.log(jnp.diag(factor)), where=is_free))
        z = jnp.where(is_free, z, 0)
        ways = solved(factor, (radius * z.T) / jnp.linalg.norm(z, axis=1), transposed=True).T
        return unit_of(problem) * jnp.nan_to_num(ways)

    def begun(
        self, problem: Problem, ledger: Ledger, inner: QuasiNewtonState
    ) -> tuple["Hops", QuasiNewtonState]:
        """A new descent, with what it inherits. The ledger is that from before its start."""
        length = jnp.abs((inner.x[0] - ledger.best_x) / unit_of(problem)).max()
        rise = jnp.abs(jnp.nan_to_num(inner.fitness.value[0] - self.record))
        radius = jnp.where(length > 0, jnp.minimum(length, inner.radius), inner.radius)
        heir = inner.replace(hessian=self.hessian, gain=rise, pace=rise, radius=radius)
        hops = self.replace(distance=self._distance(problem, ledger, inner))
        return hops, select(self._inherits, heir, inner)
