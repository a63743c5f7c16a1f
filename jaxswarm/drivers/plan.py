"""The checked arguments of a run, in the form that compiled code takes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.backends.devices import at_hand
from jaxswarm.core import bounds
from jaxswarm.core.algorithm import Algorithm, checked_algorithm, countable, start_of
from jaxswarm.core.callers import caller_of
from jaxswarm.core.forms import as_asked
from jaxswarm.core.history import History
from jaxswarm.core.ledger import Budget, counter
from jaxswarm.core.life import initial
from jaxswarm.core.limits import MAX_COUNT, MAX_HISTORY, whole
from jaxswarm.core.models import parts_of
from jaxswarm.core.problem import Problem, checked_problem, shaped
from jaxswarm.core.program import Function, Program, traced
from jaxswarm.core.pytree import Node, PyTree, is_traced, static
from jaxswarm.core.settling import Tolerance
from jaxswarm.core.start import Start
from jaxswarm.core.state import State

Record = Callable[[Any], PyTree]
# What differs from run to run in a batch: arrays with a row for each, by their path in a plan.
Rows = dict[str, Any]


class Resumption(Node):
    state: State
    total: Budget | None  # a new budget


class Plan(Node):
    algo: Algorithm
    problem: Problem
    record: Program | None
    pause_at: Array  # a step count
    opening: Start | Resumption | None  # None once the run is under way
    points: int | None = static(default=None)  # of the history that a new run begins
    on_cpu: bool = static(default=False)  # known to run there, so no other form need be traced
    is_alone: bool = static(default=False)  # known to be no part of a batch

    @property
    def coordinates(self) -> int:
        """How many numbers the population has."""
        return self.algo.size(self.problem.dim) * self.problem.dim

    def under_way(self) -> "Plan":
        return self.replace(opening=None, points=None)


def as_problem(f: Problem | Function, options: dict[str, Any], x0: PyTree = None) -> Problem:
    if isinstance(f, Problem):
        if options:
            raise TypeError(
                f"unexpected argument {', '.join(options)}: f is already a Problem, and"
                " problem.replace(...) changes one"
            )
        return shaped(f, x0)
    lower, upper = options.get("lower"), options.get("upper")
    if x0 is None and (lower is None or upper is None):
        raise TypeError(
            "f needs a box or a start: add lower= and upper=, or x0=, or pass a Problem"
        )
    if x0 is not None and options.get("dim") is None and options.get("like") is None:
        like = parts_of(x0, is_start=True, has_integers=options.get("integer") is not None)
        if like.carried is not None or not bounds.show_shape(lower, upper, x0):
            options = options | {"like": like}
    return Problem(f, **options)


def planned(
    algo: Algorithm,
    problem: Problem,
    key: Array,
    *,
    steps: int | None = None,
    max_evals: int | None = None,
    target: float | None = None,
    patience: int | None = None,
    tol: float | None = None,
    x0: PyTree = None,
    scale: PyTree = None,
    history: int | None = None,
    record: Record | None = None,
    pause_after: int | None = None,
) -> Plan:
    """The plan of a new run."""
    if record is not None and history is None:
        raise ValueError("record is kept at the points of the history: add history=K")
    points = None if history is None else whole("history", history, 1, MAX_HISTORY)
    budget = Budget.checked(problem, steps, max_evals, target, patience)
    if tol is not None:
        if not is_traced(tolerance := Tolerance.checked(problem.dtype, tol)) and tol < 0:
            raise ValueError(f"tol must be zero or more, not {tol}")
        budget = budget.replace(tolerance=tolerance)
    algo = checked_algorithm(algo, problem)
    start = start_of(algo, problem, key, budget, x0, scale)
    problem = caller_of(problem).prepared(problem)
    program = None
    if record is not None:
        bare = as_asked(problem, problem.constrained) if problem.host else problem
        program = _traced_record(record, _initial.eval_shape(algo, bare, start))
    return Plan(algo, problem, program, _pause(pause_after), start, points)


def replanned(
    algo: Algorithm,
    problem: Problem,
    state: State,
    *,
    steps: int | None = None,
    max_evals: int | None = None,
    record: Record | None = None,
    pause_after: int | None = None,
) -> tuple[Plan, Budget | None]:
    """The plan for `resuming` a state such as this, and its new budget if there is one."""
    algo, ledger = checked_algorithm(algo, checked_problem(problem)), state.ledger
    algo = algo._continuing(state)  # noqa: SLF001
    found = (ledger.algorithm, state.x.shape, state.x.dtype, ledger.best.violation is not None)
    shape = (algo.size(problem.dim), problem.dim)
    wanted = (type(algo).__name__, shape, problem.dtype, problem.constrained)
    if found != wanted:
        layout = "{} with a population of shape {} in {} (constraints: {})".format
        raise ValueError(f"state is from {layout(*found)}, but this is {layout(*wanted)}")
    if (record is None) != (ledger.history is None or ledger.history.record is None):
        raise ValueError("record must be given to resume if, and only if, the run had one")
    total = None
    if steps is not None or max_evals is not None:
        total = countable(algo, problem, Budget.checked(problem, steps, max_evals))
    program = None if record is None else _traced_record(record, with_history(state, None))
    plan = Plan(algo, caller_of(problem).prepared(problem), program, _pause(pause_after), None)
    return plan, total


def resuming(plan: Plan, state: State, total: Budget | None) -> Plan:
    """`plan`, but going on from `state`, from where its pause now counts."""
    pause_at = later(state.ledger.steps, plan.pause_at)
    return plan.replace(opening=Resumption(state, total), pause_at=pause_at, points=None)


def later(steps: Any, more: Any) -> Any:
    """Their sum, or the largest count there is."""
    numpy = jnp if is_traced((steps, more)) else np
    steps, more = numpy.asarray(steps), numpy.asarray(more)
    return numpy.minimum(steps, MAX_COUNT - more) + more


_initial = jax.jit(initial)


def _pause(pause_after: Any) -> Array:
    return counter("pause_after", MAX_COUNT if pause_after is None else pause_after, 0)


def _traced_record(record: Record, state: State) -> Program:
    if not callable(record):
        raise TypeError(f"record must be a function of the state, not {record!r}")
    return traced(record, state)


def with_tolerance(plan: Plan, tolerance: Tolerance) -> Plan:
    assert isinstance(plan.opening, Start)
    budget = plan.opening.budget.replace(tolerance=tolerance)
    return plan.replace(opening=plan.opening.replace(budget=budget))


def with_history(state: Any, history: History | None) -> Any:
    return state.replace(ledger=state.ledger.replace(history=history))


def rows_at(place: str, tree: PyTree) -> Rows:
    """The leaves of `tree`, named as the part of a plan at `place`."""
    return {place + jax.tree_util.keystr(at): leaf for at, leaf in jax.tree.leaves_with_path(tree)}


def with_row(plan: Plan, row: Rows) -> Plan:
    """The plan of one run of a batch."""
    own = jax.tree.map_with_path(lambda at, leaf: row.get(jax.tree_util.keystr(at), leaf), plan)
    has_own_problem = any(name.startswith(".problem") for name in row)
    return own if has_own_problem else own.replace(problem=plan.problem)  # with the very same args


def first_row(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: (leaf if is_traced(leaf) else at_hand(leaf))[0], tree)
