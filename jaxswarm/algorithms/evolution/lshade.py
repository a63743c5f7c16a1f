"""Success-history adaptive differential evolution with a shrinking population."""

import math

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.algorithm import Algorithm, State
from jaxswarm.core.box import clamp
from jaxswarm.core.evaluation import evaluate
from jaxswarm.core.fields import coefficient, count
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import join, select, take
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient
from jaxswarm.operators import selection, variation

_ARCHIVE = 2.6  # its size, in populations


class LSHADEState(State):
    archive: Array  # points that lost their place
    archived: Array  # how many of its rows are filled
    scales: Array  # the memory of successful F
    rates: Array  # and of successful CR; negative once only CR = 0 succeeded
    slot: Array  # the entry of both to write next


class LSHADE(Algorithm[LSHADEState]):
    """DE that learns F and CR from its successes, while its population shrinks linearly.

    The mutant is `x + F (x_top - x) + F (a - b)`, where b may come from an archive of replaced
    points. The state keeps its first size, best first; rows past the current size are padding.

    Args:
        population: The first size. By default 18 for each dimension, and at most 720.
        last_population: The size at the end of the budget.
        top_share: The share of best points from which `x_top` is drawn.
        memory: The number of remembered pairs of F and CR.

    Reference:
        Tanabe and Fukunaga (2014).
    """

    population: int | None = count(None, least=4)
    last_population: int = count(4, least=4)
    top_share: Coefficient = coefficient(0.11, most=1)
    memory: int = count(6)

    def size(self, dim: int) -> int:
        return self.population or min(18 * dim, 720)

    def start(self, problem: Problem, first: State, draw: Draw) -> LSHADEState:
        archive = jnp.zeros_like(first.x, shape=(round(_ARCHIVE * len(first.x)), problem.dim))
        halves, zero = jnp.full(self.memory, 0.5, first.x.dtype), jnp.int32(0)
        return LSHADEState(
            first.ledger, first.x, first.fitness, archive, zero, halves, halves, zero
        )

    def move(self, problem: Problem, state: LSHADEState, draw: Draw) -> LSHADEState:
        x, fitness = take((state.x, state.fitness), state.fitness.order())
        rows, box = len(x), problem.box
        size = jnp.round(rows + (min(self.last_population, rows) - rows) * state.ledger.progress)
        top = jnp.maximum(jnp.round(state.ledger.now(self.top_share) * size), 2)
        room, size = jnp.round(_ARCHIVE * size).astype(jnp.int32), size.astype(jnp.int32)
        state = state.replace(archived=jnp.minimum(state.archived, room))

        scale, rate = self._settings(state, draw)
        a, b = selection.others(draw, rows, size, size + state.archived)
        b = take(join(x, state.archive), jnp.where(b < size, b, b - size + rows))
        leader = take(x, draw.integers((rows,), top))
        mutant = x + scale[:, None] * ((leader - x) + (take(x, a) - b))
        mutant = jnp.where(box.holds(mutant), mutant, box.clip(x / 2 + box.clip(mutant) / 2))
        trials = variation.crossed(draw, x, mutant, rate[:, None])
        tried, ledger = evaluate(problem, state.ledger, trials, size)

        won, live = tried.beats(fitness), jnp.arange(rows, dtype=jnp.int32) < size
        state = self._learn(state, won, tried.lead_over(fitness), scale, rate)
        state = _archive(state, draw, x, won, room)
        x, fitness = select(fitness.beats(tried), (x, fitness), (trials, tried))
        return state.replace(ledger=ledger, x=x, fitness=fitness.only(live))

    def _settings(self, state: LSHADEState, draw: Draw) -> tuple[Array, Array]:
        """For each row, F from a Cauchy distribution cut off at 0, and CR from a normal one."""
        shape = (len(state.x),)
        entry = draw.integers(shape, self.memory)
        floor = take(jnp.arctan(-state.scales / 0.1), entry)
        angle = floor + (math.pi / 2 - floor) * draw.uniform(shape)
        centre, mean = take((state.scales, state.rates), entry)
        scale = clamp(centre + 0.1 * jnp.abs(jnp.tan(angle)) * jnp.sign(angle), 1e-6, 1.0)
        return scale, jnp.where(mean < 0, 0, clamp(mean + 0.1 * draw.normal(shape), 0.0, 1.0))

    def _learn(
        self, state: LSHADEState, won: Array, gain: Array, scale: Array, rate: Array
    ) -> LSHADEState:
        """Remember the Lehmer means of the winners' settings, weighted by their gains."""
        weight = jnp.where(won, gain, 0)
        weight /= weight.max()
        learns = (jnp.arange(self.memory, dtype=jnp.int32) == state.slot) & (weight.sum() > 0)
        scale, rate = ((weight * s * s).sum() / (weight * s).sum() for s in (scale, rate))
        rate = jnp.where((state.rates < 0) | jnp.isnan(rate), -1, rate)
        return state.replace(
            scales=jnp.where(learns, scale, state.scales),
            rates=jnp.where(learns, rate, state.rates),
            slot=(state.slot + learns.any().astype(jnp.int32)) % self.memory,
        )


def _archive(state: LSHADEState, draw: Draw, x: Array, lost: Array, room: Array) -> LSHADEState:
    """Append the rows that lost; when there is no room, overwrite random ones."""
    place = state.archived + jnp.cumsum(lost, dtype=jnp.int32) - 1
    place = jnp.where(place < room, place, draw.integers(lost.shape, room))
    archive = state.archive.at[jnp.where(lost, place, len(state.archive))].set(x, mode="drop")
    archived = jnp.minimum(state.archived + lost.sum(dtype=jnp.int32), room)
    return state.replace(archive=archive, archived=archived)
