"""Cooperative PSO."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.algorithms.particles.pso import PSO
from jaxswarm.core.evaluation import evaluate
from jaxswarm.core.fields import choice, coefficient, count
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import take
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient, linear
from jaxswarm.core.state import State
from jaxswarm.operators.swarm import Particles


class CPSOState(Particles):
    scores: Fitness  # of each block of each `p`, blocks first

    def _sized_as(self, shapes: dict[str, tuple[int, ...]]) -> Self:
        *batch, blocks, size = self.scores.value.shape
        former = (*batch, 6, size)  # `paper()` had six blocks in 0.2.0
        if not 6 < blocks == self.x.shape[-1] or shapes.get("scores.value") != former:
            return self
        scores = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(former, leaf.dtype), self.scores)
        return self.replace(scores=scores)


class CPSO(PSO[CPSOState]):
    """One small swarm for each block of coordinates, scored inside the best point so far.

    The swarms lie side by side in `state.x` and take turns, so each sees the gains of those
    before it. A personal best keeps the score that it had when it was found.

    Args:
        population: The size of each swarm.
        blocks: The number of swarms. None, as in `paper()`, is one for each coordinate.
        inertia, cognitive, social, speed_limit, boundary: As for `PSO`.

    Reference:
        van den Bergh and Engelbrecht (2004).
    """

    population: int = count(10, least=2)
    blocks: int | None = count(6, optional=True)
    inertia: Coefficient = coefficient(linear(0.9, 0.4))
    cognitive: Coefficient = coefficient(1.49)
    social: Coefficient = coefficient(1.49)
    neighbourhood: str = choice("global", ["global"])

    PAPER = {"blocks": None}

    def start(self, problem: Problem, first: State, draw: Draw) -> CPSOState:
        shape = (self._blocks(problem.dim), len(first.x))
        scores = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape), first.fitness)
        return CPSOState.at_rest(first, scores=scores)

    def move(self, problem: Problem, state: CPSOState, draw: Draw) -> CPSOState:
        state = state.moved(problem, draw, self.boundary)
        x, blocks = state.x, len(state.scores.value)
        block_of = blocks_of(problem.dim, blocks)

        def take_turn(ledger: Ledger, block: Array) -> tuple[Ledger, Fitness]:
            fitness, ledger = evaluate(
                problem, ledger, jnp.where(block_of == block, x, ledger.best_x)
            )
            return ledger, fitness

        ledger, scores = lax.scan(take_turn, state.ledger, jnp.arange(blocks, dtype=jnp.int32))
        p = jnp.where(scores.beats(state.scores)[block_of].T, x, state.p)
        best = state.scores.best_of(scores)
        return CPSOState(ledger, x, take(scores, -1), state.v, p, take(best, -1), best)

    def most_evals_per_step(self, dim: int) -> int:
        return self.population * self._blocks(dim)

    def _blocks(self, dim: int) -> int:
        return min(self.blocks or dim, dim)


def blocks_of(dim: int, blocks: int) -> np.ndarray:
    """Each coordinate's block."""
    return (np.arange(dim) * blocks // dim).astype(np.int32)
