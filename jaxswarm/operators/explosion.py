"""The parts of a fireworks step that evaluate."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core.algorithm import State
from jaxswarm.core.box import redraw
from jaxswarm.core.evaluation import evaluate
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import join, select, take
from jaxswarm.core.random import Draw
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
    spark_fitness, ledger = evaluate(problem, state.ledger, sparks, count)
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
    offset = amplitude * draw.normal((rows, dim))
    # A coordinate is untouched until its turn, so both of its options are known from the start.
    options = redraw(draw, problem.box, jnp.stack([start.x + offset, start.x - offset], 1))

    def try_coordinate(
        k: Array, spark: tuple[Ledger, Array, Fitness]
    ) -> tuple[Ledger, Array, Fitness]:
        ledger, x, fitness = spark
        turn = jnp.arange(dim) == k
        trials = jnp.where(turn[None, None], options, x[:, None])
        tried, ledger = evaluate(problem, ledger, trials.reshape(-1, dim), 2 * count)
        plus, minus = (jax.tree.map(lambda leaf, s=side: leaf[s::2], tried) for side in (0, 1))
        option, tried = select(minus.beats(plus), (options[:, 1], minus), (options[:, 0], plus))
        moves = ~fitness.beats(tried) & (tried.value < jnp.inf)
        return (
            ledger,
            jnp.where(moves[:, None] & turn[None], option, x),
            select(moves, tried, fitness),
        )

    return State(*lax.fori_loop(0, dim, try_coordinate, (start.ledger, start.x, start.fitness)))
