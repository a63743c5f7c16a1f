"""Coefficients that change during a run."""

from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.core.program import Memory, Program, traced
from jaxswarm.core.pytree import Node, Opaque, static


class Schedule(Node):
    """A coefficient as a function of the share of the budget used, or of the step count."""

    def at(self, progress: Array, steps: Array) -> Any:
        raise NotImplementedError


Coefficient = ArrayLike | Schedule | Callable[[Any], Any]


class Linear(Schedule):
    start: Array | float
    end: Array | float

    def at(self, progress: Array, steps: Array) -> Any:
        return self.start + (self.end - self.start) * progress


class Geometric(Schedule):
    start: ArrayLike
    end: ArrayLike

    def at(self, progress: Array, steps: Array) -> Any:
        return self.start ** (1 - progress) * self.end**progress


class ByContent(Opaque):
    """Equal for closures with the same code and contents, so rebuilt algorithms can be stacked."""

    def __init__(self, function: Any) -> None:
        self.item, self.key = function, _content(function)
        self.memory: Memory = {}

    def __repr__(self) -> str:
        return getattr(self.item, "__qualname__", repr(self.item))


def _content(item: Any, depth: int = 18) -> Hashable:
    if depth and isinstance(item, list | tuple):
        return tuple(_content(part, depth - 1) for part in item)
    if depth and isinstance(item, dict):
        return _content(list(item.items()), depth)
    if depth and getattr(item, "__closure__", None) and not hasattr(item, "__self__"):
        cells = [cell.cell_contents for cell in item.__closure__]
        return item.__code__, _content([cells, item.__defaults__, item.__kwdefaults__], depth - 1)
    return Opaque(item)


class OverSteps(Schedule):
    """An optax schedule, or any function of the step count."""

    function: ByContent = static()

    @classmethod
    def of(cls, function: Callable[[Any], Any]) -> "OverSteps":
        return cls(ByContent(function))

    def at(self, progress: Array, steps: Array) -> Any:
        return self.function.item(steps)

    def as_traced(self) -> Schedule:
        steps = jax.ShapeDtypeStruct((), np.int32)
        with jax.numpy_rank_promotion("allow"):
            return _Traced(traced(self.function.item, steps, memory=self.function.memory))


class _Traced(Schedule):
    program: Program

    def at(self, progress: Array, steps: Array) -> Any:
        return self.program(steps)


def linear(start: Array | float, end: Array | float) -> Schedule:
    """From `start` to `end` in equal steps, over the budget: `PSO(inertia=linear(0.9, 0.4))`."""
    return Linear(start, end)


def geometric(start: ArrayLike, end: ArrayLike) -> Schedule:
    """From `start` to `end` by equal factors, over the budget. Both must be positive."""
    if any(isinstance(value, int | float) and value <= 0 for value in (start, end)):
        raise ValueError(f"start and end must be positive, not {start} and {end}; or use linear")
    return Geometric(start, end)
