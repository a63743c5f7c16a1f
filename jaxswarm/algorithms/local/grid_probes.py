"""Probes where some coordinates are whole numbers, and the best point that they have seen."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.algorithms.local.differences import Probes
from jaxswarm.algorithms.local.state import has_value
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import join, take
from jaxswarm.core.space import decoded, next_whole, snapped, whole_mask

MOST_FOR_PAIRS = 25  # dimensions


class Found(NamedTuple):
    """One row: the best point that has other whole numbers."""

    ledger: Ledger
    x: Array
    fitness: Fitness

    @classmethod
    def among(
        cls, problem: Problem, ledger: Ledger, x: Array, rows: Array, fitness: Fitness
    ) -> "Found":
        fitness = fitness.only(are_elsewhere(problem, rows, x))
        return cls(ledger, *take((rows, fitness), fitness.argbest()[None]))


def differ(problem: Problem, x: Array, other: Array) -> Array:
    """Coordinate by coordinate, as `f` sees them."""
    return decoded(problem, x) != decoded(problem, other)


def are_elsewhere(problem: Problem, rows: Array, x: Array) -> Array:
    return (differ(problem, rows, x) & whole_mask(problem)).any(1)


def probes_at(problem: Problem, x: Array, length: Array) -> tuple[Probes, Array]:
    """At this `length` or at the next whole number, and whether there is room for each."""

    def beside(x: Array, sign: Array | int) -> Array:
        place = snapped(problem, problem.box.clip(x + sign * length))
        is_short = whole_mask(problem) & ~differ(problem, place, x)
        return jnp.where(is_short, next_whole(problem, x, sign), place)

    above, below = beside(x, 1), beside(x, -1)
    has_above, has_below = differ(problem, above, x), differ(problem, below, x)
    near = jnp.where(has_above, above, below)
    far = jnp.where(has_above & has_below, below, beside(near, jnp.sign(near - x)))
    wanted = join(has_above | has_below, differ(problem, far, near))
    eye = jnp.eye(len(x), dtype=x.dtype)
    return Probes(eye, eye, near - x, far - x), wanted


def in_pairs(probes: Probes, wanted: Array) -> tuple[Array, Array]:
    """The sum of the near probes for each pair of axes, and whether both are wanted."""
    first, second = np.triu_indices(len(probes.near), 1)
    return probes.offsets[first] + probes.offsets[second], wanted[first] & wanted[second]


def rises_over(here: Fitness, fitness: Fitness) -> Array:
    """They are not finite where unknown."""
    return jnp.where(has_value(fitness) & has_value(here), fitness.value - here.value, jnp.inf)


def ties_of(alone: Array, together: Array) -> Array:
    """The Hessian off its diagonal, in near probes, from their rises and those of their pairs."""
    first, second = np.triu_indices(len(alone), 1)
    pairs = together - alone[first] - alone[second]
    ties = jnp.zeros_like(alone, shape=2 * alone.shape)
    ties = ties.at[first, second].set(jnp.where(jnp.isfinite(pairs), pairs, 0), unique_indices=True)
    return ties + ties.T
