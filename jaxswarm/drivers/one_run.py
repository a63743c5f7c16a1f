"""A single run, as `oversee` takes it."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from jaxswarm.algorithms.combinators.stages import route_of, stages_ahead
from jaxswarm.backends.devices import WHOLE, placed
from jaxswarm.backends.workers import on_threads
from jaxswarm.core.algorithm import State
from jaxswarm.core.result import Result
from jaxswarm.drivers.course import Course, Pace, lasting_pace
from jaxswarm.drivers.plan import Plan
from jaxswarm.drivers.stretches import Leg, Reached, continued, in_stages, opened, step_program


@dataclasses.dataclass
class _Known:
    """What the runs of one program leave for the next."""

    pace: Pace | None
    compiled: frozenset[int] = frozenset()  # stages


@functools.lru_cache(256)
def _known(structure: Any, avals: tuple[Any, ...]) -> _Known:
    leaves = [jax.ShapeDtypeStruct(a.shape, a.dtype, weak_type=a.weak_type) for a in avals]
    plan = jax.tree.unflatten(structure, leaves)
    stages, state = in_stages(plan), opened.eval_shape(plan).result.state
    step = step_program(stages[min(route_of(state)[0], len(stages) - 1)], state)
    return _Known(lasting_pace(plan, step))


class OneRun:
    """A stage of a relay is compiled when the run reaches it, or is sure to."""

    threads = under_way = 1

    def __init__(self, plan: Plan) -> None:
        plan = plan.replace(on_cpu=jax.default_backend() == "cpu")  # then there is no other
        leaves, structure = jax.tree.flatten(plan)
        plan = jax.tree.unflatten(structure, placed(leaves, None, WHOLE))
        self._known = _known(structure, tuple(map(jax.typeof, leaves)))
        self._stages = in_stages(plan.under_way())
        self.courses = [Course(lambda: opened(plan), self._go_on, self._known.pace)]

    def _go_on(self, state: State, leg: Leg, stage: int) -> Reached:
        if len(self._stages) == 1:
            return continued(self._stages[0], state, leg)
        if stage not in self._known.compiled:
            ahead, idle = (
                (stages_ahead(state) | {stage}) - self._known.compiled,
                Leg(np.int32(0), np.int32(0)),
            )
            on_threads([functools.partial(continued, self._stages[n], state, idle) for n in ahead])
            self._known.compiled |= ahead
        return continued(self._stages[stage], state, leg)

    def advanced(self, course: Course) -> None:
        pass

    def result(self) -> Result | None:
        return self.courses[0].result
