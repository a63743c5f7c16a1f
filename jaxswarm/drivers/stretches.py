"""The two compiled programs of a run: one opens it, and one takes it a leg further.

A run takes no step past its end, whatever the others of its batch do. So no result depends on where
a leg, or a stretch within it, ends.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.combinators.nesting import with_budget
from jaxswarm.algorithms.combinators.relay import RelayState, Stage, stages_of
from jaxswarm.backends import lanes, loops
from jaxswarm.core import history as histories
from jaxswarm.core.algorithm import Start, State, advance, initial
from jaxswarm.core.batching import any_seed, where_due
from jaxswarm.core.callers import caller_of
from jaxswarm.core.history import History
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.platforms import by_platform, tracing_for_cpu
from jaxswarm.core.pytree import Node, is_key, select
from jaxswarm.core.result import Result, result_of
from jaxswarm.drivers.plan import Plan, Resumption, with_history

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
    with tracing_for_cpu(plan.on_cpu):
        state = caller_of(plan.problem).batchable(initial)(plan.algo, plan.problem, plan.opening)
    if plan.points is not None:
        state = with_history(state, histories.begun(_entry(plan, state), plan.points))
    return _strongly_typed(state)


def _by_platform(plan: Plan, cpu: Callable[[], State], accelerator: Callable[[], State]) -> State:
    with tracing_for_cpu(plan.on_cpu):
        return by_platform(cpu, accelerator)


def _begun(plan: Plan) -> State:
    step = step_program(plan, _first_state.eval_shape(plan))
    if not lanes.suits(step, plan, plan.coordinates):
        return _first_state(plan)
    return _by_platform(
        plan, lambda: lanes.applied(step, _first_state, plan), lambda: _first_state(plan)
    )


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


def _is_going(context: _Context, state: State) -> Array:
    ledger, leg, algo = state.ledger, context.leg, context.plan.algo
    going = _wants_more(context.plan, ledger)
    if isinstance(algo, Stage):
        going &= algo.is_next(cast(RelayState, state))
    if leg.steps is not None:
        going &= ledger.steps - context.first_step < leg.steps
    return going if leg.share is None else going & (ledger.progress < leg.share)


@jax.jit
def _is_wanted(context: _Context, state: State) -> Array:
    wanted = any_seed(_is_going(context, state))
    if context.leg.evals is None:
        return wanted
    return wanted & ~any_seed(state.ledger.evals - context.first_evals >= context.leg.evals)


@jax.jit
def _stepped(plan: Plan, state: State) -> State:
    """The state one step later, with that step in its history."""
    with tracing_for_cpu(plan.on_cpu):
        state = advance(plan.algo, plan.problem, state)
    ledger = state.ledger
    if ledger.history is None:
        return state
    return with_history(
        state, histories.written(ledger.history, _entry(plan, state), ledger.progress)
    )


def _in_stages(plan: Plan) -> list[Plan]:
    return [plan.replace(algo=stage) for stage in stages_of(plan.algo, plan.problem.dim)] or [plan]


def step_program(plan: Plan, state: State) -> Any:
    """The jaxpr of a step of each stage, by which it is decided how to run them."""
    with jax.disable_jit(False):
        steps = jax.make_jaxpr(lambda plans, state: [_stepped(one, state) for one in plans])
        return steps(_in_stages(plan.under_way()), state)


@jax.jit
def _wanted_turn(context: _Context, state: State) -> State:
    return where_due(_is_going(context, state), _stepped(context.plan, state), state)


@jax.jit
def _any_turn(context: _Context, state: State) -> State:
    return select(_is_going(context, state), _stepped(context.plan, state), state)


def _looped(context: _Context, state: State, coordinates: int) -> State:
    plan, wanted = context.plan, partial(_is_wanted, context)
    step = step_program(plan, state)
    in_lanes, is_cheap = lanes.suits(step, plan, coordinates), loops.is_cheap(step.jaxpr, plan)

    def guarded() -> State:
        return loops.guarded(wanted, partial(_wanted_turn, context), state)

    def on_cpu() -> State:
        if not in_lanes:
            return guarded()
        return lanes.looped(step, _is_wanted, _wanted_turn, context, state)

    def straight() -> State:
        return loops.straight(
            wanted, partial(_any_turn, context), state, loops.unrolling(step.jaxpr)
        )

    if not (in_lanes or is_cheap):
        return guarded()
    return _by_platform(plan, on_cpu, straight if is_cheap else guarded)


def _after_leg(plan: Plan, state: State, leg: Leg) -> State:
    start = state.ledger
    for stage in _in_stages(plan):
        state = _looped(_Context(stage, leg, start.steps, start.evals), state, plan.coordinates)
    return state


@jax.jit
def continued(plan: Plan, state: State, leg: Leg) -> Reached:
    ended = caller_of(plan.problem).batchable(_after_leg)(plan, state, leg)
    return _reached(plan, ended, state.ledger)
