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


def _columns(is_wanted: np.ndarray) -> np.ndarray | slice:
    """An index for them. One bound may stand for any number of values."""
    return is_wanted if is_wanted.size > 1 else slice(None if is_wanted.all() else 0)


class _Limits:
    """One of SciPy's constraints, with its bounds read once."""

    def __init__(self, constraint: Any) -> None:
        self.constraint = constraint
        self.low, self.high = np.asarray(constraint.lb), np.asarray(constraint.ub)
        self.slack = _EQUALITY_SLACK * (self.low == self.high)
        self.finite = _columns(self.low != -np.inf), _columns(self.high != np.inf)

    def sides(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far its values are below their lower bounds, and how far above their upper ones."""
        if hasattr(self.constraint, "fun"):
            value = self.constraint.fun(x.T.copy())
        else:
            value = self.constraint.A @ x.T if hasattr(self.constraint, "A") else x.T
        value = reals(value).reshape(-1, *x.shape[:-1]).T
        with np.errstate(invalid="ignore"):  # an infinite value against an infinite bound
            return self.low - value - self.slack, value - self.high - self.slack


def _excesses(limits: Sequence[_Limits], x: np.ndarray) -> list[np.ndarray]:
    """A number that must not be positive for each finite bound, since a model needs both sides."""
    pairs = (pair for one in limits for pair in zip(one.sides(x), one.finite, strict=True))
    return [np.concatenate([side[..., finite] for side, finite in pairs], -1)]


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
        sides = [_Limits(constraint).sides(point) for constraint in self.constraints]
        return [np.maximum(np.fmax(*both), 0).ravel() for both in sides]

    def added_to(self, identity: Identity, strategy: Any) -> Identity:
        functions = [self.func, *(getattr(c, "fun", None) for c in self.constraints)]
        limits = [(c.lb, c.ub, getattr(c, "A", None)) for c in self.constraints]
        return with_functions(
            identity, functions + [strategy] * callable(strategy), (self.args, limits)
        )
