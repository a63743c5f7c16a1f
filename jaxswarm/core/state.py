"""What every algorithm carries from step to step."""

from typing import ClassVar, Self, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.pytree import Node


class State(Node):
    """The least that a state holds: the ledger, and a flat population with its fitness."""

    ledger: Ledger
    x: Array
    fitness: Fitness

    # How the names begin of parts that an earlier release did not store. They load as zeros.
    _added: ClassVar[tuple[str, ...]] = ()

    def best_points(self) -> tuple[Array, Fitness]:
        """The points worth handing to another algorithm, in any order."""
        return self.x, self.fitness

    def _sized_as(self, shapes: dict[str, tuple[int, ...]]) -> Self:
        """A pattern for a file with these shapes, if an earlier release had other sizes."""
        return self

    def _with_best_points(self, x: Array, fitness: Fitness) -> Self:
        return self.replace(x=x, fitness=fitness)

    def _centre(self) -> Array:
        """The mean of the better half. Under noise it is mostly better than any one of them."""
        x, fitness = self.best_points()
        usable = (fitness.value < jnp.inf).sum(dtype=jnp.int32)
        is_better = (fitness.ranks() < jnp.maximum(usable // 2, 1)).astype(x.dtype)
        return x[0] + ((is_better / is_better.sum())[:, None] * (x - x[:1])).sum(0)


S = TypeVar("S", bound=State)


def centre_of(state: State) -> Array:
    return state._centre()  # noqa: SLF001
