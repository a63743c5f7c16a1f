"""SciPy's function, bounds and constraints as a `Problem`."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxswarm.core.problem import Problem
from jaxswarm.core.replies import reals, shown, value_of
from jaxswarm.drivers.identity import Identity, with_functions

_EQUALITY_SLACK = 1e-4  # Problem's default tolerance


class _NotAScalar(ValueError, RuntimeError):
    """Our callers catch the first, and SciPy's the second."""


def _objective(func: Callable[..., Any], args: Sequence[Any], x: np.ndarray) -> Any:
    found = func(x.T, *args)  # SciPy's batches have one point to a column
    try:
        return found if x.ndim > 1 else value_of(found)
    except ValueError:
        wanted = "func(x, *args) must return a scalar value, one real number"
        raise _NotAScalar(f"{wanted}, not {shown(found)}") from None


class _Sides(NamedTuple):
    """The finite bounds on a constraint's values, the lower ones first."""

    column: np.ndarray  # of the values
    sign: np.ndarray  # negative for a lower bound
    bound: np.ndarray  # times that sign
    slack: np.ndarray

    @classmethod
    def of(cls, low: Any, high: Any, count: int) -> "_Sides":
        """One bound may stand for any number of values, and one value may have several bounds."""
        low, high, column = np.broadcast_arrays(np.ravel(low), np.ravel(high), np.arange(count))
        bounds = np.array([low, high], float)
        side, place = np.nonzero(bounds != [[-np.inf], [np.inf]])
        sign, slack = 2.0 * side - 1, _EQUALITY_SLACK * (low == high)
        return cls(column[place], sign, sign * bounds[side, place], slack[place])


class _Limits:
    """One of SciPy's constraints, with its bounds read once."""

    def __init__(self, constraint: Any) -> None:
        self.constraint, self._sides = constraint, dict[int, _Sides]()

    def values(self, x: np.ndarray) -> np.ndarray:
        if hasattr(self.constraint, "fun"):
            value = self.constraint.fun(x.T.copy())
        else:
            value = self.constraint.A @ x.T if hasattr(self.constraint, "A") else x.T
        return reals(value).reshape(-1, *x.shape[:-1]).T

    def excess(self, x: np.ndarray) -> np.ndarray:
        """A number that must not be positive for each finite bound: a model needs both sides."""
        values = self.values(x)
        if (count := values.shape[-1]) not in self._sides:
            self._sides[count] = _Sides.of(self.constraint.lb, self.constraint.ub, count)
        column, sign, bound, slack = self._sides[count]
        return sign * values.take(column, -1) - bound - slack

    def violations(self, x: np.ndarray) -> np.ndarray:
        """One for each value."""
        values = self.values(x)
        low, high = np.asarray(self.constraint.lb), np.asarray(self.constraint.ub)
        with np.errstate(invalid="ignore"):  # an infinite value against an infinite bound
            beyond = np.fmax(low - values, values - high)
        return np.maximum(beyond - _EQUALITY_SLACK * (low == high), 0).ravel()


def _excesses(limits: Sequence[_Limits], x: np.ndarray) -> np.ndarray:
    return np.concatenate([one.excess(x) for one in limits], -1)


def _box(bounds: Any, x0: Any) -> np.ndarray:
    if hasattr(bounds, "lb"):
        shape = np.broadcast_shapes(np.shape(bounds.lb), np.shape(bounds.ub), np.shape(x0)[-1:])
        return np.array([np.broadcast_to(bound, shape) for bound in (bounds.lb, bounds.ub)], float)
    misfit = ValueError("bounds must be a list of (lower, upper) pairs, or a scipy.optimize.Bounds")
    try:
        pairs = np.array(bounds if hasattr(bounds, "__array__") else list(bounds), float)
    except (TypeError, ValueError):
        raise misfit from None
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise misfit
    return pairs.T


class Posed(NamedTuple):
    """The user's functions."""

    func: Callable[..., Any]
    args: Sequence[Any]
    constraints: list[Any]
    vectorized: bool

    @classmethod
    def checked(cls, func: Any, args: Any, constraints: Any, vectorized: bool) -> "Posed":
        def listed(given: Any) -> list[Any]:
            return [] if given is None else [*given] if isinstance(given, list | tuple) else [given]

        if not all(hasattr(constraint, "lb") for constraint in listed(constraints)):
            raise TypeError("constraints must be LinearConstraint, NonlinearConstraint or Bounds")
        return cls(func, listed(args), listed(constraints), vectorized)

    def problem(self, bounds: Any, x0: Any, integrality: Any) -> Problem:
        limits = [_Limits(constraint) for constraint in self.constraints]
        return Problem(
            partial(_objective, self.func, self.args),
            *_box(bounds, x0),
            constraints=partial(_excesses, limits) if limits else None,
            constraints_first=bool(self.constraints),
            integer=np.asarray(integrality, bool) if np.any(integrality) else None,
            host=True,
            remember=True,
            batched=self.vectorized,
        )

    def violations(self, x: np.ndarray) -> list[np.ndarray]:
        """Those of each constraint, at one point."""
        point = x[None] if self.vectorized else x
        return [_Limits(constraint).violations(point) for constraint in self.constraints]

    def added_to(self, identity: Identity, strategy: Any) -> Identity:
        functions = [self.func, *(getattr(c, "fun", None) for c in self.constraints)]
        limits = [(c.lb, c.ub, getattr(c, "A", None)) for c in self.constraints]
        return with_functions(
            identity, functions + [strategy] * callable(strategy), (self.args, limits)
        )
