"""`checkpoint=`: saving a run as it goes, and knowing its file from that of another run."""

import json
import os
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.core.algorithm import Algorithm, Start, State
from jaxswarm.core.callers import caller_of
from jaxswarm.core.ledger import Budget
from jaxswarm.core.objective import assess
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import raw
from jaxswarm.core.random import Draw
from jaxswarm.drivers.plan import Plan, Rows
from jaxswarm.drivers.stretches import opened
from jaxswarm.storage import checkpoint
from jaxswarm.storage.descriptions import (
    checksum,
    describe,
    describe_function,
    describe_problem,
    difference,
)
from jaxswarm.storage.files import PathLike

_USUAL_SECONDS = 5.0  # between two saves
_FIXED_PROBES = 3


@jax.jit
def _probed(problem: Problem, best_x: Array) -> Array:
    """Values and violations at the best point and at fixed ones. They tell one `f` from another."""
    draw = Draw(jnp.array([1, 2], jnp.uint32), problem.dtype)
    with jax.numpy_rank_promotion("allow"):
        x = jnp.concatenate([problem.box.sample(draw, (_FIXED_PROBES, problem.dim)), best_x[None]])
    _, value, violation = assess(problem, x, draw.bits((len(x), 2)) if problem.noisy else None)
    return jnp.stack([value, jnp.zeros_like(value) if violation is None else violation])


def _identity(algo: Algorithm, problem: Problem, plan: Plan, rows: Rows) -> Any:
    """All that fixes a run, but for its budget and for what its JAX functions compute."""
    start = plan.opening
    assert isinstance(start, Start)
    words = raw(rows.get(".opening.words", start.words))
    described = describe_problem(problem) | {"optimum": None, "name": None}
    if not caller_of(problem).compiled:  # a probe would be paid for
        functions = (problem.f, problem.repair, problem.constraints, problem.equalities)
        described["functions"] = [f and describe_function(f) for f in functions]
    identity = {
        "algo": describe(algo),
        "problem": described,
        "runs": words.shape[:-1],
        "key": checksum(words.astype("<u4").view("<u2")),
        "x0": start.x0 is not None and checksum(start.x0),
        "target": describe(start.budget.target),
        "patience": describe(start.budget.patience),
        "history": plan.points,
        "record": plan.record is not None,
    }
    return json.loads(json.dumps(identity, default=describe_function))


class Keeper:
    """The file of one call of `run` or `run_many`."""

    def __init__(
        self, path: PathLike, algo: Algorithm, problem: Problem, plan: Plan, rows: Rows
    ) -> None:
        self._path, self._plan, self._identity = path, plan, _identity(algo, problem, plan, rows)
        self._batch = tuple(self._identity["runs"])
        self._began = self._saved_at = time.perf_counter()
        self._cost = 0.0
        self._saved_steps: Any = None

    def _probes(self, state: State) -> np.ndarray:
        problem = self._plan.problem
        if not caller_of(problem).compiled:
            return np.zeros((0, 1))
        best_x = np.asarray(state.ledger.best_x).reshape(-1, problem.dim)[0]
        return np.asarray(_probed(problem, best_x), float)

    def stored(self) -> tuple[State, Budget | None] | None:
        """The state in the file, if there is one, and this call's budget if that is a new one."""
        if not os.path.exists(self._path) or not os.path.getsize(self._path):
            return None
        header, arrays = checkpoint.read(self._path)
        if "run" not in header:
            raise self._refusal("it was written by save, so only load and resume can go on from it")
        if differing := difference(header["run"], self._identity):
            raise self._refusal(differing)
        like = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(self._batch + leaf.shape, leaf.dtype),
            opened.eval_shape(self._plan).result.state,
        )
        state = checkpoint.restored(self._path, header, arrays, like)
        if not _agree(np.array(header["probes"]), self._probes(state)):
            raise self._refusal("the problem's functions gave other values there")
        assert isinstance(self._plan.opening, Start)
        asked, had = self._plan.opening.budget, state.ledger.budget
        pairs = ((asked.steps, had.steps), (asked.evals, had.evals))
        is_same = all(np.all(np.asarray(now) == np.asarray(then)) for now, then in pairs)
        self._saved_steps = np.asarray(state.ledger.steps) if is_same else None
        return state, None if is_same else Budget(asked.steps, asked.evals)

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"the checkpoint {self._path} is from another run: {reason}. Name another file, or"
            " delete this one to start afresh"
        )

    def is_due(self) -> bool:
        """A kill costs a tenth of the time so far, or a few seconds unless saving is slow."""
        now = time.perf_counter()
        wait = min((now - self._began) / 10, max(_USUAL_SECONDS, 10 * self._cost))
        return self._saved_steps is None or now - self._saved_at >= wait

    def save(self, state: State) -> None:
        steps, began = np.asarray(state.ledger.steps), time.perf_counter()
        if steps.shape != self._batch or np.array_equal(steps, self._saved_steps):
            return  # some runs have not begun, or none has moved
        checkpoint.write(self._path, state, run=self._identity, probes=self._probes(state).tolist())
        self._saved_steps, self._saved_at = steps, time.perf_counter()
        self._cost = self._saved_at - began


def _agree(stored: np.ndarray, found: np.ndarray) -> bool:
    """With room for another machine's rounding, which near an optimum is all that is left."""
    return all(
        np.allclose(a, b, 1e-4, 1e-6 * min(np.abs(a[:-1][np.isfinite(a[:-1])]), default=0), True)
        for a, b in zip(stored, found, strict=True)
    )
