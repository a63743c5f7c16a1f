"""The hybrid form of cooperative PSO."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.particles.cpso import CPSO, CPSOState, blocks_of
from jaxswarm.core.fields import count
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import join, select, take
from jaxswarm.core.random import Draw
from jaxswarm.core.state import State

_ROWS = ("x", "fitness", "v", "p", "p_fitness")


class CPSOH(CPSO):
    """CPSO-H: a step of `CPSO`, and then a step of a plain swarm of the same size.

    Before each moves, one of its particles is put on the best point so far. That is never the
    owner of the swarm's best. Both swarms take the best point of all as their `g`.

    It follows others' public code, as the original article could not be read.

    Args:
        population: Both swarms together. The other arguments are those of `CPSO`.

    Reference:
        van den Bergh and Engelbrecht (2004).
    """

    population: int = count(20, least=4)
    blocks: int | None = count(None)

    PAPER = {"boundary": "clip"}

    def start(self, problem: Problem, first: State, draw: Draw) -> CPSOState:
        state = super().start(problem, first, draw)
        return state.replace(scores=jax.tree.map(lambda leaf: leaf[:, : self._half], state.scores))

    def move(self, problem: Problem, state: CPSOState, draw: Draw) -> CPSOState:
        blocks, plain = self._parts(state)
        blocks = super().move(problem, blocks, draw)
        plain = plain.replace(ledger=blocks.ledger)
        x = select(
            _a_follower(draw, plain.p_fitness.argbest(), len(plain.x)), _best(plain), plain.x
        )
        plain = super().steer(problem, plain.replace(x=x), draw).fly(problem, draw, self.boundary)
        return _joined(blocks, plain)

    def steer(self, problem: Problem, state: CPSOState, draw: Draw) -> CPSOState:
        blocks, plain = self._parts(state)
        followers = _a_follower(draw, state.scores.argbest(), self._half)
        x = jnp.where(followers[blocks_of(problem.dim, len(followers))].T, _best(state), blocks.x)
        return _joined(super().steer(problem, blocks.replace(x=x), draw), plain)

    def most_evals_per_step(self, dim: int) -> int:
        return self._half * self._blocks(dim) + self.population - self._half

    @property
    def _half(self) -> int:
        return self.population // 2

    def _parts(self, state: CPSOState) -> list[CPSOState]:
        rows = {name: getattr(state, name) for name in _ROWS}
        cuts = slice(self._half), slice(self._half, None)
        return [state.replace(**take(rows, cut)) for cut in cuts]


def _joined(blocks: CPSOState, plain: CPSOState) -> CPSOState:
    rows = {name: join(getattr(blocks, name), getattr(plain, name)) for name in _ROWS}
    return blocks.replace(ledger=plain.ledger, **rows)


def _best(state: State) -> Array:
    return state.ledger.best_x[None]


def _a_follower(draw: Draw, leader: Array, size: int) -> Array:
    """For each leader, a mask with one of the other particles."""
    follower = (leader + 1 + draw.integers(leader.shape, size - 1)) % size
    return follower[..., None] == jnp.arange(size, dtype=jnp.int32)
