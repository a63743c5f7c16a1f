"""`run` and `resume`."""

import math
import warnings
from collections.abc import Mapping
from typing import Any, cast

import jax
import numpy as np
from jax import Array

from jaxswarm.core.algorithm import Algorithm, problem_of
from jaxswarm.core.ledger import answer_of
from jaxswarm.core.mapping import Map
from jaxswarm.core.problem import Problem
from jaxswarm.core.program import Function
from jaxswarm.core.pytree import PyTree, is_compiling, is_traced
from jaxswarm.core.result import Result, Status
from jaxswarm.core.state import S, State
from jaxswarm.drivers import pure
from jaxswarm.drivers.course import InsideTrace
from jaxswarm.drivers.each import problem_rows
from jaxswarm.drivers.keeping import Keeper
from jaxswarm.drivers.many import drive_many, is_for_python, keeper_for, resuming_many
from jaxswarm.drivers.one_run import OneRun
from jaxswarm.drivers.plan import (
    Plan,
    Record,
    Rows,
    as_problem,
    first_row,
    planned,
    replanned,
    resuming,
)
from jaxswarm.drivers.progress import Bar
from jaxswarm.drivers.python_runs import drive_python
from jaxswarm.drivers.recognition import FOREIGN, belong
from jaxswarm.drivers.scribe import Scribe
from jaxswarm.drivers.watch import Callback, Watch, oversee
from jaxswarm.storage.checkpoint import check_state
from jaxswarm.storage.files import PathLike


def run(
    algo: Algorithm[S],
    f: Problem | Function,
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
    progress: bool = False,
    max_seconds: float | None = None,
    callback: Callback | None = None,
    checkpoint: PathLike | None = None,
    workers: int | Map | None = None,
    **problem_options: Any,
) -> Result[S]:
    """Optimize `f`. Under `jit`, `vmap`, `scan` and `grad` the run is one pure program.

    Elsewhere Ctrl-C stops it. That, like any exception, has the result so far as `error.result`.

    Args:
        algo: How to search, such as `PSO()`.
        f: A `Problem`; or a function, with `lower`, `upper` and other arguments of `Problem`.
        key: A JAX random key. The same key gives the same result.
        steps, max_evals: The budget, whichever ends first; 1000 steps if neither is given.
        target: Stop at this value or a better one.
        patience: Stop after this many steps without improvement. `Auto` first tries its next stage.
        tol: Stop when more search is unlikely to gain more than this, relative to the value.
        x0: One starting point, or several on a first axis. The other agents start at random.
            With it, the bounds may be infinite or left out.
        scale: The size of a first step from `x0`: a number, or shaped like a point. It takes the
            place of the box's width. Where a bound is open, it is by default half the size of `x0`.
        history: Keep the best value and the evaluations at this many points of the budget.
        record: A function of the state, whose result is kept at the same points.
        pause_after: Stop after this many steps with the schedules untouched; see `resume`.
        progress: Show a progress bar.
        max_seconds: Stop when the call has taken this long, with `Status.STOPPED`.
        callback: Gets the result so far from time to time, and stops the run by returning true.
        checkpoint: A file to which the run is saved as it goes. The same call goes on from there.
        workers: For a Python `f`: so many processes, -1 for one on each core, or a `map`.

    Example:
        >>> import jaxswarm as js
        >>> f = lambda x: ((x - 1.5) ** 2).sum()
        >>> result = js.run(js.PSO(), f, jax.random.key(0), lower=-5, upper=5, dim=3)
        >>> bool(result.value < 1e-6)
        True
    """
    watch = Watch(progress, max_seconds, callback, checkpoint, workers)
    problem = as_problem(f, problem_options, x0)
    plan = planned(
        algo,
        problem,
        key,
        steps=steps,
        max_evals=max_evals,
        target=target,
        patience=patience,
        tol=tol,
        x0=x0,
        scale=scale,
        history=history,
        record=record,
        pause_after=pause_after,
    )
    keeper = keeper_for(watch, algo, problem, plan, {})
    if isinstance(keeper, Keeper) and (stored := keeper.stored()):
        plan = resuming(plan, *stored)
    return _drive(plan, watch, keeper)


