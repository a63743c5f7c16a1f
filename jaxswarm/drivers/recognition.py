"""Telling whether a result comes from the problem that is to carry it on."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.core.fitness import Fitness
from jaxswarm.core.objective import outputs_at
from jaxswarm.core.problem import Problem
from jaxswarm.core.space import flat_bounds
from jaxswarm.drivers.each import with_problem_row
from jaxswarm.drivers.plan import Rows

FOREIGN = (
    "the problem does not give the value that the run found at its best point, or that point is"
    " outside its box. If run_many had args= or each=, give the same to {}"
)


@jax.jit
def belongs(problem: Problem, best: Fitness, x: Array) -> Array:
    """Another compilation rounds otherwise, by less than a small move of `x` would change."""
    nudge = jnp.finfo(x.dtype).eps ** 0.5 * jnp.where(jnp.arange(len(x)) % 2 == 0, x, -x / 3)
    nearby = jax.vmap(flat_bounds(problem).clip)(jnp.stack([x, x + nudge, x - nudge]))
    values = problem.sign * jax.vmap(lambda x: outputs_at(problem, x)[0])(nearby)
    slack = 1e-3 * jnp.abs(best.value) + jnp.nan_to_num(jnp.abs(values - values[0]), posinf=0).max()
    agrees = (jnp.abs(values[0] - best.value) <= slack) & (nearby[0] == x).all()
    has_value = jnp.abs(best.value) < jnp.finfo(x.dtype).max
    return agrees | ~has_value


@jax.jit
def belong(problem: Problem, rows: Rows, best: Fitness, x: Array) -> Array:
    """The same, for each run of a batch."""

    def one(run: tuple[Rows, Fitness, Array]) -> Array:
        return belongs(with_problem_row(problem, run[0]), *run[1:])

    return jax.lax.map(one, (rows, best, x), batch_size=256)
