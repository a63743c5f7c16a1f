"""The problem that a command line names."""

import argparse
import importlib
import inspect
import os
import sys
from typing import Any

import numpy as np

import jaxswarm as js
from jaxswarm.problems._catalogue import CATALOGUE


def _imported(spec: str) -> Any:
    module, _, name = spec.partition(":")
    sys.path.insert(0, os.getcwd())  # as `python -m` does
    found = importlib.import_module(module.removesuffix(".py"))
    if not hasattr(found, name):
        raise ValueError(f"module {module} has no function {name!r}")
    return getattr(found, name)


def built_in(name: str, dim: int | None) -> js.Problem:
    maker = CATALOGUE.get(name.strip().lower().replace("-", "_"))
    if maker is None:
        raise ValueError(f"unknown problem {name!r}: `jaxswarm list` shows the names")
    return maker(dim)


def _own_problem(spec: str, box: dict[str, Any], dim: int | None, host: bool) -> js.Problem:
    """From `f` and a box, or from a `Problem`, or from a function that returns one."""
    found = _imported(spec)
    if not isinstance(found, js.Problem) and _makes_a_problem(found, has_box=len(box) == 2):
        found = found()
        if not isinstance(found, js.Problem):
            raise ValueError(f"{spec} takes no point, so it must return a Problem, not {found!r}")
    if isinstance(found, js.Problem):
        if dim is not None:
            raise ValueError(f"--dim does not apply to {spec}, which gives a Problem")
        return found.replace(**box, host=found.host or host) if box or host else found
    if missing := {"lower", "upper"} - box.keys():
        raise ValueError(f"{spec} needs --{' and --'.join(sorted(missing))}")
    if dim is None and not any(np.ndim(bound) for bound in box.values()):
        dim = 30
    return js.Problem(found, **box, dim=dim, host=host)


def _makes_a_problem(function: Any, has_box: bool) -> bool:
    """Whether it can be called with no arguments; given a box, whether it can take no point."""
    try:
        signature = inspect.signature(function)
        signature.bind()
    except (TypeError, ValueError):
        return False
    return not (has_box and signature.parameters)


def problem_of(options: argparse.Namespace) -> js.Problem:
    name, is_own = options.problem, ":" in options.problem
    given = {
        flag for flag, value in vars(options).items() if value is not None and value is not False
    }
    shape, python = {"dim", "lower", "upper"}, {"host", "workers"}
    needed = {"units", "demand"} if name == "dispatch" else set()
    allowed = needed or (shape | python if is_own else shape)
    if missing := needed - given:
        raise ValueError(f"{name} needs --{' and --'.join(sorted(missing))}")
    if stray := given & {"units", "demand", *shape, *python} - allowed:
        raise ValueError(f"--{min(stray)} does not apply to {name}")
    if name == "dispatch":
        return js.problems.dispatch(options.units, options.demand)
    box = {bound: getattr(options, bound) for bound in {"lower", "upper"} & given}
    if is_own:
        return _own_problem(name, box, options.dim, bool(given & python))
    return built_in(name, options.dim).replace(**box)
