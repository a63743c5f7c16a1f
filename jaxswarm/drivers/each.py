"""A problem for each run: the rows of `args=` and `each=`, checked all at once."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

from jaxswarm.core import bounds, points
from jaxswarm.core.ledger import checked_target
from jaxswarm.core.models import check_traceable, frozen_data, has_modules
from jaxswarm.core.problem import Problem, carried_of, with_args, with_bounds
from jaxswarm.core.pytree import PyTree, as_array, is_vector, thawed
from jaxswarm.core.start import Start
from jaxswarm.drivers.plan import Rows, first_row, rows_at

_NAMES = ("lower", "upper", "x0", "scale", "target")
# The places in a plan that they fill.
EACH = (
    ".problem.lower",
    ".problem.upper",
    ".problem._carried",
    ".opening.x0",
    ".opening.scale",
    ".opening.budget.target",
)


def check_rows(name: str, tree: PyTree, runs: int) -> None:
    if any(np.shape(leaf)[:1] != (runs,) for leaf in jax.tree.leaves(tree)):
        raise ValueError(f"{name} needs a first axis of {runs}, one entry for each key")


def checked_each(each: Mapping[str, PyTree] | None, runs: int) -> dict[str, PyTree]:
    """Frozen, and with arrays for leaves."""
    if each is not None and not isinstance(each, Mapping):
        raise TypeError(f'each must be a dict such as {{"x0": rows}}, not {each!r:.60}')
    checked = {}
    for name, tree in (each or {}).items():
        if name not in _NAMES:
            hint = "; data goes in args=" if name == "args" else ""
            raise ValueError(f"each takes {', '.join(_NAMES)}, not {name!r}{hint}")
        checked[name] = frozen_data(tree) if has_modules(tree) else _as_arrays(tree, runs)
        check_rows(f"each[{name!r}]", checked[name], runs)
    return {name: tree for name, tree in checked.items() if tree is not None}


def _as_arrays(tree: PyTree, runs: int) -> PyTree:
    is_list = type(tree) is list and len(tree) == runs and all(hasattr(n, "shape") for n in tree)
    if is_list and len({row.shape for row in tree}) == 1:
        return as_array(tree)
    return frozen_data(jax.tree.map(_as_array_if_table, tree, is_leaf=is_vector))


def _as_array_if_table(node: Any) -> Any:
    return as_array(node) if is_vector(node) or hasattr(node, "to_numpy") else node


def first_of(each: dict[str, PyTree]) -> dict[str, PyTree]:
    """The arguments of the first run."""
    return {name: thawed(first_row(tree)) for name, tree in each.items()}


def checked_args(args: PyTree, runs: int, host: bool) -> PyTree:
    """Frozen. A Python `f` may have rows of any kind."""
    frozen = args if host else frozen_data(args)
    check_rows("args", frozen, runs)
    if not host:
        check_traceable(args)
    return frozen


def problem_rows(
    problem: Problem, args: PyTree, each: Mapping[str, PyTree] | None, runs: int
) -> tuple[Problem, Rows]:
    """The problem of the first run, and the rows in which the others differ from it."""
    args, each = checked_args(args, runs, problem.host), checked_each(each, runs)
    rows = rows_at(".problem._args", args)
    if args is not None:
        problem = with_args(problem, first_row(args))
    if "x0" in each and carried_of(problem) is not None:
        rows |= _carried_rows(problem, each["x0"])
    own = {
        name: bounds.spread_bound(name, each[name], problem.lower, problem.dtype, runs)
        for name in each.keys() & {"lower", "upper"}
    }
    if not own:
        return problem, rows
    for name, tree in own.items():
        rows |= rows_at(f".problem.{name}", tree)
    walls = {"lower": problem.lower, "upper": problem.upper}
    openness = bounds.openness(*(walls | own).values())
    lower, upper = (walls | first_row(own)).values()
    problem = with_bounds(problem, lower, upper, openness)
    bounds.check_walls(_flat_walls(problem, rows, runs), problem.integer, problem.log)
    return problem, rows


def _carried_rows(problem: Problem, models: PyTree) -> Rows:
    """Each run's model keeps its own keys and statistics."""
    own, shared = (
        rows_at(".problem._carried", models),
        rows_at(".problem._carried", carried_of(problem)),
    )
    return {n: own[n] for n, leaf in shared.items() if n in own and own[n].shape[1:] == leaf.shape}


def _flat_walls(problem: Problem, rows: Rows, runs: int) -> bounds.Walls:
    """With a first axis, where they differ from run to run."""

    def flat(name: str) -> Any:
        shared = rows_at(f".problem.{name}", getattr(problem, name))
        is_own = shared.keys() <= rows.keys()
        return points.flatten([(rows if is_own else shared)[at] for at in shared], (runs,) * is_own)

    return flat("lower"), flat("upper")


def start_rows(
    problem: Problem, start: Start, each: dict[str, PyTree], rows: Rows, runs: int
) -> Rows:
    """The rows for the opening. `rows` are those of the problem."""
    found: Rows = {}
    x0 = points.as_rows("x0", each["x0"], problem.lower, (runs,)) if "x0" in each else start.x0
    if x0 is not None and each:
        bounds.check_start(x0, each.get("x0", x0), _flat_walls(problem, rows, runs), problem.log)
    if "x0" in each:
        found[".opening.x0"] = as_array(x0, problem.dtype)
    if "scale" in each:
        scale = bounds.checked_scale(each["scale"], problem.lower, problem.dtype, runs)
        found[".opening.scale"] = points.flatten(scale, (runs,))
    if "target" in each:
        found[".opening.budget.target"] = checked_target(problem, each["target"], (runs,))
    return found


def with_problem_row(problem: Problem, row: Rows) -> Problem:
    """The problem of one run."""

    def own(at: Any, leaf: Any) -> Any:
        return row.get(".problem" + jax.tree_util.keystr(at), leaf)

    return jax.tree.map_with_path(own, problem) if row else problem


@contextmanager
def pointing_to_each(problem: Problem, runs: int) -> Iterator[None]:
    """Bounds with a row for each run make one large point, on which `f` is likely to fail."""
    try:
        yield
    except Exception as error:
        if all(leaf.ndim > 1 and len(leaf) == runs for leaf in jax.tree.leaves(problem.lower)):
            error.add_note(
                'If each run has bounds of its own, use each={"lower": ..., "upper": ...}.'
            )
        raise
