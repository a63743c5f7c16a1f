"""`minimize`, for code that was written against SciPy's `differential_evolution`."""

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxswarm.algorithms import Auto
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.limits import whole
from jaxswarm.core.problem import Problem, call_on
from jaxswarm.core.result import Status
from jaxswarm.drivers.single import run

_EVALS_PER_DIMENSION = 10_000
_MESSAGES = {
    Status.BUDGET: "The budget is used up.",
    Status.CONVERGED: "The search has converged.",
    Status.INFEASIBLE: "No point that satisfies the constraints was found.",
    Status.FAILED: "The function never returned a usable value.",
}


class _Slot:
    """Stands in for one function after another, so that a new `fun` needs no new compilation."""

    function: Any = None

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


_free_slots: list[_Slot] = []


@contextmanager
def _slot(function: Any) -> Iterator[Any]:
    if function is None:
        yield None
        return
    try:
        slot = _free_slots.pop()
    except IndexError:
        slot = _Slot()
    slot.function = function
    try:
        yield slot
    finally:
        slot.function = None
        _free_slots.append(slot)


def _objective(fun: Callable[..., Any], args: Sequence[Any], x: np.ndarray) -> Any:
    return fun(x.T, *args)  # SciPy's batches have one point to a column


def _excess(constraints: Sequence[Any], x: np.ndarray) -> np.ndarray:
    """How far SciPy's constraints are exceeded, as numbers that must not be positive."""
    parts = []
    for constraint in constraints:
        if hasattr(constraint, "fun"):
            value = constraint.fun(x.T)
        else:
            value = constraint.A @ x.T if hasattr(constraint, "A") else x.T
        value = np.asarray(value, float).reshape(-1, *x.shape[:-1]).T
        low, high = np.asarray(constraint.lb), np.asarray(constraint.ub)
        slack = np.where(low == high, 1e-4, 0)  # Problem's tolerance for equalities
        with np.errstate(invalid="ignore"):  # an infinite value against an infinite bound
            parts.append(np.fmax(low - value, value - high) - slack)
    return np.concatenate(parts, -1)


def _limits(constraints: Any) -> Callable[[np.ndarray], np.ndarray] | None:
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    for constraint in listed:
        if not hasattr(constraint, "lb"):
            raise TypeError("constraints must be LinearConstraint, NonlinearConstraint or Bounds")
        if np.any(constraint.keep_feasible):
            raise ValueError("minimize does not honour keep_feasible in constraints")
    return partial(_excess, listed) if listed else None


def _box(bounds: Any, x0: Any) -> np.ndarray:
    if hasattr(bounds, "lb"):
        shape = np.broadcast_shapes(np.shape(bounds.lb), np.shape(bounds.ub), np.shape(x0)[-1:])
        return np.array([np.broadcast_to(bound, shape) for bound in (bounds.lb, bounds.ub)], float)
    misfit = ValueError("bounds must be a list of (lower, upper) pairs, or a scipy.optimize.Bounds")
    try:
        pairs = np.array(list(bounds), float)
    except (TypeError, ValueError):
        raise misfit from None
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise misfit
    return pairs.T


def _key(rng: Any, seed: Any) -> np.ndarray:
    if rng is not None and seed is not None:
        raise TypeError("give rng or seed, not both")
    source = seed if rng is None else rng
    if not isinstance(source, np.random.RandomState):
        source = np.random.default_rng(source)
    return np.frombuffer(source.bytes(8), np.uint32)


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    args: tuple[Any, ...] = (),
    *,
    algo: Algorithm | None = None,
    max_evals: int | None = None,
    maxiter: int | None = None,
    popsize: int | None = None,
    rng: Any = None,
    seed: Any = None,
    x0: Any = None,
    integrality: Any = None,
    constraints: Any = (),
    vectorized: bool = False,
    workers: int | Callable[..., Any] = 1,
    disp: bool = False,
    polish: bool = False,
    **unsupported: Any,
) -> Any:
    """Minimize a NumPy function in float64, and return a `scipy.optimize.OptimizeResult`.

    The arguments mean what they do in `differential_evolution`. Any other of its options, and
    `polish=True`, is refused by name. A run uses its whole budget, and `success` says that it found
    a feasible point with a usable value.

    Args:
        algo: The algorithm; `Auto()` by default.
        max_evals, maxiter: The budget in evaluations and in steps, whichever ends first. With
            neither, it is 10,000 evaluations for each dimension.
        popsize: Sets the algorithm's population to this many for each dimension.

    Example:
        >>> from scipy.optimize import rosen
        >>> minimize(rosen, [(0, 2)] * 2, rng=0, max_evals=3000).x.round(4)
        array([1., 1.])
    """
    from scipy.optimize import OptimizeResult

    if refused := [*unsupported, *["polish=True"] * bool(polish)]:
        raise TypeError(f"minimize does not honour {', '.join(refused)}: leave it out")
    if not callable(fun):
        raise TypeError(f"fun must be a function, not {fun!r}")
    (lower, upper), algo = _box(bounds, x0), Auto() if algo is None else algo
    limits = _limits(constraints)
    if popsize is not None:
        algo = algo.replace(population=max(whole("popsize", popsize) * len(lower), 5))
    if maxiter is not None:
        maxiter = whole("maxiter", maxiter, 0)
    elif max_evals is None:
        max_evals = _EVALS_PER_DIMENSION * len(lower)

    with jax.enable_x64(True), ExitStack() as cleanup:
        spread = workers if callable(workers) else None
        if not callable(workers) and workers != 1:
            count = None if workers == -1 else whole("workers", workers)
            spawn = multiprocessing.get_context("spawn")  # a fork would copy JAX's threads' locks
            pool = ProcessPoolExecutor(count, spawn)
            spread = cleanup.enter_context(pool).map
        objective = partial(_objective, fun, args if isinstance(args, list | tuple) else (args,))
        f, excess, spread = (cleanup.enter_context(_slot(it)) for it in (objective, limits, spread))
        modes: Any = {"host": True, "batched": vectorized, "map": spread}
        problem = Problem(f, lower, upper, constraints=excess, integer=integrality, **modes)
        options: Any = {"steps": maxiter, "max_evals": max_evals, "x0": x0, "progress": disp}
        result = jax.device_get(run(algo, problem, _key(rng, seed), **options))  # type: ignore[arg-type]

    status = Status(int(result.status))
    found = OptimizeResult(
        x=np.array(result.x),
        fun=float(result.value),
        nfev=int(result.evals),
        nit=int(result.steps),
        success=status not in (Status.INFEASIBLE, Status.FAILED),
        status=int(status),
        message=_MESSAGES[status],
    )
    if limits is not None:
        excess = call_on(problem, limits, found.x)
        found.maxcv = found.constr_violation = float(np.maximum(excess, 0).max())
    return found
