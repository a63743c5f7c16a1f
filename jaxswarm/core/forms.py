"""The forms in which compiled code takes a problem, for a JAX `f` and for a Python one."""

from typing import Any

import jax

from jaxswarm.core.problem import Problem, changed, frozen_data_of, is_asked, programs_for
from jaxswarm.core.program import Program
from jaxswarm.core.pytree import Itself, Opaque, is_traced
from jaxswarm.core.tracing import warn_of_truth_values


def with_known_args_fixed(problem: Problem) -> Problem:
    """JAX then never sees them, and so cannot narrow them to 32 bits."""
    if problem.args is None:
        return problem
    if not is_traced(frozen_data_of(problem)):
        return changed(problem, frozen_args=Itself(problem.args))
    fixed = jax.tree.map(lambda leaf: leaf if is_traced(leaf) else Itself(leaf), problem.args)
    return changed(problem, frozen_args=fixed)


def _elsewhere(*arguments: Any) -> Any:
    raise TypeError("an algorithm can reach a Python function only through evaluate")


def as_asked(problem: Problem, constrained: bool) -> Problem:
    """The problem for a program that asks for its values. One program serves any Python `f`."""
    if not problem.host:
        problem = as_traced(problem)
        limit = {"constraints": Opaque(_elsewhere)} if constrained > problem.constrained else {}
        return changed(problem, is_asked=True, **limit)
    needed = {"f": True, "repair": problem.repair is not None, "constraints": constrained}
    unused = ("equalities", "map", "args", "frozen_args", "carried", "name", "optimum", "minimizer")
    stand_ins = {name: Opaque(_elsewhere) if has else None for name, has in needed.items()}
    modes = {"is_asked": True, "batched": False, "has_aux": False}
    modes["relax"] = problem.equalities is not None if problem.relax is None else problem.relax
    return changed(problem, **modes, **stand_ins, **dict.fromkeys(unused))


def as_traced(problem: Problem) -> Problem:
    """The problem with a `Program` for each function, which is how compiled code takes it."""
    functions = (problem.f, problem.repair, problem.constraints, problem.equalities)
    if is_asked(problem) or all(isinstance(function, Program | None) for function in functions):
        return problem
    programs = programs_for(problem)
    for role in programs.keys() & {"constraints", "equalities"}:
        warn_of_truth_values(role, programs[role].code.outputs)
    return changed(problem, edition=None, **programs)
