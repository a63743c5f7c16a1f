"""A batch of runs in blocks, which take turns on the cores or share the devices."""

import functools
import threading
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from jaxswarm.backends import lanes
from jaxswarm.backends.compiler import Options, cpu_options
from jaxswarm.backends.devices import BY_RUN, WHOLE, mesh_of, on_each_device, sharding_of
from jaxswarm.backends.sharing import over_rows
from jaxswarm.backends.sizes import CPU_BLOCK, block_size, blocks_under_way
from jaxswarm.backends.table import Table
from jaxswarm.backends.workers import cores, on_threads
from jaxswarm.core.algorithm import State
from jaxswarm.core.callers import caller_of
from jaxswarm.core.pytree import Node, PyTree, is_key, is_traced, static
from jaxswarm.core.result import Result
from jaxswarm.drivers.course import Course, InsideTrace, leg_seconds
from jaxswarm.drivers.plan import Plan, Rows, with_row
from jaxswarm.drivers.stretches import Leg, Reached, continued, opened, step_program


class _Job(Node):
    """What all the blocks share."""

    plan: Plan
    block: int = static()
    mesh: Mesh | None = static()
    # For each leaf of the state, whether the steps will make it differ by run.
    differing: tuple[bool, ...] | None = static(default=None)


def _open_block(job: _Job, rows: Rows) -> Reached:
    def open_share(job: _Job, rows: Rows) -> Reached:
        result, tally = over_rows(lambda row: opened(with_row(job.plan, row)), rows)
        if job.differing is not None:
            leaves, structure = jax.tree.flatten(result.state)
            leaves = [
                jnp.broadcast_to(leaf, (job.block, *leaf.shape[1:])) if differs else leaf
                for leaf, differs in zip(leaves, job.differing, strict=True)
            ]
            result = result.replace(state=jax.tree.unflatten(structure, leaves))
        return Reached(result, tally)

    return on_each_device(open_share, job.mesh)(job, rows)


def _continue_block(job: _Job, rows: Rows, state: State, leg: Leg) -> Reached:
    def continue_share(shared: tuple[Plan, Leg], own: tuple[Rows, State]) -> Reached:
        plan, leg = shared
        return over_rows(lambda one: continued(with_row(plan, one[0]), one[1], leg), own)

    return on_each_device(continue_share, job.mesh)((job.plan, leg), (rows, state))


@functools.cache
def _jitted(options: Options) -> tuple[Any, Any]:
    jit = functools.partial(jax.jit, compiler_options=dict(options) or None)
    return jit(_open_block), jit(_continue_block)


def _for_legs(rows: Rows) -> Rows:
    return {name: leaf for name, leaf in rows.items() if not name.startswith(".opening")}