def resume(
    algo: Algorithm[S],
    problem: Problem,
    state: S,
    *,
    steps: int | None = None,
    max_evals: int | None = None,
    args: PyTree = None,
    each: Mapping[str, PyTree] | None = None,
    record: Record | None = None,
    pause_after: int | None = None,
    progress: bool = False,
    max_seconds: float | None = None,
    callback: Callback | None = None,
    workers: int | Map | None = None,
) -> Result[S]:
    """Go on from a state, to the end that the unbroken run would have reached.

    The state holds the budget, the stopping rules and the history. A batch of states is resumed as
    a batch. The arguments that are not named here are those of `run`.

    Args:
        steps, max_evals: A new total budget, which includes what has been used. It takes the place
            of the whole old one, and the schedules follow it from here on.
        args, each: Those that `run_many` was given, for a batch of states.
        record: It must be given again if the run had one.
        pause_after: It counts from here.

    Example:
        >>> import jaxswarm as js
        >>> algo, problem = js.PSO(), js.problems.sphere(5)
        >>> first = js.run(algo, problem, jax.random.key(0), steps=10)
        >>> int(js.resume(algo, problem, first.state, steps=30).steps)
        30
    """
    check_state("state", state)
    watch, batch = (
        Watch(progress, max_seconds, callback, None, workers),
        np.shape(state.ledger.steps),
    )
    options: Any = {
        "steps": steps,
        "max_evals": max_evals,
        "record": record,
        "pause_after": pause_after,
    }
    problem = problem_of(problem, state)
    if not batch:
        if args is not None or each is not None:
            raise ValueError(
                "args and each have a row for each state of a batch, but this is one state"
            )
        plan, total = replanned(algo, problem, state, **options)
        result = _drive(resuming(plan, state, total), watch)
    else:
        runs = math.prod(batch)
        states = _reshaped(state, batch, (runs,))
        problem, rows = problem_rows(
            problem, _reshaped(args, batch, (runs,)), _reshaped(each, batch, (runs,)), runs
        )
        plan, total = replanned(algo, problem, first_row(states), **options)
        _warn_if_foreign(plan, rows, states)
        flat = drive_many(*resuming_many(plan, rows, states, total), watch)
        result = _reshaped(flat, (runs,), batch)
    _warn_if_idle(state, result)
    return result


def _reshaped(tree: PyTree, old: tuple[int, ...], new: tuple[int, ...]) -> PyTree:
    if old == new:
        return tree
    return jax.tree.map(lambda leaf: leaf.reshape(new + leaf.shape[len(old) :]), tree)


def _warn_if_foreign(plan: Plan, rows: Rows, states: State) -> None:
    problem = plan.problem
    if problem.host or problem.noisy or is_traced((plan, rows, states)) or is_compiling():
        return
    if not np.all(belong(problem, rows, *answer_of(states.ledger))):
        warnings.warn(FOREIGN.format("resume"), stacklevel=3)


def _warn_if_idle(before: State, result: Result) -> None:
    if is_traced(result) or not np.array_equal(before.ledger.steps, result.steps):
        return
    endings = {Status(code) for code in np.unique(result.status).tolist()}
    if not endings & {Status.PAUSED, Status.STOPPED}:
        advice = ". A larger steps= or max_evals= extends a budget that is used up"
        warnings.warn(
            f"resume did nothing: the run has already finished ({min(endings).name}){advice}",
            stacklevel=3,
        )


def _drive(plan: Plan, watch: Watch, keeper: Keeper | Scribe | None = None) -> Result:
    try:
        if not pure.is_needed(plan, None, watch):
            if is_for_python(plan, watch):
                return drive_python(plan, {}, watch, cast(Scribe | None, keeper))
            bar = Bar(100, "%", plan.problem.sign, 1) if watch.progress else None
            return oversee(OneRun(plan), watch, cast(Keeper | None, keeper), bar)
    except InsideTrace:
        watch.refuse()
    return pure.solve(plan, watch.progress)
