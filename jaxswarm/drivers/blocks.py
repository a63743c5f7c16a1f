"""A batch of runs in blocks, which take turns on the cores or share the devices."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxswarm.backends.devices import BY_RUN, WHOLE, at_hand, mesh_of, placed
from jaxswarm.backends.sizes import blocks_under_way
from jaxswarm.backends.table import DeviceTable, HostTable, Table
from jaxswarm.backends.workers import cores
from jaxswarm.core.pytree import bytes_of, is_key
from jaxswarm.core.result import Result
from jaxswarm.core.state import State
from jaxswarm.drivers.block_programs import Job, Layout, for_legs, programs_for
from jaxswarm.drivers.course import Course
from jaxswarm.drivers.plan import Plan, Rows
from jaxswarm.drivers.stretches import Leg, Reached


def layout_of(plan: Plan, runs: int, devices: Sequence[Any]) -> Layout:
    """An `f` with devices of its own needs them all."""
    if plan.problem.devices is not None:
        return Layout(runs, 1, None, plan.problem.devices[0])
    threads = cores() if devices[0].platform == "cpu" and len(devices) == 1 else 1
    return Layout(runs, threads, mesh_of(devices), devices[0])


def _common_counters(rows: Rows) -> frozenset[str]:
    """The counters that resumed states have in common, which in new runs would be one number."""
    return frozenset(
        name
        for name, leaf in rows.items()
        if name.startswith((".opening.state", ".pause_at"))
        and leaf.ndim == 1
        and not is_key(leaf)
        and leaf.dtype.kind in "bi"
        and (leaf == leaf[0]).all()
    )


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
        self._rows = {name: at_hand(leaf) for name, leaf in rows.items()}
        layout = layout_of(plan, len(next(iter(rows.values()))), devices)
        self._home, self._keep_state = home, keep_state or watched
        self._common, self._lock = _common_counters(self._rows), threading.Lock()
        plan = plan.replace(on_cpu=layout.on_cpu and plan.problem.devices is None)
        programs = programs_for(plan, self._rows, self._common, layout, block, self._keep_state)
        self._layout = layout = programs.layout
        self._programs = programs
        self._size = programs.block.runs * programs.block.bundle * layout.shards
        plan = placed(plan, layout.mesh, WHOLE, everything=not layout.on_cpu)
        self._opening = Job(plan, programs.block, layout.mesh, programs.differing)
        self._going = Job(plan.under_way(), programs.block, layout.mesh)

        self._firsts = {self._course(first): first for first in range(0, layout.runs, self._size)}
        self.courses = list(self._firsts)
        self._table = None if watched else self._new_table()
        self.threads, size = layout.threads, bytes_of(programs.reached)
        self.under_way = (
            len(self.courses) if watched else blocks_under_way(self._size, size, self.threads)
        )

    def _rows_from(self, first: int) -> Rows:
        last, block = self._layout.runs - 1, self._programs.block.runs
        numbers = np.minimum(np.arange(first, first + self._size), last)  # pad with repeats
        rows = {
            name: leaf[numbers[::block] if name in self._common else numbers]
            for name, leaf in self._rows.items()
        }
        return placed(rows, self._layout.mesh, BY_RUN)

    def _course(self, first: int) -> Course:
        programs, own = self._programs, dict[str, Any]()

        def open_() -> Reached:
            rows = self._rows_from(first)
            own.update(for_legs(rows))
            return programs.open(self._opening, rows)

        def go_on(state: State, leg: Leg, stage: int) -> Reached:
            return programs.go_on(self._going, own, state, leg)

        return Course(open_, go_on, programs.pace)

    def _kept(self, result: Result) -> Result:
        return result if self._keep_state else result.replace(state=None)

    def _new_table(self) -> Table:
        if not self._layout.on_cpu:
            return DeviceTable(self._size)
        return HostTable(self._kept(self._programs.reached.result), self._layout.runs, self._size)

    def advanced(self, course: Course) -> None:
        if course.going or course.result is None:
            return
        with self._lock:
            if self._table is not None:
                self._table.enter(self._firsts[course], self._kept(course.result))
                course.forget()

    def result(self) -> Result | None:
        with self._lock:
            table = self._table or self._new_table()
            self._table = None  # JAX may adopt its memory, so a thread that is late must not write
            begun = 0
            for course, first in self._firsts.items():
                if course.result is not None:
                    table.enter(first, self._kept(course.result))
                elif course.going:  # not begun; one that has ended is in the table
                    break
                begun = min(first + self._size, self._layout.runs)
        return table.first(begun, self._home) if begun else None
