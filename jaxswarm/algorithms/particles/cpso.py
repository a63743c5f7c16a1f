"""Cooperative PSO."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.algorithms.particles.pso import PSO
from jaxswarm.core.algorithm import State
from jaxswarm.core.evaluation import evaluate
from jaxswarm.core.fields import choice, coefficient, count
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import take
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient, linear
from jaxswarm.operators.swarm import Particles


class CPSOState(Particles):
    scores: Fitness  # of each block of each `p`, blocks first


class CPSO(PSO[CPSOState]):
    """One small swarm for each block of coordinates, scored inside the best point so far.

    The swarms lie side by side in `state.x` and take turns, so each sees the gains of those
    before it. A personal best keeps the score that it had when it was found.

    Args:
        population: The size of each swarm.
        blocks: The number of swarms; at most one for each coordinate is used.
        inertia, cognitive, social, speed_limit, boundary: As for `PSO`.

    Reference:
        van den Bergh and Engelbrecht (2004).
    """

    population: int = count(10, least=2)
    blocks: int = count(6)
    inertia: Coefficient = coefficient(linear(0.9, 0.4))
    cognitive: Coefficient = coefficient(1.49)
    social: Coefficient = coefficient(1.49)
    neighbourhood: str = choice("global", ["global"])

    PAPER = {}

    def start(self, problem: Problem, first: State, draw: Draw) -> CPSOState:
        shape = (min(self.blocks, problem.dim), self.population)
        scores = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape), first.fitness)
        return CPSOState.at_rest(first, scores=scores)

    def move(self, problem: Problem, state: CPSOState, draw: Draw) -> CPSOState:
        state = state.moved(problem, draw, self.boundary)
        x, blocks = state.x, min(self.blocks, problem.dim)
        block_of = (np.arange(problem.dim) * blocks // problem.dim).astype(np.int32)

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
        return self.population * min(self.blocks, dim)
