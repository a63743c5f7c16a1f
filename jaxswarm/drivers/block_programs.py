"""Compiling the two programs that each block of a batch goes through."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from jaxswarm.algorithms.combinators.stages import Staged
from jaxswarm.backends import lanes, memory_maps, sizes
from jaxswarm.backends.compiler import Options, cpu_options, jitted_with, wide_relay_options
from jaxswarm.backends.devices import BY_RUN, WHOLE, mesh_of, on_each_device, shapes_on
from jaxswarm.backends.sharing import over_rows, part_by_part, row_by_row
from jaxswarm.backends.workers import on_threads
from jaxswarm.core import lapack
from jaxswarm.core.pytree import Node, PyTree, bytes_of, static
from jaxswarm.core.state import State
from jaxswarm.core.work import is_costly
from jaxswarm.drivers.course import Pace, check_untraced, lasting_pace
from jaxswarm.drivers.plan import Plan, Rows, with_row
from jaxswarm.drivers.stretches import Leg, Reached, continued, opened, step_program

_MANY = 8  # runs in a block


class Block(NamedTuple):
    runs: int
    in_turn: bool = False  # and not side by side
    bundle: int = 1  # so many blocks go to each device in one call

    def over(self, function: Callable[[PyTree], PyTree], rows: PyTree) -> PyTree:
        return (row_by_row if self.in_turn else over_rows)(function, rows)


class Job(Node):
    """What all the blocks share."""

    plan: Plan
    block: Block = static()
    mesh: Mesh | None = static()
    # For each leaf of the state, whether the steps will make it differ by run.
    differing: tuple[bool, ...] | None = static(default=None)

    def on_each_block(self, function: Callable[[PyTree, PyTree], PyTree]) -> Any:
        """`function(shared, rows)`, where each block of a call has its own rows."""

        def on_a_device(shared: PyTree, rows: PyTree) -> PyTree:
            return part_by_part(partial(function, shared), rows, self.block.bundle)

        return on_each_device(on_a_device, self.mesh)


def _open_block(job: Job, rows: Rows) -> Reached:
    def open_share(job: Job, rows: Rows) -> Reached:
        result, tally = job.block.over(lambda row: opened(with_row(job.plan, row)), rows)
        if job.differing is not None:
            leaves, structure = jax.tree.flatten(result.state)
            leaves = [
                jnp.broadcast_to(leaf, (job.block.runs, *leaf.shape[1:])) if differs else leaf
                for leaf, differs in zip(leaves, job.differing, strict=True)
            ]
            result = result.replace(state=jax.tree.unflatten(structure, leaves))
        return Reached(result, tally)

    return job.on_each_block(open_share)(job, rows)


def _continue_block(job: Job, rows: Rows, state: State, leg: Leg) -> Reached:
    def continue_share(shared: tuple[Plan, Leg], own: tuple[Rows, State]) -> Reached:
        plan, leg = shared
        return job.block.over(lambda one: continued(with_row(plan, one[0]), one[1], leg), own)

    return job.on_each_block(continue_share)((job.plan, leg), (rows, state))


def for_legs(rows: Rows) -> Rows:
    return {name: leaf for name, leaf in rows.items() if not name.startswith(".opening")}


class Layout(NamedTuple):
    """Where a batch runs."""

    runs: int
    threads: int
    mesh: Mesh | None
    device: Any  # the first

    @property
    def shards(self) -> int:
        return 1 if self.mesh is None else self.mesh.size

    @property
    def on_cpu(self) -> bool:
        return self.device.platform == "cpu"

    def on_one_thread(self) -> "Layout":
        return self._replace(threads=1, mesh=self.mesh and mesh_of([self.device]))


class Programs(NamedTuple):
    """`open(job, rows)` and `go_on(job, rows, state, leg)`, compiled for one size of block."""

    layout: Layout
    block: Block
    differing: tuple[bool, ...]
    open: Any
    go_on: Any
    reached: Reached  # the shapes
    pace: Pace | None = None

    @property
    def memory(self) -> int:
        """The bytes that a block needs on each device."""
        return max(sizes.memory_of(program) for program in (self.open, self.go_on))


def lowered(
    plan: Plan,
    rows: Rows,
    common: frozenset[str],
    layout: Layout,
    block: Block,
    options: Options = (),
) -> Programs:
    """The programs, not yet compiled. `rows` are those of one run; `common` ones serve a block."""
    open_, go_on = (jitted_with(program, options) for program in (_open_block, _continue_block))
    mesh, blocks = layout.mesh, layout.shards * block.bundle
    job = Job(shapes_on(plan, mesh, WHOLE), block, mesh)
    rows = {
        name: shapes_on(row, mesh, BY_RUN, (blocks * (1 if name in common else block.runs),))
        for name, row in rows.items()
    }

    def leg_from(state: PyTree) -> Any:
        under_way, leg = job.replace(plan=job.plan.under_way()), Leg(np.int32(1), np.int32(1))
        return go_on.trace(under_way, for_legs(rows), shapes_on(state, mesh, BY_RUN), leg)

    state = open_.eval_shape(job, rows).result.state
    if plan.algo.DIVERGES:  # all of it will differ, and finding that out takes long
        state = jax.tree.map(lambda s: s.update(shape=(blocks * block.runs, *s.shape[1:])), state)
    reached = leg_from(state).out_info
    while reached.result.state.ledger.belief is not None and _rows(reached.result.state) != _rows(
        state
    ):
        state = reached.result.state  # what the final evaluations make differ reaches the next leg
        reached = leg_from(state).out_info
    differing = tuple(len(leaf) > blocks for leaf in jax.tree.leaves(reached.result.state))
    programs = open_.trace(job.replace(differing=differing), rows), leg_from(reached.result.state)
    return Programs(layout, block, differing, programs[0].lower(), programs[1].lower(), reached)


def _rows(state: State) -> list[int]:
    return [len(leaf) for leaf in jax.tree.leaves(state)]


def _compiled(programs: Programs) -> Programs:
    open_, go_on = on_threads([programs.open.compile, programs.go_on.compile])
    return programs._replace(open=open_, go_on=go_on)


def _cpu_block(plan: Plan, step: Any, layout: Layout) -> Block:
    workers, algo = layout.threads * layout.shards, plan.algo

    def bundled(runs: int) -> Block:
        is_quick = not is_costly(plan.problem) and plan.coordinates <= sizes.CPU_BLOCK
        return Block(runs, bundle=sizes.bundle(runs, layout.runs, workers) if is_quick else 1)

    if layout.runs >= 0.75 * lanes.WIDTH * workers and lanes.suits(step, plan, plan.coordinates):
        return bundled(lanes.WIDTH)
    if algo.DIVERGES and is_costly(plan.problem):  # side by side, each would pay for all
        return Block(1)
    runs = sizes.cpu_block(plan.coordinates, layout.runs, workers)
    if not algo.DIVERGES:
        return bundled(runs)
    # Runs go through stages together, which pays for its longer compilation if they are many.
    together = isinstance(algo, Staged) and runs >= _MANY
    return Block(runs, in_turn=not together and runs > 1)


def _for_accelerators(
    plan: Plan, rows: Rows, common: frozenset[str], layout: Layout, kept: int
) -> Programs:
    def compiled(block: int) -> Programs:
        return _compiled(lowered(plan, rows, common, layout, Block(block)))

    room = sizes.room_for_a_block(layout.device, kept * layout.runs // layout.shards)
    most = sizes.accelerator_block(
        plan.algo.size(plan.problem.dim), plan.problem.dim, layout.runs, layout.shards
    )
    return sizes.fitted(compiled, most, room, layout.runs, layout.shards)


def programs_for(
    plan: Plan,
    rows: Rows,
    common: frozenset[str],
    layout: Layout,
    block: int | None,
    keep_state: bool,
) -> Programs:
    """The programs for a batch with these `rows`, in blocks of the best size if none is given."""
    row = {
        name: jax.ShapeDtypeStruct(leaf.shape[1:], jax.typeof(leaf).dtype)
        for name, leaf in rows.items()
    }
    leaves, structure = jax.tree.flatten((shapes_on(plan, None, WHOLE), row))
    # JAX gives the same trace for as long as nothing that it depends on has changed.
    trace = opened.trace(plan).jaxpr
    return _programs(
        trace, structure, tuple(leaves), common, layout, block and Block(block), keep_state
    )


@memory_maps.remembering(32)
def _programs(
    trace: Any,
    structure: Any,
    leaves: tuple[Any, ...],
    common: frozenset[str],
    layout: Layout,
    block: Block | None,
    keep_state: bool,
) -> Programs:
    plan, rows = jax.tree.unflatten(structure, leaves)
    result = opened.eval_shape(plan).result
    step = step_program(plan, result.state)
    options: Options = ()
    check_untraced(step.consts)
    if layout.on_cpu:
        if lapack.is_in_functions(plan) or any(map(lapack.is_in_program, (trace, step))):
            layout = layout.on_one_thread()
        block = block or _cpu_block(plan, step, layout)
        if plan.on_cpu and plan.coordinates <= sizes.CPU_BLOCK:
            alone = layout.shards == 1 and layout.runs > block.runs
            options = cpu_options(step, plan.problem, plan.coordinates, alone)
        if plan.on_cpu and isinstance(plan.algo, Staged):
            options += wide_relay_options(plan.problem)
    if block is None:
        kept = bytes_of(result if keep_state else result.replace(state=None))
        programs = _for_accelerators(plan, rows, common, layout, kept)
    else:
        programs = _compiled(lowered(plan, rows, common, layout, block, options))
    return programs._replace(pace=lasting_pace(plan, step))
