"""The two compiled programs of a run: one opens it, and one takes it a leg further.

A leg is made of stretches, whose trip count XLA knows, so a GPU does not wait for the host inside
one. A step is skipped once no run wants it. So no result depends on where a stretch or a leg ends,
and `f` is never evaluated for a step past the end.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.algorithms.combinators.nesting import with_budget
from jaxswarm.backends import lanes
from jaxswarm.core import history as histories
from jaxswarm.core.algorithm import Start, State, advance, initial
from jaxswarm.core.batching import any_seed, where_due
from jaxswarm.core.callers import caller_of
from jaxswarm.core.history import History
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.pytree import Node, is_key
from jaxswarm.core.result import Result, result_of
from jaxswarm.drivers.plan import Plan, Resumption, with_history

T = TypeVar("T")

STRETCH = 16  # steps
WHOLE_BUDGET = 10**6  # in the units of a tally


class Leg(NamedTuple):
    """How far one call may go, where not to the end or the pause. A limit of None costs nothing."""

    steps: Any = None
    evals: Any = None  # it ends for all runs when any has used this many
    share: Any = None  # of the budget, counted from the start of the run


class Reached(NamedTuple):
    result: Result
    # One array, for one transfer: whether the run wants more, the steps and the evaluations of this
    # leg, and how much of the budget is gone.
    tally: Array


class _Context(Node):
    plan: Plan
    leg: Leg
    first_step: Array
    first_evals: Array


def _entry(plan: Plan, state: State) -> History:
    record = None if plan.record is None else plan.record(with_history(state, None))
    return History(plan.problem.sign * state.ledger.best.value, state.ledger.evals, record)


def _strongly_typed(state: State) -> State:
    """Or the next leg would be compiled again, for types that differ only in that."""
    return jax.tree.map(
        lambda leaf: leaf if is_key(leaf) else jnp.asarray(leaf, jnp.result_type(leaf)), state
    )


def _wants_more(plan: Plan, ledger: Ledger) -> Array:
    return ~ledger.finished & (ledger.steps < plan.pause_at)


def _reached(plan: Plan, state: State, before: Ledger) -> Reached:
    ledger = state.ledger
    used = jnp.where(ledger.finished, 1, ledger.progress) * WHOLE_BUDGET
    tally = (
        _wants_more(plan, ledger),
        ledger.steps - before.steps,
        ledger.evals - before.evals,
        used,
    )
    result = result_of(plan.problem, _strongly_typed(state))
    return Reached(result, jnp.stack([entry.astype(jnp.int32) for entry in tally]))


@jax.jit
def _first_state(plan: Plan) -> State:
    assert isinstance(plan.opening, Start)
    state = caller_of(plan.problem).batchable(initial)(plan.algo, plan.problem, plan.opening)
    if plan.points is not None:
        state = with_history(state, histories.begun(_entry(plan, state), plan.points))
    return _strongly_typed(state)


def _begun(plan: Plan) -> State:
    step = step_program(plan, _first_state.eval_shape(plan))
    if not lanes.suits(step, plan, plan.coordinates):
        return _first_state(plan)
    return lanes.applied(step, _first_state, plan)


def _resumed(plan: Plan, resumption: Resumption) -> State:
    if resumption.total is None:
        return resumption.state
    before = resumption.state.ledger
    state = with_budget(plan.algo, plan.problem, resumption.state, resumption.total)
    if before.history is None:
        return state
    return with_history(
        state, histories.respaced(before.history, before.progress, state.ledger.progress)
    )


@jax.jit
def opened(plan: Plan) -> Reached:
    opening = plan.opening
    assert opening is not None
    state = _begun(plan) if isinstance(opening, Start) else _resumed(plan, opening)
    return _reached(plan, state, state.ledger)


def _is_going(context: _Context, ledger: Ledger) -> Array:
    going, leg = _wants_more(context.plan, ledger), context.leg
    if leg.steps is not None:
        going &= ledger.steps - context.first_step < leg.steps
    return going if leg.share is None else going & (ledger.progress < leg.share)


@jax.jit
def _is_wanted(context: _Context, state: State) -> Array:
    wanted = any_seed(_is_going(context, state.ledger))
    if context.leg.evals is None:
        return wanted
    return wanted & ~any_seed(state.ledger.evals - context.first_evals >= context.leg.evals)


@jax.jit
def _stepped(plan: Plan, state: State) -> State:
    """The state one step later, with that step in its history."""
    state = advance(plan.algo, plan.problem, state)
    ledger = state.ledger
    if ledger.history is None:
        return state
    return with_history(
        state, histories.written(ledger.history, _entry(plan, state), ledger.progress)
    )


def step_program(plan: Plan, state: State) -> Any:
    """The jaxpr of one step, by which it is decided how to run a batch."""
    return jax.make_jaxpr(_stepped)(plan.under_way(), state)


@jax.jit
def _turn(context: _Context, state: State) -> State:
    return where_due(_is_going(context, state.ledger), _stepped(context.plan, state), state)


def _in_stretches(is_wanted: Callable[[T], Array], turn: Callable[[T], T], state: T) -> T:
    def turn_if_wanted(_: Array, state: T) -> T:
        return lax.cond(is_wanted(state), turn, lambda state: state, state)

    return lax.while_loop(
        is_wanted, lambda state: lax.fori_loop(0, STRETCH, turn_if_wanted, state), state
    )


def _after_leg(plan: Plan, state: State, leg: Leg) -> State:
    context = _Context(plan, leg, state.ledger.steps, state.ledger.evals)
    step = step_program(plan, state)
    if lanes.suits(step, plan, plan.coordinates):
        return lanes.looped(step, _in_stretches, _is_wanted, _turn, context, state)
    return _in_stretches(partial(_is_wanted, context), partial(_turn, context), state)


@jax.jit
def continued(plan: Plan, state: State, leg: Leg) -> Reached:
    ended = caller_of(plan.problem).batchable(_after_leg)(plan, state, leg)
    return _reached(plan, ended, state.ledger)
