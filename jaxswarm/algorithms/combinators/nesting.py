"""Running one algorithm inside another. The inner one has its own ledger, clock and best point."""

import jax.numpy as jnp
from jax import Array

from jaxswarm.core import relaxing
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.ledger import Budget, Ledger, charged
from jaxswarm.core.life import advance, begin, launch
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.core.state import S, State

CONFIRMATIONS = 3  # independent populations that must settle on the best value, to meet `tol`


class Combinator(Algorithm[S]):
    """An algorithm whose state holds those of others, each with a part of the budget."""

    DIVERGES = True
    _can_relax = False
    _has_even_steps = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.schedule_steps is not None:
            raise ValueError("schedule_steps belongs to the algorithms inside: give it to them")

    def redistributed(self, problem: Problem, state: S) -> S:
        """The state with new budgets inside, after its own has changed."""
        raise NotImplementedError


def with_budget(algo: Algorithm[S], problem: Problem, state: S, total: Budget) -> S:
    """The state with another total of steps and evaluations. Its other stopping rules stay."""
    budget = state.ledger.budget.replace(
        steps=total.steps, evals=total.evals, reserve=total.reserve
    )
    ledger = state.ledger.replace(budget=budget)
    if (belief := ledger.belief) is not None:
        ledger = ledger.replace(belief=belief.replace(concluded=belief.concluded & ledger.finished))
    state = state.replace(ledger=ledger)
    return algo.redistributed(problem, state) if isinstance(algo, Combinator) else state


def granted(algo: Algorithm[S], problem: Problem, inner: S, more: Budget) -> S:
    """The inner state, allowed `more` beyond what it has used."""
    evals = None if more.evals is None else inner.ledger.evals + more.evals
    return with_budget(algo, problem, inner, Budget(inner.ledger.steps + more.steps, evals))


def prolonged(algo: Algorithm[S], problem: Problem, inner: S, left: Budget) -> S:
    """The inner state, allowed at least one more whole step, as far as that much is `left`."""
    own = inner.ledger
    steps, evals = jnp.maximum(own.budget.steps, own.steps + jnp.minimum(left.steps, 1)), None
    if own.budget.evals is not None and left.evals is not None:
        more = jnp.minimum(left.evals, algo.most_evals_per_step(problem.dim))
        evals = jnp.maximum(own.budget.evals, own.evals + more)
    return with_budget(algo, problem, inner, Budget(steps, evals))


def converged_if(condition: Array, inner: S) -> S:
    return inner.replace(ledger=inner.ledger.replace(converged=inner.ledger.converged | condition))


def checked_inner(algo: object) -> None:
    if not isinstance(algo, Algorithm):
        raise TypeError(f"expected an algorithm object such as jaxswarm.PSO(), not {algo!r}")


def budget_left(outer: Ledger, until: Array | None = None, patience: Array | None = None) -> Budget:
    """What remains of the outer budget, up to the share `until` of it."""

    def left(allowed: Array, used: Array) -> Array:
        if until is not None:
            part = jnp.minimum(jnp.round(until * allowed.astype(until.dtype)), 2.0**31 - 128)
            allowed = jnp.minimum(part.astype(jnp.int32), allowed)
        return jnp.maximum(allowed - used, 0)

    evals = None if outer.budget.evals is None else left(outer.budget.evals, outer.evals)
    return Budget(left(outer.budget.steps, outer.steps), evals, None, patience)


def adopt(
    algo: Algorithm[S], problem: Problem, first: State, draw: Draw, budget: Budget
) -> tuple[Ledger, S]:
    """Start `algo` on the population that the outer algorithm has already evaluated."""
    outer = first.ledger
    if budget.evals is not None:
        budget = budget.replace(evals=budget.evals + outer.evals)
    ledger = Ledger.blank(type(algo).__name__, problem, draw.bits((2,)), budget)
    ledger = _absorb(ledger, outer, outer.evals)
    inner = begin(algo, problem, first.replace(ledger=ledger), draw)
    if inner.ledger.evals is ledger.evals:  # most algorithms evaluate nothing as they start
        return outer, inner
    return _absorb(outer, inner.ledger, inner.ledger.evals - ledger.evals), inner


def relaunch(
    algo: Algorithm[S],
    problem: Problem,
    outer: Ledger,
    draw: Draw,
    budget: Budget,
    x0: Array | None,
) -> tuple[Ledger, S]:
    """Start `algo` on a new population."""
    inner = launch(algo, problem, draw.bits((2,)), budget, x0)
    return _absorb(outer, inner.ledger, inner.ledger.evals), inner


def step_inside(algo: Algorithm[S], problem: Problem, outer: Ledger, inner: S) -> tuple[Ledger, S]:
    moved = advance(algo, problem, inner)
    outer = relaxing.waiting(outer, inner.ledger)
    return _absorb(outer, moved.ledger, moved.ledger.evals - inner.ledger.evals), moved


def _absorb(ledger: Ledger, other: Ledger, evals: Array) -> Ledger:
    ledger = charged(ledger, evals, other.best, other.best_x, other.best_point)
    return ledger.replace(raised=other.raised)