class Blocks:
    """The runs of `run_many`, as `oversee` takes them.

    If they are `watched`, all are under way at once. If not, a finished block goes into the table
    and makes room for the next.
    """

    def __init__(
        self,
        plan: Plan,
        rows: Rows,
        *,
        block: int | None,
        devices: Sequence[Any],
        home: Any,
        keep_state: bool,
        watched: bool,
    ) -> None:
        self._rows = {
            name: leaf if is_key(leaf) else np.asarray(leaf) for name, leaf in rows.items()
        }
        self._runs, self._problem = len(next(iter(rows.values()))), plan.problem
        self._home, self._keep_state, self._watched = home, keep_state, watched
        self._caller, self._lock = caller_of(plan.problem), threading.Lock()
        on_cpu = devices[0].platform == "cpu"
        plan = plan.replace(on_cpu=on_cpu and plan.problem.devices is None)
        step = step_program(plan, opened.eval_shape(plan).result.state)
        if is_traced(step.consts):
            raise InsideTrace

        # A Python `f` gets one run at a time, and an `f` with devices of its own needs them all.
        spreads = self._caller.compiled and plan.problem.devices is None
        self._mesh = mesh_of(devices) if spreads else None
        self._shards = len(devices) if spreads else 1
        self.threads = cores() if spreads and on_cpu and len(devices) == 1 else 1
        self._block = block or self._best_block(plan, step, on_cpu)
        self._size = self._block * self._shards
        self._common = self._common_counters()
        small = spreads and on_cpu and plan.coordinates <= CPU_BLOCK
        alone = len(devices) == 1 and self._runs > self._block
        shapes = self._compile(plan, cpu_options(step.jaxpr, alone) if small else ())

        self._firsts = {self._course(first): first for first in range(0, self._runs, self._size)}
        self.courses, self._stored = list(self._firsts), set[Course]()
        self._like = shapes.result if keep_state or watched else shapes.result.replace(state=None)
        self._table = None if watched else Table(self._like, self._runs, self._size)
        size = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(shapes))
        self.under_way = (
            len(self.courses) if watched else blocks_under_way(self._size, size, self.threads)
        )

    def _best_block(self, plan: Plan, step: Any, on_cpu: bool) -> int:
        workers = self.threads * self._shards
        if not self._caller.compiled:
            return 1
        if (
            on_cpu
            and self._runs >= 0.75 * lanes.WIDTH * workers
            and lanes.suits(step, plan, plan.coordinates)
        ):
            return lanes.WIDTH
        return block_size(plan.algo, plan.problem.dim, self._runs, on_cpu, workers)

    def _common_counters(self) -> set[str]:
        """The counters of resumed states that each block has in common, as a new run's would be."""
        leaders = np.arange(self._runs) // self._block * self._block
        return {
            name
            for name, leaf in self._rows.items()
            if name.startswith((".opening.state", ".pause_at"))
            and leaf.ndim == 1
            and not is_key(leaf)
            and leaf.dtype.kind in "bi"
            and (leaf == leaf[leaders]).all()
        }

    def _rows_from(self, first: int) -> Rows:
        numbers = np.minimum(np.arange(first, first + self._size), self._runs - 1)  # pad by repeats
        rows = {
            name: leaf[numbers[:: self._block] if name in self._common else numbers]
            for name, leaf in self._rows.items()
        }
        return rows if self._mesh is None else jax.device_put(rows, sharding_of(self._mesh, BY_RUN))

    def _compile(self, plan: Plan, options: Options) -> Reached:
        """Compile both programs, side by side, and give the shapes of what a leg reaches."""
        open_, go_on = _jitted(options)
        job = _Job(jax.device_put(plan, sharding_of(self._mesh, WHOLE)), self._block, self._mesh)
        self._leg_job, rows = job.replace(plan=job.plan.under_way()), self._rows_from(0)

        def leg_from(state: PyTree) -> Any:
            sharding = sharding_of(self._mesh, BY_RUN)
            state = jax.tree.map(
                lambda s: jax.ShapeDtypeStruct(s.shape, s.dtype, sharding=sharding), state
            )
            return go_on.trace(self._leg_job, _for_legs(rows), state, Leg(np.int32(1), np.int32(1)))

        shapes = leg_from(open_.eval_shape(job, rows).result.state).out_info
        differing = tuple(len(leaf) > self._shards for leaf in jax.tree.leaves(shapes.result.state))
        self._job = job.replace(differing=differing)
        programs = (open_.trace(self._job, rows), leg_from(shapes.result.state))
        self._open, self._go_on = on_threads([program.lower().compile for program in programs])
        return shapes

    def _course(self, first: int) -> Course:
        call = functools.partial(self._caller.call, self._problem)
        own: Rows = {}

        def open_() -> Reached:
            rows = self._rows_from(first)
            own.update(_for_legs(rows))
            return call(self._open, self._job, rows)

        def go_on(state: State, leg: Leg) -> Reached:
            return call(self._go_on, self._leg_job, own, state, leg)

        return Course(open_, go_on, leg_seconds(self._problem))

    def _enter(self, table: Table, course: Course) -> None:
        assert course.result is not None
        has_state = self._like.state is not None
        table.enter(
            self._firsts[course], course.result if has_state else course.result.replace(state=None)
        )

    def advanced(self, course: Course) -> None:
        if course.going or self._watched:
            return
        with self._lock:
            if self._table is not None:
                self._enter(self._table, course)
                self._stored.add(course)
                course.forget()

    def result(self) -> Result | None:
        with self._lock:
            table = self._table or Table(self._like, self._runs, self._size)
            self._table = None  # JAX adopts its memory, so a thread that is late must not write
            begun = 0
            for course in self.courses:
                if course.result is not None:
                    self._enter(table, course)
                elif course not in self._stored:
                    break
                begun += self._size
        return table.first(begun, self._home) if begun else None
