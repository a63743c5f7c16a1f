"""The fireworks algorithm with a loser-out tournament."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.box import redraw
from jaxswarm.core.evaluation import examine, placed
from jaxswarm.core.fields import count, number, share
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import select, take
from jaxswarm.core.random import Draw
from jaxswarm.core.state import State
from jaxswarm.operators import selection, sparks


class LoTFWAState(State):
    reach: Array  # each firework's amplitude, in widths
    gain: Array  # its last improvement


class LoTFWA(Algorithm[LoTFWAState]):
    """Independent fireworks with a guiding spark; one that cannot catch the leader starts again.

    A firework is out when it has just gained, but that gain times the steps left is less than its
    gap to the leader.

    Args:
        population: The number of fireworks.
        sparks: The explosion sparks of one step, shared equally and rounded down.
        growth, shrink: The factors on a firework's amplitude, as for `DynFWA`.
        guide_share: The share of best and of worst sparks that set the guiding spark.

    Reference:
        Li and Tan (2018).
    """

    population: int = count(5, least=2)
    sparks: int = count(100)
    growth: ArrayLike = number(1.2, least=1)
    shrink: ArrayLike = number(0.9, most=1)
    guide_share: float = share(0.2)

    PAPER = {"sparks": 300}

    def start(self, problem: Problem, first: State, draw: Draw) -> LoTFWAState:
        ones = jnp.ones_like(first.fitness.value)
        return LoTFWAState(**vars(first), reach=ones, gain=ones * jnp.inf)

    def move(self, problem: Problem, state: LoTFWAState, draw: Draw) -> LoTFWAState:
        box, now, each = problem.box, state.ledger.now, self._sparks_each
        offset = state.reach[:, None, None] * draw.signed((self.population, each, box.dim))
        x = redraw(draw, box, state.x[:, None] + offset * box.width)
        rows, fitness, ledger = placed(problem, state.ledger, x.reshape(-1, box.dim))
        x = rows.reshape(x.shape)
        fitness = jax.tree.map(lambda leaf: leaf.reshape(self.population, each), fitness)

        guides = jax.vmap(sparks.guiding, (0, 0, 0, None))(state.x, x, fitness, self.guide_share)
        guides = redraw(draw, box, guides)
        guides, guide_fitness, ledger = placed(problem, ledger, guides)
        best_spark = jax.vmap(take)((x, fitness), fitness.argbest())
        rival = selection.keep_better(*best_spark, guides, guide_fitness)

        gained = rival[1].beats(state.fitness)
        gain = jnp.where(gained, rival[1].lead_over(state.fitness), state.gain)
        reach = sparks.adapted(state.reach, gained, now(self.growth), now(self.shrink))
        state = LoTFWAState(ledger, *select(gained, rival, (state.x, state.fitness)), reach, gain)
        return self._without_losers(problem, state, draw, gained)

    def _without_losers(
        self, problem: Problem, state: LoTFWAState, draw: Draw, gained: Array
    ) -> LoTFWAState:
        ledger = state.ledger
        steps_left = ledger.steps.astype(state.x.dtype) * (1 / ledger.progress - 1)
        out = gained & (state.gain * steps_left < ledger.best.lead_over(state.fitness))
        fresh = problem.box.sample(draw, state.x.shape)
        fitness, _, ledger = examine(problem, ledger, fresh, out)
        x, fitness = select(out, (fresh, fitness), (state.x, state.fitness))
        return LoTFWAState(ledger, x, fitness, jnp.where(out, 1, state.reach), state.gain)

    @property
    def _sparks_each(self) -> int:
        return max(self.sparks // self.population, 2)

    def most_evals_per_step(self, dim: int) -> int:
        return self.population * (self._sparks_each + 2)
