"""Algorithms and problems as JSON, so that stored work can be told from other work."""

import dataclasses
import hashlib
import numbers
import os
from typing import Any

import jax
import numpy as np

from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import Node, Opaque, PyTree, frozen, raw


def _function_name(function: Any) -> str:
    function = getattr(function, "func", function)
    return getattr(function, "__name__", type(function).__name__)


def describe_function(function: Any) -> str:
    """Its name, so that it can be mended and keep its work; for a lambda, also what it mentions."""
    name, code = _function_name(function), getattr(function, "__code__", None)
    if name != "<lambda>" or code is None:
        return name
    constants = [item for item in code.co_consts if isinstance(item, int | float | str)]
    return f"a lambda of {[*code.co_names, *code.co_freevars, *constants]}"


def describe(setting: Any) -> Any:
    """An algorithm, or any setting of one, as JSON."""
    if isinstance(setting, Node):
        fields = dataclasses.fields(setting)  # type: ignore[arg-type]
        described = {field.name: describe(getattr(setting, field.name)) for field in fields}
        return {"class": type(setting).__name__} | described
    if isinstance(setting, tuple):
        return [describe(part) for part in setting]
    if isinstance(setting, Opaque) and hasattr(setting.item, "update"):
        return _first_updates(setting.item)
    if isinstance(setting, Opaque):  # a schedule over the steps is known by its values
        return [f"{float(setting.item(step)):.5g}" for step in (0, *2 ** np.arange(21))]
    return setting.tolist() if hasattr(setting, "tolist") else setting


def _first_updates(optimizer: Any) -> list[str] | None:
    """An optimizer is known by what it does, unless it takes only points of a certain shape."""
    point = np.array([[1, -2], [0.5, 3]], np.float32)
    try:
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            memory, changes = optimizer.init(point), []
            for slope in (point, point.T / 7, -30 * point):
                change, memory = optimizer.update(slope, memory, point)
                changes += np.ravel(change).tolist()
    except Exception:
        return None
    return [f"{change:.3g}" for change in changes]


def describe_problem(problem: Problem) -> dict[str, Any]:
    """The function is known only by its name. The box and the data are known by a checksum."""
    return {
        "name": problem.name or _function_name(problem.f),
        "dim": problem.dim,
        "dtype": str(problem.dtype),
        "maximize": problem.maximize,
        "noisy": problem.noisy,
        "constrained": problem.constrained,
        "repair_moves": problem.repair_moves,
        "optimum": None if problem.optimum is None else float(problem.optimum),
        "checksum": checksum(problem.replace(optimum=None, minimizer=None)),
    }


def checksum(tree: PyTree) -> str:
    """Of rounded numbers, so that data computed on another machine still matches."""
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(tree):
        with np.errstate(all="ignore"):
            digest.update(np.real(raw(leaf)).astype(np.float32).tobytes())
    return digest.hexdigest()[:16]


def exact_checksum(data: Any) -> str:
    """Of what a Python function is given. Beyond numbers, text and tables, only types count."""
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(frozen(data), is_leaf=lambda node: isinstance(node, Opaque)):
        digest.update(_content(leaf.item if isinstance(leaf, Opaque) else leaf))
    return digest.hexdigest()[:16]


def _content(item: Any) -> bytes:
    if isinstance(item, str | bytes | numbers.Number | os.PathLike):
        return str(item).encode(errors="replace")
    if not hasattr(item, "__array__") or isinstance(item, type):
        return (describe_function(item) if callable(item) else type(item).__name__).encode()
    try:
        array = raw(item)
    except Exception:  # such as a tensor on a GPU
        return type(item).__name__.encode()
    if not array.dtype.hasobject:
        return array.tobytes()
    return b",".join(_content(entry) for entry in array.flat if entry is not item)


def difference(stored: Any, asked: Any, name: str = "") -> str | None:
    """The first stored setting that differs. One that a later release added is no difference."""
    if name in (".algorithms", ".problems") and list(stored) != list(asked):
        stored, asked = list(stored), list(asked)
    if isinstance(stored, dict) and isinstance(asked, dict):
        found = (difference(stored[key], asked.get(key), f"{name}.{key}") for key in stored)
        return next(filter(None, found), None)
    return None if stored == asked else f"{name[1:]} is {stored} there, and {asked} here"
