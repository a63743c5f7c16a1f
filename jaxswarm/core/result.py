"""What a run returns."""

import enum
from typing import Any, Generic, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.core.history import History, filled
from jaxswarm.core.ledger import (
    Ledger,
    answer_of,
    best_value,
    is_feasible,
    is_on_target,
    is_stalled,
)
from jaxswarm.core.models import has_modules, whole
from jaxswarm.core.objective import outputs_at
from jaxswarm.core.points import unflatten
from jaxswarm.core.problem import Problem, carried_of
from jaxswarm.core.pytree import Node, PyTree, held, is_numeric, is_traced, raw, thawed
from jaxswarm.core.random import fold
from jaxswarm.core.state import S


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
    stderr: Array | None = None  # of `value`; 0 without noise
    aux: PyTree = None

    # `x` and `aux` are stored frozen, so that a result with a model in it can leave `jit`.
    _read = staticmethod(lambda result, name: vars(result)[name])  # type: ignore[assignment]

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return type(self)(**(vars(self) | changes))

    def __repr__(self) -> str:
        numeric = isinstance(self.value, jax.Array | np.ndarray | np.generic)
        if not numeric or is_traced(self) or not self.value.size:
            return f"Result(value={self.value!r}, ...)"
        value, violation = np.asarray(self.value), np.asarray(self.violation)
        missed = f", violation={violation.max():.3g}" if violation.any() else ""
        if value.ndim == 0:
            with np.printoptions(precision=5, threshold=8):
                x = f"{type(self.x).__name__}(...)"
                if not has_modules(self.x):
                    x = " ".join(
                        str(jax.tree.map(lambda n: raw(n) if is_numeric(n) else n, self.x)).split()
                    )
            doubt = f" +- {self.stderr:.2g}" if self.stderr and self.stderr < np.inf else ""
            return (
                f"Result(value={value:.8g}{doubt}, status={Status(int(self.status)).name}{missed},"
                f" evals={self.evals}, steps={self.steps}, x={x})"
            )
        codes, counts = np.unique(self.status, return_counts=True)
        statuses = ", ".join(f"{n} {Status(c).name}" for c, n in zip(codes, counts, strict=True))
        return (
            f"Result({value.size} runs: value min={value.min():.8g}, median={np.median(value):.8g},"
            f" max={value.max():.8g}{missed}, mean evals={np.mean(self.evals):.0f}; {statuses})"
        )


def _thawing(name: str) -> property:
    return property(
        lambda result: thawed(vars(result)[name]),
        lambda result, tree: vars(result).update({name: tree}),
    )


Result.x, Result.aux = _thawing("x"), _thawing("aux")  # type: ignore[misc]


def point_of(problem: Problem, x: Any) -> PyTree:
    """The user's point for a flat one, frozen if it is a model."""
    return whole(unflatten(x, problem.lower), carried_of(problem))


def aux_at(problem: Problem, ledger: Ledger, x: Array) -> PyTree:
    """That of a JAX `f`, by one more call, so that no step need carry it."""
    if not problem.has_aux or problem.host:
        return None
    return held(
        outputs_at(problem, x, fold(ledger.key, np.uint32(2**31 + 1)) if problem.noisy else None)[1]
    )


def _stderr(problem: Problem, ledger: Ledger) -> Array:
    if ledger.belief is not None:
        return ledger.belief.incumbent.stderr
    return jnp.full((), jnp.inf if problem.noisy else 0, problem.dtype)


def result_of(problem: Problem, state: S) -> Result[S]:
    ledger = state.ledger
    best, x = answer_of(ledger)
    status = jnp.int32(Status.BUDGET)
    for applies, code in (  # a later line overrules an earlier one
        (is_stalled(ledger), Status.STALLED),
        (ledger.converged, Status.CONVERGED),
        (is_on_target(ledger), Status.TARGET),
        (~is_feasible(ledger), Status.INFEASIBLE),
        (best.value == jnp.inf, Status.FAILED),
        (~ledger.finished, Status.PAUSED),
        *([] if ledger.raised is None else [(ledger.raised, Status.STOPPED)]),
    ):
        status = jnp.where(applies, jnp.int32(code), status)
    value, violation = best_value(problem, ledger), best.violation
    return Result(
        x=point_of(problem, x),
        value=value,
        evals=ledger.evals,
        steps=ledger.steps,
        status=status,
        violation=jnp.zeros_like(value) if violation is None else violation,
        history=ledger.history and filled(ledger.history),
        state=state,
        stderr=_stderr(problem, ledger),
        aux=aux_at(problem, ledger, x),
    )
