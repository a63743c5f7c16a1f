"""When `minimize` stops, and whether that is a success."""

from typing import Any, NamedTuple

from jaxswarm.algorithms.combinators.voting import NEARLY_ENOUGH
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.limits import MAX_COUNT, whole
from jaxswarm.core.result import Status
from jaxswarm.core.settling import Tolerance
from jaxswarm.drivers.plan import Plan, with_tolerance

_EVALS_PER_DIMENSION, _OWN_TOL = 10_000, 1e-8
_SCIPY_MAXITER, _SCIPY_TOL = 1000, 0.01
_CONVERGED = "Optimization terminated successfully."


class Rules(NamedTuple):
    maxiter: int | None
    max_evals: int | None
    tol: float | None
    atol: float
    must_converge: bool  # or else a budget that is used up is a success

    @classmethod
    def checked(cls, is_scipys: bool, maxiter: Any, max_evals: Any, tol: Any, atol: Any) -> "Rules":
        maxiter = None if maxiter is None else whole("maxiter", maxiter, 0)
        max_evals = None if max_evals is None else whole("max_evals", max_evals)
        if is_scipys and maxiter is None and max_evals is None:
            maxiter = _SCIPY_MAXITER
        must_converge = any(rule is not None for rule in (maxiter, tol, atol))
        if tol is None and (must_converge or max_evals is None):
            tol = _SCIPY_TOL if is_scipys else _OWN_TOL
        return cls(maxiter, max_evals, tol, 0 if atol is None else atol, must_converge)

    def budget(self, generation: int | None, dim: int, polishes: bool) -> dict[str, Any]:
        """With the size of a `generation`, iterations are counted in evaluations."""
        if self.maxiter is None and self.max_evals is None:
            return {"max_evals": min(_EVALS_PER_DIMENSION * dim, MAX_COUNT)}
        evals = MAX_COUNT
        if self.max_evals is not None:
            evals = self.max_evals - polishes * (self.max_evals // 10)
        if self.maxiter is None or generation is None:
            return {"steps": self.maxiter, "max_evals": evals}
        return {"max_evals": min((self.maxiter + 1) * generation, evals)}

    def applied_to(self, plan: Plan) -> Plan:
        if self.tol is None:
            return plan
        return with_tolerance(plan, Tolerance.checked(float, self.tol, self.atol))

    def ending(self, ledger: Ledger, iterations: int) -> tuple[Status, bool, str]:
        if ledger.converged:
            return Status.CONVERGED, True, _CONVERGED
        votes = NEARLY_ENOUGH if ledger.algorithm == "Auto" else 1
        if ledger.settling is not None and int(ledger.settling.count) >= votes:  # not yet confirmed
            return Status.BUDGET, True, _CONVERGED
        if not self.must_converge:
            return Status.BUDGET, True, "The budget is used up."
        is_out_of_iterations = self.maxiter is not None and iterations >= self.maxiter
        used_up = "iterations" if is_out_of_iterations else "function evaluations"
        return Status.BUDGET, False, f"Maximum number of {used_up} has been exceeded."
