"""A single run, as `oversee` takes it."""

import functools
from typing import Any

import jax

from jaxswarm.backends.devices import WHOLE, placed
from jaxswarm.core.callers import caller_of
from jaxswarm.core.result import Result
from jaxswarm.drivers.course import Course, Pace, lasting_pace, leg_seconds
from jaxswarm.drivers.plan import Plan
from jaxswarm.drivers.stretches import continued, opened, step_program


@functools.lru_cache(256)
def _pace_of(structure: Any, avals: tuple[Any, ...]) -> Pace | None:
    leaves = [jax.ShapeDtypeStruct(a.shape, a.dtype, weak_type=a.weak_type) for a in avals]
    plan = jax.tree.unflatten(structure, leaves)
    return lasting_pace(plan, step_program(plan, opened.eval_shape(plan).result.state))


class OneRun:
    threads = under_way = 1

    def __init__(self, plan: Plan) -> None:
        problem, call = plan.problem, caller_of(plan.problem).call
        plan = plan.replace(on_cpu=jax.default_backend() == "cpu")  # then there is no other
        leaves, structure = jax.tree.flatten(plan)
        plan = jax.tree.unflatten(structure, placed(leaves, None, WHOLE))
        course = Course(
            lambda: call(problem, opened, plan),
            lambda state, leg: call(problem, continued, plan.under_way(), state, leg),
            leg_seconds(problem),
            _pace_of(structure, tuple(map(jax.typeof, leaves))),
        )
        self.courses = [course]

    def advanced(self, course: Course) -> None:
        pass

    def result(self) -> Result | None:
        return self.courses[0].result
