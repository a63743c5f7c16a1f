"""The two ways in which a search keeps its curvatures: as a matrix, or by its recent moves."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core.linear import cholesky, product, solution, solved
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import Node, join, select

MOST_FOR_A_MATRIX = 300  # dimensions; factoring it costs D^2 for each evaluation
_MEMORY = 30  # moves
_CLEAR = 0.25  # the most that rounding may add to a bend, relatively
_RIDGE = 100  # times the rounding


def _damped(move: Array, foretold: Array, change: Array, least: float) -> tuple[Array, Array]:
    """The change of the slope, and the curvature along the move that was foretold.

    That curvature falls at most to the share `least` (Powell, 1978).
    """
    before, found = product(move, foretold), product(move, change)
    trust = jnp.where(found < least * before, (1 - least) * before / (before - found), 1)
    return foretold + trust * (change - foretold), before


@dataclass(frozen=True)
class Full:
    """BFGS. A state holds the bare matrix."""

    matrix: Array

    most_rise = 10.0  # of a curvature, by one probe

    @property
    def diagonal(self) -> Array:
        return jnp.diag(self.matrix)

    def forgotten(self) -> Array:
        return jnp.eye(len(self.matrix), dtype=self.matrix.dtype)

    def times(self, move: Array) -> Array:
        return product(self.matrix, move)

    def along(self, move: Array) -> Array:
        return (move[:, None] * self.matrix * move).sum()

    def factor(self, alone: Array) -> Array:
        """By Cholesky, with no ties between the coordinates that are `alone` and any others."""
        eye, eps = self.forgotten(), jnp.finfo(self.matrix.dtype).eps
        ties = jnp.where(alone | alone[:, None], eye, 1) + 2 * eps * eye
        factor = cholesky(self.matrix * ties)
        exists = jnp.isfinite(factor[-1, -1])  # which depends on every other entry
        return jnp.where(exists, factor, eye * jnp.sqrt(self.diagonal))

    def directions(self, factor: Array) -> Array:
        """Rows along which the curvature is 1."""
        return solved(factor, self.forgotten())

    def is_clear(self, bend: Array, blur: Array) -> Array:
        """Whether a probe's bend stands out from its rounding. Both are relative to the model's."""
        return blur < _CLEAR

    def divided(self, slope: Array, alone: Array) -> Array:
        return solution(self.factor(alone), slope)

    def updated(
        self, factor: Array, bend: Array, move: Array, change: Array, least: float
    ) -> Array:
        """By the `bend` along each of those directions, and then by a move's `change` of slope."""
        matrix = product(factor * bend, factor.T)
        foretold = product(matrix, move)
        change, before = _damped(move, foretold, change, least)
        added, taken = change / product(move, change), foretold / before
        new = matrix + jnp.outer(change, added) - jnp.outer(foretold, taken)
        largest = change * added - foretold * taken  # they are on the diagonal
        return jnp.where((before > 0) & jnp.isfinite(largest).all(), new, matrix)


class Recent(Node):
    """L-BFGS on top of the curvatures along the axes, which are also the directions of its probes.

    It has the methods of `Full`. Its rows end with the newest move, and are zeros at first.
    The formulas are the compact ones of Byrd, Nocedal and Schnabel (1994).
    """

    diagonal: Array
    scale: Array  # of the diagonal, in the model to which the moves are added
    moves: Array
    changes: Array  # of the slope; both are scaled so that their product is 1
    taken: Array  # BFGS adds the square of each change, and takes away that of each of these

    most_rise = 1000.0

    @classmethod
    def blank(cls, ones: Array) -> "Recent":
        rows = jnp.zeros((_MEMORY, len(ones)), ones.dtype)
        return cls(ones, jnp.ones((), ones.dtype), rows, rows, rows)

    def forgotten(self) -> "Recent":
        return self.blank(jnp.ones_like(self.diagonal))

    def times(self, move: Array) -> Array:
        more, less = (product(product(rows, move), rows) for rows in (self.changes, self.taken))
        return self.scale * self.diagonal * move + more - less

    def along(self, move: Array) -> Array:
        return product(move, self.times(move))

    def factor(self, alone: Array) -> Array:
        return jnp.diag(jnp.sqrt(self.diagonal))

    def directions(self, factor: Array) -> Array:
        return jnp.diag(lax.rsqrt(self.diagonal))

    def is_clear(self, bend: Array, blur: Array) -> Array:
        """No move mends a diagonal that is far too low, so a large bend must count."""
        return blur < _CLEAR * jnp.maximum(jnp.abs(bend), 1)

    def divided(self, slope: Array, alone: Array) -> Array:
        moves, changes = (jnp.where(alone, 0, rows) for rows in (self.moves, self.changes))
        moves, changes = _normalized(moves, changes), _normalized(changes, moves)
        ties = jnp.tril(product(changes, moves.T), -1) + jnp.eye(_MEMORY, dtype=slope.dtype)
        back = solved(ties, product(moves, slope)[:, None], transposed=True)[:, 0]
        step = (slope - product(back, changes)) / (jnp.where(alone, 1, self.scale) * self.diagonal)
        forth = solved(ties, (back - product(changes, step))[:, None])[:, 0]
        return step + product(forth, moves)

    def updated(
        self, factor: Array, bend: Array, move: Array, change: Array, least: float
    ) -> "Recent":
        model = self.replace(diagonal=self.diagonal * bend)
        change, before = _damped(move, self.times(move), change, least)
        scale = product(change, change / model.diagonal) / product(move, change)
        longer = model.replace(
            scale=scale,
            moves=join(self.moves[1:], _normalized(move, change)[None]),
            changes=join(self.changes[1:], _normalized(change, move)[None]),
        )
        model = select((before > 0) & (scale > 0) & (scale < jnp.inf), longer, model)
        return model.replace(taken=_taken(model))


def _taken(model: Recent) -> Array:
    """It is 0 if rounding hides how the moves differ, which only makes the model too steep."""
    moves, eps = model.moves, jnp.finfo(model.moves.dtype).eps
    earlier = jnp.tril(product(moves, model.changes.T), -1)
    by_diagonal = model.scale * model.diagonal * moves
    foretold = by_diagonal + product(earlier, model.changes)
    ties = product(by_diagonal, moves.T) + product(earlier, earlier.T)
    ties += jnp.diag(jnp.where(jnp.diag(ties) > 0, _RIDGE * eps * jnp.diag(ties), 1))
    taken = solved(cholesky(ties), foretold)
    return jnp.where(jnp.isfinite(taken).all(), taken, 0)


def _normalized(rows: Array, partners: Array) -> Array:
    """Over the root of each one's product with its partner; or 0 if that is not positive."""
    products = (rows * partners).sum(-1, keepdims=True)
    return jnp.where(products > 0, rows * lax.rsqrt(products), 0)


Hessian = Array | Recent


def first_hessian(problem: Problem, ones: Array) -> Hessian:
    needs_matrix = problem.dim <= MOST_FOR_A_MATRIX or problem.constrained
    return jnp.diag(ones) if needs_matrix else Recent.blank(ones)


def curvature_of(hessian: Hessian) -> Full | Recent:
    return hessian if isinstance(hessian, Recent) else Full(hessian)
