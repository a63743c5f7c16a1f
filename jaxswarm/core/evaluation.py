"""The one door to the objective."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.callers import caller_of
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import Best, Ledger, charged
from jaxswarm.core.limits import MAX_COUNT
from jaxswarm.core.masks import running_count
from jaxswarm.core.problem import Problem, situation_of
from jaxswarm.core.pytree import select, take
from jaxswarm.core.random import Draw, fold
from jaxswarm.core.situating import situated, with_columns
from jaxswarm.core.space import decoded, encoded
from jaxswarm.core.work import is_costly

_PIECES = 32  # of sparse rows
_MOST_AT_ONCE = 256  # probes of a costly `f`, which may need much memory for each


def evaluate(
    problem: Problem,
    ledger: Ledger,
    x: Array,
    count: Array | int | None = None,
    *,
    sparse: bool = False,
) -> tuple[Fitness, Ledger]:
    """Score the rows of `x`, which must lie in `problem.box`, and book them in the ledger.

    Only the first `count` rows are real, and only as many as the budget has left. The others are
    padding: they come back as worst, and are not counted. If they are often the most, say `sparse`,
    and a CPU skips them.
    """
    scores = scored(problem, ledger, x, count, _PIECES if sparse else 1)
    return scores.fitness, _booked(scores, x)


def placed(
    problem: Problem,
    ledger: Ledger,
    x: Array,
    count: Array | int | None = None,
    *,
    sparse: bool = False,
) -> tuple[Array, Fitness, Ledger]:
    """`evaluate`, and first where the rows now are: a repair moves them if the problem says so."""
    scores = scored(problem, ledger, x, count, _PIECES if sparse else 1)
    if problem.repair_moves and problem.repair is not None:
        assert scores.seen is not None
        repaired = problem.box.clip(encoded(problem, scores.seen))
        # Rounding alone moves nothing, or whole numbers would soon all be the same.
        repaired = jnp.where(scores.seen == decoded(problem, x), x, repaired)
        x = select(scores.fitness.value < jnp.inf, repaired, x)
    return x, scores.fitness, _booked(scores, x)


class Scores(NamedTuple):
    fitness: Fitness
    seen: Array | None  # the rows as `f` saw them
    excess: Array | None
    evals: Array
    ledger: Ledger  # in which they are not yet booked


def _booked(scores: Scores, x: Array) -> Ledger:
    def best_by(fitness: Fitness) -> tuple[Fitness, Array, Array | None]:
        return take((fitness, x, scores.seen), fitness.argbest())

    ledger, strictly = scores.ledger, best_by(scores.fitness.excusing(None))
    if ledger.strict is None:
        return charged(ledger, scores.evals, *strictly)
    strict = select(strictly[0].beats(ledger.strict.fitness), Best(*strictly), ledger.strict)
    return charged(ledger.replace(strict=strict), scores.evals, *best_by(scores.fitness))


def examine(
    problem: Problem, ledger: Ledger, x: Array, wanted: Array, pieces: int = _PIECES
) -> tuple[Fitness, Array | None, Ledger]:
    """`evaluate` for the `wanted` rows, in any places. It also gives each constraint's excess.

    A costly `f` takes the rows in so many `pieces`, and skips those with no wanted row.
    """
    ahead, count = running_count(wanted), wanted.sum(dtype=jnp.int32)
    rows = jnp.arange(len(x), dtype=jnp.int32)
    place = jnp.where(wanted, ahead - 1, count + rows - ahead)
    x = take(x, rows.at[place].set(rows, unique_indices=True)) if len(x) > 1 else x
    if not is_costly(problem):
        pieces = 1
    elif len(x) > _MOST_AT_ONCE:
        problem = situated(problem, saves_memory=True)
        pieces = max(pieces, len(x) // _MOST_AT_ONCE + 1)
    scores = scored(with_columns(problem), ledger, x, count, pieces)
    found = scores.fitness, scores.excess
    return *(take(found, place) if len(x) > 1 else found), _booked(scores, x)


def scored(
    problem: Problem, ledger: Ledger, x: Array, count: Array | int | None, pieces: int = 1
) -> Scores:
    """`evaluate` before the booking."""
    padded = count is not None or ledger.budget.evals is not None
    allowed = MAX_COUNT if ledger.budget.evals is None else ledger.budget.evals
    count = jnp.minimum(jnp.int32(len(x) if count is None else count), allowed - ledger.evals)
    if ledger.belief is not None:  # its final evaluations lie beyond the search's budget
        count = jnp.maximum(count, 0)
    noise = None
    if problem.noisy:  # the flipped key keeps these apart from the steps' seeds
        noise = Draw(fold(~ledger.key, ledger.evals), x.dtype).bits((len(x), 2))
    is_over = False if ledger.raised is None else ledger.raised
    asked = count if ledger.raised is None else jnp.where(is_over, 0, count)
    (seen, value, violation, excess), bill = caller_of(problem).assess(
        problem, x, noise, asked, pieces
    )
    if bill is not None:
        ledger = ledger.replace(raised=is_over | (bill.answered < count))
        padded, count = True, bill.answered

    value = -value if problem.maximize else value
    if problem.constraints_first and violation is not None:  # a finite value keeps a row usable
        value = jnp.where(violation > 0, jnp.finfo(x.dtype).max, value)
    usable = value < jnp.inf
    if violation is not None:
        usable &= ~jnp.isnan(violation)
        violation = jnp.minimum(violation, jnp.finfo(x.dtype).max)
    if padded:
        usable &= jnp.arange(len(x), dtype=jnp.int32) < count
    fitness = Fitness(value, violation).only(usable).excusing(situation_of(problem).leeway)
    return Scores(fitness, seen, excess, count if bill is None else count - bill.free, ledger)
