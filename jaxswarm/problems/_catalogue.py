"""Turns a formula into a named maker of problems, and lists the makers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxswarm.core.limits import MAX_DIMENSION, whole
from jaxswarm.core.problem import Problem
from jaxswarm.core.program import Function

CATALOGUE: dict[str, "Maker"] = {}


class Maker:
    """Called with a dimension, it gives the problem. `formula` is the bare function."""

    def __init__(
        self, formula: Function, bounds: tuple[Any, Any], fixed_dim: int | None, **facts: Any
    ) -> None:
        self.formula, self.fixed_dim, self._bounds, self._facts = formula, fixed_dim, bounds, facts
        self.__name__, self.__doc__ = formula.__name__, formula.__doc__
        self.__module__ = formula.__module__
        formula.__qualname__ += ".formula"  # where pickle finds it, now that this takes its name
        CATALOGUE[self.__name__] = self

    def __reduce__(self) -> str:
        return self.__name__

    def __call__(self, dim: int | None = None) -> Problem:
        dim = self.fixed_dim or 30 if dim is None else whole("dim", dim, 1, MAX_DIMENSION)
        if self.fixed_dim not in (None, dim):
            raise ValueError(f"{self.__name__} has dim={self.fixed_dim} only, not {dim}")

        def at_dim(fact: Any) -> Any:
            return fact(dim) if callable(fact) else fact

        facts = self._facts | {name: at_dim(self._facts[name]) for name in ("optimum", "minimizer")}
        facts["minimizer"] = np.full(dim, facts["minimizer"], float)
        lower, upper = map(at_dim, self._bounds)
        return Problem(self.formula, lower, upper, dim=dim, name=self.__name__, **facts)


def scalable(
    lower: Any, upper: Any, minimizer: Any = 0.0, optimum: Any = 0.0, **options: Any
) -> Callable[[Function], Maker]:
    """For a formula of any dimension, 30 by default. Each fact may be a function of it."""
    return lambda f: Maker(f, (lower, upper), None, minimizer=minimizer, optimum=optimum, **options)


def fixed(
    lower: Any, upper: Any, minimizer: list[float], optimum: float, **options: Any
) -> Callable[[Function], Maker]:
    """For a formula of one dimension only."""
    facts = {"minimizer": minimizer, "optimum": optimum, **options}
    return lambda f: Maker(f, (lower, upper), len(minimizer), **facts)
