"""The parts of a fireworks step that evaluate."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core.box import redraw
from jaxswarm.core.evaluation import evaluate, placed
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import join, select, take
from jaxswarm.core.random import Draw
from jaxswarm.core.state import State
from jaxswarm.operators.selection import elite_and_roulette


def next_fireworks(
    problem: Problem,
    state: State,
    draw: Draw,
    sparks: Array,
    count: Array,
    weigh: Callable[[Array, Array], Array] | None = None,
) -> State:
    """Evaluate the first `count` sparks. Of them and the fireworks, keep the best in row 0.

    The other rows are drawn in proportion to `weigh(points, live)`, or uniformly.
    """
    sparks, spark_fitness, ledger = placed(problem, state.ledger, sparks, count)
    x, fitness = join((state.x, state.fitness), (sparks, spark_fitness))
    fireworks = len(state.x)
    if weigh is None:
        others = draw.integers((fireworks - 1,), fireworks + count)
        chosen = jnp.concatenate([fitness.argbest()[None], others])
    else:
        live = jnp.arange(len(x), dtype=jnp.int32) < fireworks + count
        chosen = elite_and_roulette(draw, fitness, weigh(x, live), live, fireworks)
    return State(ledger, *take((x, fitness), chosen))


def greedy(problem: Problem, start: State, draw: Draw, amplitude: Array, count: Array) -> State:
    """Coordinate by coordinate, each spark takes the best of +h, -h and staying (Chen, eq. 15).

    The first `count` rows of `start` are real, and each costs two evaluations per coordinate.
    """
    rows, dim = start.x.shape
    offset = (amplitude * draw.normal((rows, dim)))[None] * jnp.array([1, -1], start.x.dtype)[
        :, None, None
    ]
    # A coordinate is untouched until its turn, so both of its options are known from the start.
    options = redraw(draw, problem.box, start.x[None] + offset)

    def with_column(trials: Array, k: Array, column: Array) -> Array:
        column = jnp.broadcast_to(column, (2, rows)).T.reshape(-1, 1)
        return lax.dynamic_update_slice_in_dim(trials, column, k, 1, allow_negative_indices=False)

    def try_coordinate(k: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        # Both copies of each spark are edited in place, so a turn costs little but evaluations.
        sparks, settled = carry
        both, original = options[:, :, k], start.x[:, k]
        trials = with_column(with_column(sparks.x, jnp.maximum(k - 1, 0), settled), k, both)
        tried, ledger = evaluate(problem, sparks.ledger, trials, 2 * count)
        plus, minus = take(tried, slice(0, None, 2)), take(tried, slice(1, None, 2))
        option, tried = select(minus.beats(plus), (both[1], minus), (both[0], plus))
        moves = ~sparks.fitness.beats(tried) & (tried.value < jnp.inf)
        settled, fitness = select(moves, (option, tried), (original, sparks.fitness))
        return State(ledger, trials, fitness), settled

    doubled = start.replace(x=jnp.repeat(start.x, 2, 0))
    sparks, settled = lax.fori_loop(0, dim, try_coordinate, (doubled, start.x[:, 0]))
    return sparks.replace(x=sparks.x[::2].at[:, -1].set(settled))
