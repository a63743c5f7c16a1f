"""Many runs at once, in the way that suits the machine."""

import dataclasses
import inspect
from collections.abc import Mapping, Sequence
from typing import Any, cast

import jax
import numpy as np
from jax import Array

from jaxswarm.backends.devices import across_processes, is_local
from jaxswarm.backends.sizes import accelerator_block, cpu_block
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.callers import caller_of
from jaxswarm.core.ledger import Budget
from jaxswarm.core.limits import whole
from jaxswarm.core.mapping import Map
from jaxswarm.core.problem import Problem, has_shape, with_args
from jaxswarm.core.program import Function
from jaxswarm.core.pytree import PyTree, as_array
from jaxswarm.core.random import key_words
from jaxswarm.core.result import Result
from jaxswarm.core.start import Start
from jaxswarm.core.state import State
from jaxswarm.drivers import pure
from jaxswarm.drivers.block_programs import for_legs
from jaxswarm.drivers.blocks import Blocks
from jaxswarm.drivers.course import InsideTrace
from jaxswarm.drivers.each import (
    check_rows,
    checked_each,
    first_of,
    pointing_to_each,
    problem_rows,
    start_rows,
)
from jaxswarm.drivers.identity import identity_of
from jaxswarm.drivers.keeping import Keeper
from jaxswarm.drivers.plan import (
    Plan,
    Rows,
    as_problem,
    first_row,
    later,
    planned,
    resuming,
    rows_at,
)
from jaxswarm.drivers.progress import Bar
from jaxswarm.drivers.python_runs import drive_python
from jaxswarm.drivers.scribe import Scribe, scribe_of
from jaxswarm.drivers.watch import Callback, Watch, oversee
from jaxswarm.storage.files import PathLike

_PLANNING = inspect.signature(planned).parameters


def run_many(
    algo: Algorithm,
    problem: Problem | Function,
    keys: Array,
    *,
    args: PyTree = None,
    each: Mapping[str, PyTree] | None = None,
    keep_state: bool = True,
    block: int | None = None,
    devices: Sequence[Any] | None = None,
    progress: bool = False,
    max_seconds: float | None = None,
    callback: Callback | None = None,
    checkpoint: PathLike | None = None,
    workers: int | Map | None = None,
    **options: Any,
) -> Result:
    """What `jax.vmap` of `run` over `keys` gives, only faster and in less memory.

    On a CPU the runs go in blocks that fit the cache, on every core. With several devices, in
    this process or across `jax.distributed`, each takes a share, and each process gets it all.

    Args:
        algo: A coefficient may be an array with one value for each key, which sweeps it.
        problem: As for `run`.
        keys: One key for each run, such as `jax.random.split(key, 256)`.
        args: Replaces the problem's `args`, with one row for each key.
        each: A dict of `lower`, `upper`, `x0`, `scale` or `target`, with one row for each key.
        keep_state: False leaves out `result.state`, which is most of a result's size.
        block: How many runs a core or device does together. The default is usually best.
        devices: Where to run; all devices by default.
        progress: Show a progress bar.
        max_seconds, callback, checkpoint: As for `run`, but for the whole batch. With any of them
            the runs go side by side, so all their states are in memory at once.
        workers: As for `run`. The runs share them.
        **options: Any other argument of `run`.

    Example:
        >>> import jaxswarm as js
        >>> keys = jax.random.split(jax.random.key(0), 20)
        >>> sweep = js.PSO(inertia=np.linspace(0.3, 0.9, 20))
        >>> js.run_many(sweep, js.problems.sphere(5), keys, steps=50).value.shape
        (20,)
    """
    watch = Watch(progress, max_seconds, callback, checkpoint, workers)
    words = key_words(keys, "keys")
    if words.ndim != 2 or not len(words):
        raise ValueError("keys must be a vector of keys, such as jax.random.split(key, 256)")
    swept = {name: leaf for name, leaf in rows_at(".algo", algo).items() if np.ndim(leaf)}
    check_rows("a swept coefficient", swept, runs := len(words))
    own = checked_each(each, runs)
    if twice := {name for name in own if options.get(name) is not None}:
        raise TypeError(f"{min(twice)} is given twice: as an argument, and in each")
    first = first_of(own)
    planning = {name: (options | first)[name] for name in (options | first).keys() & _PLANNING}
    options = {name: option for name, option in options.items() if name not in _PLANNING}
    walls = {name: first[name] for name in first.keys() & {"lower", "upper"}}
    if isinstance(problem, Problem):
        problem = (
            problem
            if has_shape(problem) or not walls or "x0" in planning
            else problem.replace(**walls)
        )
        walls = {}
    problem = as_problem(problem, options | walls, planning.get("x0"))
    problem, rows = problem_rows(problem, args, each, runs)
    algo_of_first = jax.tree.map(lambda leaf: first_row(leaf) if np.ndim(leaf) else leaf, algo)
    with pointing_to_each(problem, runs):
        plan = planned(algo_of_first, problem, first_row(words), **planning)
    rows |= start_rows(problem, cast(Start, plan.opening), own, rows, runs)
    rows |= {name: as_array(leaf, problem.dtype) for name, leaf in swept.items()}
    rows[".opening.words"] = words
    block = None if block is None else min(whole("block", block), len(words))

    problem = problem if args is None else with_args(problem, args)
    keeper = keeper_for(watch, algo, problem, plan, rows)
    if isinstance(keeper, Keeper) and (stored := keeper.stored()):
        rows = for_legs(rows)
        plan, rows = resuming_many(plan, rows, *stored)
    return drive_many(
        plan, rows, watch, keeper, block=block, devices=devices, keep_state=keep_state
    )


