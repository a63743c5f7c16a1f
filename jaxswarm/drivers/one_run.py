"""A single run, as `oversee` takes it."""

import dataclasses
from collections.abc import Hashable
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxswarm.algorithms.combinators.stages import route_of, stages_ahead
from jaxswarm.backends import memory_maps
from jaxswarm.backends.compiler import (
    jitted_with,
    one_thread_options,
    opening_options,
    stage_options,
)
from jaxswarm.backends.devices import WHOLE, is_large, placed
from jaxswarm.backends.workers import compiling
from jaxswarm.core.pytree import signature_of
from jaxswarm.core.result import Result
from jaxswarm.core.start import Start
from jaxswarm.core.state import State
from jaxswarm.drivers.course import Course, Pace, check_untraced, lasting_pace
from jaxswarm.drivers.plan import Plan
from jaxswarm.drivers.stretches import Leg, Reached, continued, in_stages, opened, step_program


@dataclasses.dataclass
class _Known:
    """What the runs of one program leave for the next."""

    open: Any = opened  # with its compiler options
    go_on: Any = None  # `continued`, with its own
    pace: Pace | None = None
    compilations: dict[int, Future[None]] = dataclasses.field(default_factory=dict)  # by stage


@memory_maps.remembering(256)
def _known(structure: Any, signatures: tuple[Hashable, ...]) -> _Known:
    return _Known()


def _compiling(jitted: Any, *arguments: Any) -> Future[None]:
    with jax.disable_jit(False):
        trace = jitted.trace(*arguments)
        check_untraced(trace.jaxpr.consts)
        return compiling(trace)


class OneRun:
    """A stage of a relay is compiled when the run reaches it, or is sure to.

    Python traces one program at a time, so each is compiled while the next is traced.
    """

    threads = under_way = 1

    def __init__(self, plan: Plan) -> None:
        on_cpu = jax.default_backend() == "cpu"  # then there is no other
        plan = plan.replace(on_cpu=on_cpu, is_alone=True)
        leaves, structure = jax.tree.flatten(plan)
        self._known = _known(structure, tuple(map(signature_of, leaves)))
        if any(map(is_large, leaves)):
            plan = placed(plan, None, WHOLE)
        self._stages = in_stages(plan.under_way())
        self._has_stages = len(self._stages) > 1
        if self._known.go_on is None:
            self._prepare(plan)
        open_ = partial(self._known.open, plan)
        self.courses = [Course(open_, self._go_on, self._known.pace, self._has_stages)]

    def _prepare(self, plan: Plan) -> None:
        is_new_relay = self._has_stages and isinstance(plan.opening, Start)
        if is_new_relay and plan.on_cpu:
            self._known.open = jitted_with(opened, opening_options(plan.problem, plan.coordinates))
        opening = [_compiling(self._known.open, plan)] if is_new_relay else []
        state = opened.eval_shape(plan).result.state
        first = route_of(state)[0] if self._has_stages else 0
        step = step_program(self._stages[first], state)
        check_untraced(step.consts)
        options = one_thread_options(plan.problem, plan.coordinates) if plan.on_cpu else ()
        if plan.on_cpu and self._has_stages:  # any other run is left to round as under `jit`
            options += stage_options(step, plan.problem, plan.coordinates)
        self._known.pace = lasting_pace(plan, step)
        self._known.go_on = jitted_with(continued, options) if options else continued
        if is_new_relay:
            self._compile(first, state)
        wait(opening)

    def _compile(self, stage: int, state: State) -> None:
        known, leg = self._known, Leg(np.int32(0), np.int32(0))
        if stage not in known.compilations:
            known.compilations[stage] = _compiling(known.go_on, self._stages[stage], state, leg)

    def _go_on(self, state: State, leg: Leg, stage: int) -> Reached:
        known = self._known
        if not self._has_stages:
            return known.go_on(self._stages[0], state, leg)
        if stage not in known.compilations or not known.compilations[stage].done():
            for ahead in (stage, *stages_ahead(state)):
                self._compile(ahead, state)
            wait([known.compilations[stage]])  # the call reports any failure
        return known.go_on(self._stages[stage], state, leg)

    def advanced(self, course: Course) -> None:
        pass

    def result(self) -> Result | None:
        return self.courses[0].result
