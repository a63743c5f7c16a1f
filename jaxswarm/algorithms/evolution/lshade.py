"""Success-history adaptive differential evolution with a shrinking population."""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core import trig
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.batching import any_seed, one_of
from jaxswarm.core.box import clamp
from jaxswarm.core.evaluation import placed
from jaxswarm.core.fields import coefficient, count
from jaxswarm.core.masks import blended, running_count
from jaxswarm.core.platforms import apart, by_platform
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import select, take
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient
from jaxswarm.core.state import State
from jaxswarm.core.work import is_costly
from jaxswarm.operators import selection, variation

_ARCHIVE = 2.6  # its size, in populations
_WORTH_CUTTING = 100  # rows; with fewer, the gain is not worth more compiled steps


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

    _least_rows = 4

    def size(self, dim: int) -> int:
        return self.population or min(18 * dim, 720)

    def start(self, problem: Problem, first: State, draw: Draw) -> LSHADEState:
        archive = jnp.zeros_like(first.x, shape=(round(_ARCHIVE * len(first.x)), problem.dim))
        halves, zero = jnp.full(self.memory, 0.5, first.x.dtype), jnp.int32(0)
        return LSHADEState(
            first.ledger, first.x, first.fitness, archive, zero, halves, halves, zero
        )

    def move(self, problem: Problem, state: LSHADEState, draw: Draw) -> LSHADEState:
        rows, draw = len(state.x), draw.aside()
        size = jnp.round(rows + (min(self.last_population, rows) - rows) * state.ledger.progress)

        def among(first: int, state: LSHADEState) -> LSHADEState:
            return self._generation(problem, state, draw.after(0), size, first)

        def among_fewest() -> LSHADEState:
            """On most steps most rows are padding, which a CPU does well to leave alone."""
            cuts, is_real = _cuts(rows), state.fitness.value < jnp.inf
            are_enough = [~any_seed((size > cut) | is_real[cut:].any()) for cut in cuts[1:]]
            choice = jnp.stack(are_enough).sum(dtype=jnp.int32)
            return one_of(choice, [partial(among, cut) for cut in cuts], state)

        if rows < _WORTH_CUTTING or is_costly(problem):
            return among(rows, state)
        return by_platform(among_fewest, lambda: among(rows, state))

    def _generation(
        self, problem: Problem, state: LSHADEState, draw: Draw, size: Array, first: int
    ) -> LSHADEState:
        """A step of a population of `size`, which lies within the `first` rows.

        Random numbers are drawn for all the rows and then cut, so that `first` changes nothing.
        """
        rows, box, cut = len(state.x), problem.box, slice(first)
        x, fitness = take((state.x, state.fitness), cut)
        x, fitness = take((x, fitness), fitness.order())
        top = jnp.maximum(jnp.round(state.ledger.now(self.top_share) * size), 2)
        room, size = jnp.round(_ARCHIVE * size).astype(jnp.int32), size.astype(jnp.int32)
        state = state.replace(archived=jnp.minimum(state.archived, room))

        scale, rate = self._settings(state, draw, cut)
        a, b = take(selection.others(draw, rows, size, size + state.archived), cut)
        leader = draw.integers((rows,), top)[cut]
        own, draw = draw, draw.after(state.x.size)
        sources = (
            (x, leader),
            (x, a),
            (x, jnp.minimum(b, size - 1)),
            (state.archive, jnp.maximum(b - size, 0)),
        )
        is_old, chance, leader, a, b, old = apart(
            lambda: [b >= size, own.after(0).uniform((x.size,)), *(take(*s) for s in sources)]
        )
        mutant = x + scale[:, None] * ((leader - x) + (a - blended(is_old[:, None], old, b)))
        # Halfway to a wall that it passes, in a form that needs no clipping.
        mutant = jnp.where(mutant >= box.lower, mutant, box.lower + (x / 2 - box.lower / 2))
        mutant = jnp.where(mutant <= box.upper, mutant, box.upper + (x / 2 - box.upper / 2))
        forced = variation.one_coordinate(draw, state.x.shape)[cut]
        trials = jnp.where((chance.reshape(x.shape) < rate[:, None]) | forced, mutant, x)
        trials, tried, ledger = placed(
            problem, state.ledger, trials, size, sparse=is_costly(problem)
        )

        won, live = tried.beats(fitness), jnp.arange(first, dtype=jnp.int32) < size
        state = self._learn(state, won, tried.lead_over(fitness), scale, rate)
        # The rows that lost are appended to the archive; without room, they replace random ones.
        place, nowhere = state.archived + running_count(won) - 1, len(state.archive)
        place = jnp.where(place < room, place, draw.integers((rows,), room)[cut])
        archive = _written(state.archive, apart(lambda: jnp.where(won, place, nowhere)), x)
        archived = jnp.minimum(state.archived + won.sum(dtype=jnp.int32), room)

        x, fitness = select(fitness.beats(tried), (x, fitness), (trials, tried))
        # Padding keeps what it held, so that it too is the same for every `first`.
        new = select(live, x, state.x[cut]), fitness.only(live)
        x, fitness = jax.tree.map(_overlaid, (state.x, state.fitness), new)
        return state.replace(
            ledger=ledger, x=x, fitness=fitness, archived=archived, archive=archive
        )

    def _settings(self, state: LSHADEState, draw: Draw, cut: slice) -> tuple[Array, Array]:
        """For each row, F from a Cauchy distribution cut off at 0, and CR from a normal one."""
        shape = (len(state.x),)
        entry = draw.integers(shape, self.memory)[cut]
        floors = apart(lambda: jnp.arctan(-state.scales / 0.1))
        floor, centre, mean = apart(lambda: take((floors, state.scales, state.rates), entry))
        angle = floor + (math.pi / 2 - floor) * draw.uniform(shape)[cut]
        scale = clamp(centre + 0.1 * trig.tan(angle), 1e-6, 1.0)
        return scale, jnp.where(mean < 0, 0, clamp(mean + 0.1 * draw.normal(shape)[cut], 0.0, 1.0))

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


def _cuts(rows: int) -> tuple[int, ...]:
    """All the rows, and about a half and a sixth of them, in whole vectors."""
    return rows, *(8 * round(rows / (8 * part)) for part in (2, 6))


def _overlaid(whole: Array, first_rows: Array) -> Array:
    return lax.dynamic_update_slice_in_dim(whole, first_rows, 0, 0)


def _written(archive: Array, place: Array, x: Array) -> Array:
    """Row by row, so that the last wins a place. One past the end is no place."""

    def in_any_order() -> Array:  # of two writes to one place, either might win on a GPU
        rows, spare = jnp.arange(len(x), dtype=jnp.int32), len(archive)
        last = jnp.zeros(spare + 1, jnp.int32).at[place].max(rows)
        own = jnp.where(take(last, place) == rows, place, spare + 1 + rows)
        return archive.at[own].set(x, mode="drop", unique_indices=True)

    return by_platform(lambda: archive.at[place].set(x, mode="drop"), in_any_order)
