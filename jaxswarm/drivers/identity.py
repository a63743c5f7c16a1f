"""Knowing the checkpoint of a call from that of another."""

import functools
import json
from typing import Any

import numpy as np

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.ledger import Budget
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import raw
from jaxswarm.core.start import Start
from jaxswarm.core.state import State
from jaxswarm.drivers.each import EACH
from jaxswarm.drivers.plan import Plan, Rows
from jaxswarm.storage.descriptions import (
    checksum,
    describe,
    describe_function,
    describe_problem,
    difference,
    exact_checksum,
)
from jaxswarm.storage.files import PathLike

Identity = dict[str, Any]


def identity_of(algo: Algorithm, problem: Problem, plan: Plan, rows: Rows) -> Identity:
    """All that fixes a run, but for its budget and for what its functions compute."""
    start = plan.opening
    assert isinstance(start, Start)
    words = raw(rows.get(".opening.words", start.words))
    identity = {
        "algo": describe(algo),
        "problem": describe_problem(problem) | {"optimum": None, "name": None},
        "runs": words.shape[:-1],
        "key": checksum(words.astype("<u4").view("<u2")),
        "x0": start.x0 is not None and checksum(start.x0),
        "scale": start.scale is not None and checksum(start.scale),
        "each": checksum([rows[name] for name in sorted(rows) if name.startswith(EACH)]),
        "target": describe(start.budget.target),
        "patience": describe(start.budget.patience),
        "tol": describe(start.budget.tolerance),
        "history": plan.points,
        "record": plan.record is not None,
    }
    return json.loads(json.dumps(identity, default=describe_function))


def with_functions(identity: Identity, functions: list[Any], data: Any) -> Identity:
    """For functions that cannot be probed, since each call is paid for."""
    bound = [(f.args, f.keywords) for f in functions if isinstance(f, functools.partial)]
    names = [None if f is None else describe_function(f) for f in functions]
    known = {"functions": names, "args": exact_checksum((data, bound))}
    return identity | {"problem": identity["problem"] | known}


def refusal(path: PathLike, reason: str) -> ValueError:
    return ValueError(
        f"the checkpoint {path} is from another run: {reason}. Name another file, or delete this"
        " one to start afresh"
    )


def check_identity(path: PathLike, header: dict[str, Any], identity: Identity) -> None:
    if "run" not in header:
        raise refusal(path, "it was written by save, so only load and resume can go on from it")
    if ("functions" in header["run"]["problem"]) != ("functions" in identity["problem"]):
        raise refusal(path, "only one of the two has a JAX objective that is compiled")
    if differing := difference(header["run"], identity):
        raise refusal(path, differing)


def new_total(plan: Plan, stored: State) -> Budget | None:
    """The budget of a new run's plan, unless the state already has it."""
    assert isinstance(plan.opening, Start)
    asked, had = plan.opening.budget, stored.ledger.budget
    pairs = ((asked.steps, had.steps), (asked.evals, had.evals))
    is_same = all(np.all(np.asarray(now) == np.asarray(then)) for now, then in pairs)
    return None if is_same else Budget(asked.steps, asked.evals, reserve=asked.reserve)
