"""SciPy's local search from the best point, with its evaluations in the journal like the rest."""

import itertools
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from jaxswarm.core.host import Host, Stop
from jaxswarm.core.questions import Question
from jaxswarm.core.sheets import Sheet
from jaxswarm.drivers.conversation import Conversation
from jaxswarm.drivers.memo import Memo
from jaxswarm.drivers.python_runs import Desk
from jaxswarm.drivers.scipy_style.problems import Posed
from jaxswarm.drivers.scipy_style.reports import with_violations


def polish_into(
    found: Any,
    talk: Conversation,
    desk: Desk,
    method: bool | Callable[..., Any],
    posed: Posed,
    most_calls: float,
) -> None:
    """`found` takes the point that the search ends on, if that is feasible and better."""
    from scipy import optimize

    problem, constraints = talk.problem, posed.constraints
    fixed = np.zeros(problem.dim, bool) if problem.integer is None else problem.integer
    box = optimize.Bounds(*(np.where(fixed, found.x, b) for b in (problem.lower, problem.upper)))
    if fixed.all():
        return
    # A local method needs values just outside the constraints too.
    memos, desk = desk.memos, Desk(Host(problem, ignoring_constraints=True), desk.scribe)
    desk.memos = {0: Memo(problem)} if constraints else memos
    numbers = itertools.count(talk.asked)

    def value_at(x: np.ndarray) -> Any:
        if found.nfev >= most_calls:
            raise Stop
        question = Question(np.array(x, float).reshape(1, -1), None)
        desk.fill({0: (sheet := Sheet(problem, question, next(numbers)))})
        found.nfev += not sheet.outcomes[0].is_repeat
        return sheet.outcomes[0].value

    if not callable(method):
        method = partial(optimize.minimize, method="trust-constr" if constraints else "L-BFGS-B")
    with suppress(Stop):
        local = method(value_at, found.x.copy(), bounds=box, constraints=constraints)
        if not isinstance(local, optimize.OptimizeResult):
            raise ValueError("The result from a user defined polishing must be an OptimizeResult")
        is_inside = np.all((box.lb <= local.x) & (local.x <= box.ub))
        if local.fun < found.fun and is_inside and not any(map(np.any, posed.violations(local.x))):
            found.update(x=local.x, fun=np.float64(local.fun), jac=local.get("jac"))
            found.population[0], found.population_energies[0] = found.x, found.fun
            with_violations(found, posed)
