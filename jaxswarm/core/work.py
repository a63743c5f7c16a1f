"""A rough measure of what a traced program costs, in operations on single numbers."""

import math
from typing import Any

from jaxswarm.core.problem import Problem
from jaxswarm.core.program import inside, programs_in
from jaxswarm.core.pytree import PyTree

_LEAST = 16  # for an operation, however small its arrays
_CHEAP_POINT = 2**12


def work(program: Any, platform: str) -> float:
    """It is infinite if there is a callback, or a loop of unknown length."""
    return sum(_work_of(eqn, platform) for eqn in program.eqns)


def _work_of(eqn: Any, platform: str) -> float:
    name = eqn.primitive.name
    if name == "while" or "callback" in name or eqn.effects:
        return math.inf
    if parts := inside(eqn, platform):
        return max(work(part, platform) for part in parts) * max(eqn.params.get("length", 1), 1)
    size = max((getattr(var.aval, "size", 1) for var in eqn.outvars), default=0)
    if name == "dot_general":
        (summed, _), _ = eqn.params["dimension_numbers"]
        size *= math.prod(eqn.invars[0].aval.shape[axis] for axis in summed)
    return max(size, _LEAST)


def work_of_functions(tree: PyTree, platform: str) -> float:
    """Of one call of each of the users' functions in a tree."""
    return sum(work(program.code.jaxpr, platform) for program in programs_in(tree))


def is_costly(problem: Problem) -> bool:
    """Whether an evaluation on a CPU costs far more than an algorithm's own work for it."""
    return not programs_in(problem) or work_of_functions(problem, "cpu") > _CHEAP_POINT
