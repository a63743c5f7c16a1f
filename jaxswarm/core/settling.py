"""Knowing when more search is unlikely to gain: the rule behind `tol`.

A population has settled when the standard deviation of its values is within the tolerance, as in
SciPy, or when its points differ only by rounding. An algorithm that starts again has converged
when several of its populations have settled on the best value.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.core.box import Box
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.pytree import Node, as_array, is_traced, select, take


class Tolerance(Node):
    relative: Array
    absolute: Array

    @classmethod
    def checked(cls, dtype: Any, tol: Any, atol: Any = 0) -> "Tolerance":
        for name, number in (("tol", tol), ("atol", atol)):
            if is_traced(number):
                continue
            if np.asarray(number).dtype.kind not in "iuf" or np.ndim(number):
                raise TypeError(f"{name} must be a number, not {number!r}")
            if np.isnan(number):
                raise ValueError(f"{name} must be a number, not NaN")
        return cls(as_array(tol, dtype), as_array(atol, dtype))

    def around(self, value: Array) -> Array:
        return self.absolute + self.relative * jnp.abs(value)


class Verdict(NamedTuple):
    """On the population that is searching now."""

    settled: Array
    x: Array  # its best point
    value: Array
    worst: Array  # its largest feasible value
    attempt: Array  # tells it from the other populations of the run
    needed: Array  # how many populations must agree
    votes: Array | int = 1  # how many this one counts for


def has_feasible_value(fitness: Fitness) -> Array:
    usable = fitness.value < jnp.inf
    return usable if fitness.violation is None else usable & (fitness.violation == 0)


def worst_feasible(fitness: Fitness) -> Array:
    return jnp.where(has_feasible_value(fitness), fitness.value, -jnp.inf).max()


def verdict_on(tolerance: Tolerance, box: Box, x: Array, fitness: Fitness, least: int) -> Verdict:
    """At least `least` rows must be usable. The others are padding, or samples that failed."""
    usable = fitness.value < jnp.inf
    best_x, best = take((x, fitness.value), fitness.argbest())
    mean = jnp.mean(fitness.value - best, where=usable)
    deviation = jnp.sqrt(jnp.mean((fitness.value - best - mean) ** 2, where=usable))
    apart = jnp.where(usable[:, None], jnp.abs(x - best_x[None]), 0)
    is_one_point = (apart <= jnp.finfo(x.dtype).eps * box.width[None]).all()
    is_whole = (usable.sum() >= least) & (has_feasible_value(fitness) == usable).all()
    settled = is_whole & ((deviation <= tolerance.around(best + mean)) | is_one_point)
    return Verdict(settled, best_x, best, worst_feasible(fitness), jnp.int32(0), jnp.int32(1))


class Settling(Node):
    """What the verdicts of a run add up to."""

    x: Array  # where populations have settled
    value: Array
    count: Array  # how many have
    attempt: Array  # the last of them
    worst: Array

    @classmethod
    def blank(cls, x: Array) -> "Settling":
        infinity = jnp.full((), jnp.inf, x.dtype)
        return cls(x, infinity, jnp.int32(0), jnp.int32(-1), -infinity)

    def after(
        self, verdict: Verdict, tolerance: Tolerance, box: Box, best_x: Array, best: Array
    ) -> "Settling":
        def is_the_best(x: Array, value: Array) -> Array:
            # Near a minimum of 0, no relative tolerance is ever met, so the place must do. Rounding
            # can blur it widely, but in a wide box such a blur also holds other minima.
            gap, eps = jnp.abs(value - best), float(jnp.finfo(x.dtype).eps)
            blur = jnp.where(gap <= eps**0.5, eps**0.5, eps**0.75).astype(x.dtype)
            is_near = jnp.abs(x - best_x) <= 4 * blur * box.width
            return (gap <= tolerance.around(best)) | is_near.all()

        worst = jnp.maximum(self.worst, verdict.worst)
        # On a plateau, any number of populations agree.
        confirms = is_the_best(verdict.x, verdict.value) & (worst > best)
        counts = verdict.settled & (confirms | (verdict.needed == 1))
        counts &= verdict.attempt != self.attempt
        standing = is_the_best(self.x, self.value)
        count = jnp.where(standing, self.count, 0) + jnp.where(counts, jnp.int32(verdict.votes), 0)
        attempt = jnp.where(counts, verdict.attempt, jnp.where(standing, self.attempt, -1))
        x, value = select(counts, (best_x, best), (self.x, self.value))
        return Settling(x, value, count, attempt, worst)
