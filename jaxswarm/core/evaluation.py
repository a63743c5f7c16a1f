"""The one door to the objective."""

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.callers import caller_of
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import Ledger, charged
from jaxswarm.core.limits import MAX_COUNT
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import take
from jaxswarm.core.random import Draw, fold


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
    fitness, seen, count, ledger = scored(problem, ledger, x, count, sparse)
    return fitness, charged(ledger, count, *take((fitness, x, seen), fitness.argbest()))


def scored(
    problem: Problem, ledger: Ledger, x: Array, count: Array | int | None, sparse: bool = False
) -> tuple[Fitness, Array | None, Array, Ledger]:
    """`evaluate` before the booking. It also gives the rows as `f` saw them, and their count."""
    padded = count is not None or ledger.budget.evals is not None
    allowed = MAX_COUNT if ledger.budget.evals is None else ledger.budget.evals
    count = jnp.minimum(jnp.int32(len(x) if count is None else count), allowed - ledger.evals)
    if ledger.belief is not None:  # its final evaluations lie beyond the search's budget
        count = jnp.maximum(count, 0)
    noise = None
    if problem.noisy:  # the flipped key keeps these apart from the steps' seeds
        noise = Draw(fold(~ledger.key, ledger.evals), x.dtype).bits((len(x), 2))
    caller = caller_of(problem)
    assess = caller.assess_sparse if sparse else caller.assess
    is_over = False if ledger.raised is None else ledger.raised
    (seen, value, violation), answered = assess(
        problem, x, noise, count if ledger.raised is None else jnp.where(is_over, 0, count)
    )
    if answered is not None:
        padded, count, ledger = True, answered, ledger.replace(raised=is_over | (answered < count))

    value = -value if problem.maximize else value
    if problem.constraints_first and violation is not None:  # a finite value keeps a row usable
        value = jnp.where(violation > 0, jnp.finfo(x.dtype).max, value)
    usable = value < jnp.inf
    if violation is not None:
        usable &= ~jnp.isnan(violation)
        violation = jnp.minimum(violation, jnp.finfo(x.dtype).max)
    if padded:
        usable &= jnp.arange(len(x), dtype=jnp.int32) < count
    return Fitness(value, violation).only(usable), seen, count, ledger