def is_for_python(plan: Plan, watch: Watch) -> bool:
    if caller_of(plan.problem).compiled and watch.workers not in (None, 1):
        raise ValueError("workers spreads the calls of a Python f: set host=True, or leave it out")
    return not caller_of(plan.problem).compiled


def keeper_for(
    watch: Watch, algo: Algorithm, problem: Problem, plan: Plan, rows: Rows
) -> Keeper | Scribe | None:
    """What looks after the checkpoint. `algo` and `problem` are those of the whole batch."""
    if watch.checkpoint is None or pure.is_needed(plan, rows, watch):
        return None
    identity = identity_of(algo, problem, plan, rows)
    if is_for_python(plan, watch):
        return scribe_of(watch.checkpoint, problem, identity)
    return Keeper(watch.checkpoint, plan, identity)


def resuming_many(plan: Plan, rows: Rows, states: State, total: Budget | None) -> tuple[Plan, Rows]:
    """The plan and the rows that go on from a batch of states."""
    own = rows_at(".opening.state", states) | {
        ".pause_at": later(states.ledger.steps, plan.pause_at)
    }
    return resuming(plan, first_row(states), total), rows | own


def drive_many(
    plan: Plan,
    rows: Rows,
    watch: Watch,
    keeper: Keeper | Scribe | None = None,
    *,
    block: int | None = None,
    devices: Sequence[Any] | None = None,
    keep_state: bool = True,
) -> Result:
    """Run a batch, in whichever way is open to it."""
    is_chosen, devices = devices is not None, list(jax.devices() if devices is None else devices)
    if not devices:
        raise ValueError("devices must name at least one device")
    runs = len(next(iter(rows.values())))

    def shown(result: Result) -> Result:
        return result if keep_state else result.replace(state=None)

    if (callback := watch.callback) is not None:
        watch = dataclasses.replace(watch, callback=lambda result: callback(shown(result)))

    def in_blocks(rows: Rows, devices: list[Any]) -> Result:
        home = devices[0] if is_chosen else None
        options: Any = {"block": block, "keep_state": keep_state, "home": home}
        if is_for_python(plan, watch):
            return shown(drive_python(plan, rows, watch, cast(Scribe | None, keeper), **options))
        blocks = Blocks(plan, rows, devices=devices, watched=bool(watch.asked), **options)
        bar = Bar(runs, "runs", plan.problem.sign, len(blocks.courses)) if watch.progress else None
        return shown(oversee(blocks, watch, cast(Keeper | None, keeper), bar))

    try:
        if not pure.is_needed(plan, rows, watch):
            if all(map(is_local, devices)):
                return in_blocks(rows, devices)
            dataclasses.replace(watch, max_seconds=None, workers=None).refuse("across processes")
            return across_processes(
                lambda numbers, local: in_blocks(
                    {name: leaf[numbers] for name, leaf in rows.items()}, local
                ),
                runs,
                devices,
            )
    except InsideTrace:
        watch.refuse()
    if watch.progress:
        block = runs
    elif block is None and devices[0].platform == "cpu":
        block = 1 if plan.algo.DIVERGES else cpu_block(plan.coordinates, runs, 1)
    elif block is None:
        block = accelerator_block(plan.algo.size(plan.problem.dim), plan.problem.dim, runs)
    return pure.solve_many(plan, rows, block, keep_state, watch.progress)
