"""A run as SciPy reports it: to the callback, and at the end."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxswarm.core.result import Status
from jaxswarm.drivers.conversation import Conversation
from jaxswarm.drivers.scipy_style.problems import Posed
from jaxswarm.drivers.scipy_style.settings import best_first


def _population(talk: Conversation, x: np.ndarray, value: float) -> tuple[np.ndarray, np.ndarray]:
    """The points and their values, with the best so far in the first row."""
    if not talk.begun:
        return x[None], np.array([value])
    state, problem = talk.state, talk.problem
    (rows, fitness), order = state.best_points(), best_first(state)
    rows, values = np.asarray(rows)[order], np.asarray(fitness.value)[order]
    if problem.integer is not None:
        whole = np.clip(np.round(rows), np.ceil(problem.lower), np.floor(problem.upper))
        rows = np.where(problem.integer, whole, rows)
    if fitness.violation is not None:
        values[np.asarray(fitness.violation)[order] > 0] = np.inf
    rows[0], values[0] = x, value
    return rows, values


def report_of(talk: Conversation, iterations: int, posed: Posed) -> Any:
    from scipy.optimize import OptimizeResult

    x, value, _ = talk.best()
    population, energies = _population(talk, x, value)
    found = OptimizeResult(
        x=np.array(x),
        fun=np.float64(value),
        nfev=talk.calls + talk.calls_of_step(),
        nit=iterations,
        message="in progress",
        success=True,
        population=population,
        population_energies=energies,
    )
    return with_violations(found, posed)


def with_violations(found: Any, posed: Posed) -> Any:
    if posed.constraints:
        found.constr = posed.violations(found.x)
        found.maxcv = found.constr_violation = float(np.concatenate(found.constr).max())
        found.success = found.maxcv == 0
    return found


def ended(found: Any, status: Status, success: bool, message: str) -> Any:
    """A search that found nothing says so, whatever ended it."""
    if found.get("maxcv", 0) != 0:
        status, success = Status.INFEASIBLE, False
        message = f"The solution does not satisfy the constraints, MAXCV = {found.maxcv}"
    elif found.fun == np.inf and status != Status.STOPPED:
        status, success = Status.FAILED, False
        message = "The function never returned a usable value."
    found.update(status=int(status), success=success, message=message)
    return found


def in_either_form(callback: Callable[..., Any], tol: float) -> Callable[[Any], bool]:
    """A function of the report, which says whether the user's callback wants to stop."""
    if not callable(callback):
        raise TypeError(f"callback must be a function, not {callback!r}")
    try:
        takes_report = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # a built-in
        takes_report = False

    def wants_to_stop(report: Any) -> bool:
        energies, tiny = report.population_energies, np.finfo(float).eps
        with np.errstate(all="ignore"):
            spread = energies.std() / (abs(energies.mean()) + tiny)
        report.convergence = tol / (spread + tiny) if np.isfinite(spread) else 0.0
        try:
            if takes_report:
                return bool(callback(intermediate_result=report))
            return bool(callback(report.x, report.convergence))
        except StopIteration:
            return True

    return wants_to_stop
