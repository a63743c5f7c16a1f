"""The two compiled programs of a run: one opens it, and one takes it a leg further.

A run takes no step past its end, whatever the others of its batch do. So no result depends on where
a leg, or a stretch within it, ends.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.combinators.nesting import with_budget
from jaxswarm.algorithms.combinators.stages import Stage, Staged, next_stage, route_of, stages_of
from jaxswarm.backends import lanes, loops
from jaxswarm.core import history as histories
from jaxswarm.core.batching import any_seed, where_due
from jaxswarm.core.callers import caller_of
from jaxswarm.core.history import History
from jaxswarm.core.ledger import Ledger, best_value, is_concluding
from jaxswarm.core.life import advance, concluded, initial, judged
from jaxswarm.core.platforms import by_platform, tracing_for_cpu
from jaxswarm.core.pytree import Node, name_of, select
from jaxswarm.core.result import Result, result_of
from jaxswarm.core.start import Start
from jaxswarm.core.state import State
from jaxswarm.drivers.plan import Plan, Resumption, with_history

WHOLE_BUDGET = 10**6  # in the units of a tally
CONCLUDING = 2


class Leg(NamedTuple):
    """How far one call may go, where not to the end or the pause. A limit of None costs nothing."""

    steps: Any = None
    evals: Any = None  # it ends for all runs when any has used this many
    share: Any = None  # of the budget, counted from the start of the run


class Reached(NamedTuple):
    result: Result
    # One array, for one transfer: whether the run wants more (or is `CONCLUDING`), the steps and
    # the evaluations of this leg, how much of the budget is gone, and the stage that is next.
    tally: Array


class _Context(Node):
    plan: Plan
    leg: Leg
    first_step: Array
    first_evals: Array


def _entry(plan: Plan, state: State) -> History:
    record = None if plan.record is None else plan.record(with_history(state, None))
    return History(best_value(plan.problem, state.ledger), state.ledger.evals, record)


def strongly_typed(state: State) -> State:
    """Or the next leg would be compiled again, for types that differ only in that."""

    def strong(leaf: Any) -> Array:
        is_strong = isinstance(leaf, Array) and not jax.typeof(leaf).weak_type
        return leaf if is_strong else jnp.asarray(leaf, jnp.result_type(leaf))

    return jax.tree.map(strong, state)


def _wants_more(plan: Plan, ledger: Ledger) -> Array:
    return ~ledger.finished & (ledger.steps < plan.pause_at)


def tally_of(plan: Plan, state: State, before: Ledger) -> Array:
    ledger = state.ledger
    tally = (
        jnp.where(is_concluding(ledger), CONCLUDING, _wants_more(plan, ledger).astype(jnp.int32)),
        ledger.steps - before.steps,
        ledger.evals - before.evals,
        jnp.where(ledger.finished, 1, ledger.progress) * WHOLE_BUDGET,
        next_stage(state, plan.algo.index if isinstance(plan.algo, Stage) else None),
    )
    return jnp.stack([entry.astype(jnp.int32) for entry in tally])


def _reached(plan: Plan, state: State, before: Ledger) -> Reached:
    return Reached(result_of(plan.problem, strongly_typed(state)), tally_of(plan, state, before))


def first_state(plan: Plan) -> State:
    assert isinstance(plan.opening, Start)
    with tracing_for_cpu(plan.on_cpu):
        state = caller_of(plan.problem).batchable(initial)(plan.algo, plan.problem, plan.opening)
    if plan.points is not None:
        state = with_history(state, histories.begun(_entry(plan, state), plan.points))
    return strongly_typed(state)


_first_state = jax.jit(first_state)


def _by_platform(plan: Plan, cpu: Callable[[], State], accelerator: Callable[[], State]) -> State:
    with tracing_for_cpu(plan.on_cpu):
        return by_platform(cpu, accelerator)


def _begun(plan: Plan) -> State:
    if isinstance(plan.algo, Staged):  # its handovers never suit the lanes
        return _first_state(plan)
    step = step_program(plan, _first_state.eval_shape(plan))
    if not lanes.suits(step, plan, plan.coordinates):
        return _first_state(plan)
    return _by_platform(
        plan, lambda: lanes.applied(step, _first_state, plan), lambda: _first_state(plan)
    )


def resumed(plan: Plan, resumption: Resumption) -> State:
    state = jax.tree.map_with_path(
        lambda at, leaf: jnp.zeros_like(leaf) if name_of(at).endswith("ledger.raised") else leaf,
        resumption.state,
    )
    if resumption.total is None:
        return state
    before, state = state.ledger, with_budget(plan.algo, plan.problem, state, resumption.total)
    if before.history is None:
        return state
    return with_history(
        state, histories.respaced(before.history, before.progress, state.ledger.progress)
    )


@jax.jit
def opened(plan: Plan) -> Reached:
    opening = plan.opening
    assert opening is not None
    state = _begun(plan) if isinstance(opening, Start) else resumed(plan, opening)
    return _reached(plan, state, state.ledger)


def _is_going(context: _Context, state: State) -> Array:
    ledger, leg, algo = state.ledger, context.leg, context.plan.algo
    going = _wants_more(context.plan, ledger)
    if isinstance(algo, Stage):
        going &= next_stage(state) == algo.index
    if leg.steps is not None:
        going &= ledger.steps - context.first_step < leg.steps
    return going if leg.share is None else going & (ledger.progress < leg.share)


@jax.jit
def _is_wanted(context: _Context, state: State) -> Array:
    wanted = any_seed(_is_going(context, state))
    if context.leg.evals is None:
        return wanted
    return wanted & ~any_seed(state.ledger.evals - context.first_evals >= context.leg.evals)


def stepped(plan: Plan, state: State) -> State:
    """The state one step later, with that step in its history."""
    with tracing_for_cpu(plan.on_cpu):
        state = judged(plan.algo, plan.problem, advance(plan.algo, plan.problem, state))
    return _noted(plan, state)


def ended(plan: Plan, state: State) -> State:
    """A noisy run that has finished gets its final evaluations, and its history their result."""
    if state.ledger.belief is None:
        return state
    with tracing_for_cpu(plan.on_cpu):
        return _noted(plan, concluded(plan.problem, state))


def _noted(plan: Plan, state: State) -> State:
    ledger = state.ledger
    if ledger.history is None:
        return state
    return with_history(
        state, histories.written(ledger.history, _entry(plan, state), ledger.progress)
    )


_stepped = jax.jit(stepped)


def in_stages(plan: Plan) -> list[Plan]:
    return [plan.replace(algo=stage) for stage in stages_of(plan.algo, plan.problem)] or [plan]


def step_program(plan: Plan, state: State) -> Any:
    """The jaxpr of a step of each stage, by which it is decided how to run them."""
    with jax.disable_jit(False):
        steps = jax.make_jaxpr(lambda plans, state: [_stepped(one, state) for one in plans])
        return steps(in_stages(plan.under_way()), state)


@jax.jit
def _wanted_turn(context: _Context, state: State) -> State:
    after = _stepped(context.plan, state)
    return after if context.plan.is_alone else where_due(_is_going(context, state), after, state)


@jax.jit
def _any_turn(context: _Context, state: State) -> State:
    return select(_is_going(context, state), _stepped(context.plan, state), state)


def _looped(context: _Context, state: State, coordinates: int) -> State:
    plan, wanted = context.plan, partial(_is_wanted, context)
    step = step_program(plan, state)
    in_lanes = lanes.suits(step, plan, coordinates)
    is_cheap = not plan.on_cpu and loops.is_cheap(step.jaxpr, plan)

    def guarded() -> State:
        return loops.guarded(wanted, partial(_wanted_turn, context), state, plan.on_cpu)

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
    whole, stages = _Context(plan, leg, state.ledger.steps, state.ledger.evals), in_stages(plan)
    route = route_of(state) if len(stages) > 1 else (0,)

    def through_the_stages(state: State) -> State:
        for index in dict.fromkeys(route):
            state = _looped(whole.replace(plan=stages[index]), state, plan.coordinates)
        return state

    if len(route) == len(stages):
        return ended(plan, through_the_stages(state))
    # A stage with several laps is compiled once.
    return ended(plan, jax.lax.while_loop(partial(_is_wanted, whole), through_the_stages, state))


@jax.jit
def continued(plan: Plan, state: State, leg: Leg) -> Reached:
    after = caller_of(plan.problem).batchable(_after_leg)(plan, state, leg)
    return _reached(plan, after, state.ledger)
