"""What a run returns."""

import enum
from typing import Generic

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.core import points
from jaxswarm.core.algorithm import S
from jaxswarm.core.history import History, filled
from jaxswarm.core.ledger import best_as_seen, best_value, is_feasible, is_on_target, is_stalled
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import Node, PyTree, is_traced


class Status(enum.IntEnum):
    """Why a run ended."""

    BUDGET = 0
    TARGET = 1
    STALLED = 2
    CONVERGED = 3
    PAUSED = 4
    INFEASIBLE = 5  # no feasible point was seen
    FAILED = 6  # no usable value was seen
    STOPPED = 7  # by the clock, a callback or an exception


class Result(Node, Generic[S]):
    """The best point, and how the run went. Over many seeds each field gains a first axis."""

    x: PyTree
    value: Array
    evals: Array
    steps: Array
    status: Array
    violation: Array
    history: History | None
    state: S  # None from `run_many(keep_state=False)`

    def __repr__(self) -> str:
        numeric = isinstance(self.value, jax.Array | np.ndarray | np.generic)
        if not numeric or is_traced(self) or not self.value.size:
            return f"Result(value={self.value!r}, ...)"
        value, violation = np.asarray(self.value), np.asarray(self.violation)
        missed = f", violation={violation.max():.3g}" if violation.any() else ""
        if value.ndim == 0:
            with np.printoptions(precision=5, threshold=8):
                x = " ".join(str(jax.tree.map(np.asarray, self.x)).split())
            return (
                f"Result(value={value:.8g}, status={Status(int(self.status)).name}{missed},"
                f" evals={self.evals}, steps={self.steps}, x={x})"
            )
        codes, counts = np.unique(self.status, return_counts=True)
        statuses = ", ".join(f"{n} {Status(c).name}" for c, n in zip(codes, counts, strict=True))
        return (
            f"Result({value.size} runs: value min={value.min():.8g}, median={np.median(value):.8g},"
            f" max={value.max():.8g}{missed}, mean evals={np.mean(self.evals):.0f}; {statuses})"
        )


def result_of(problem: Problem, state: S) -> Result[S]:
    ledger = state.ledger
    status = jnp.int32(Status.BUDGET)
    for applies, code in (  # a later line overrules an earlier one
        (is_stalled(ledger), Status.STALLED),
        (ledger.converged, Status.CONVERGED),
        (is_on_target(ledger), Status.TARGET),
        (~is_feasible(ledger), Status.INFEASIBLE),
        (ledger.best.value == jnp.inf, Status.FAILED),
        (~ledger.finished, Status.PAUSED),
        *([] if ledger.raised is None else [(ledger.raised, Status.STOPPED)]),
    ):
        status = jnp.where(applies, jnp.int32(code), status)
    value, violation = best_value(problem, ledger), ledger.best.violation
    return Result(
        x=points.unflatten(best_as_seen(ledger), problem.lower),
        value=value,
        evals=ledger.evals,
        steps=ledger.steps,
        status=status,
        violation=jnp.zeros_like(value) if violation is None else violation,
        history=ledger.history and filled(ledger.history),
        state=state,
    )
