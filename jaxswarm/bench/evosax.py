"""evosax's algorithms, as whole runs under `scan`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.core.problem import Problem

NAMES = {"pso": "PSO", "de": "DifferentialEvolution", "cmaes": "CMA_ES"}


def run_of(name: str, problem: Problem, population: int, steps: int) -> Callable[[Array], Array]:
    """The best value of one run, as a function of its key. It raises ImportError without evosax."""
    from evosax import algorithms

    solver = getattr(algorithms, NAMES[name])(population, jnp.zeros(problem.dim))
    params, f, (lower, upper) = (
        solver.default_params,
        jax.vmap(problem),
        (problem.lower, problem.upper),
    )
    if name == "cmaes":  # the same first step as ours
        params = params.replace(std_init=0.2 * float((upper - lower).max()))

    def step(state: Any, key: Array) -> tuple[Any, None]:
        ask, tell = jax.random.split(key)
        x, state = solver.ask(ask, state, params)
        return solver.tell(tell, x, f(x), state, params)[0], None

    def run(key: Array) -> Array:
        first, init, rest = jax.random.split(key, 3)
        x = jax.random.uniform(first, (population, problem.dim), minval=lower, maxval=upper)
        start = (x[f(x).argmin()],) if name == "cmaes" else (x, f(x))
        state = solver.init(init, *start, params)
        return jax.lax.scan(step, state, jax.random.split(rest, steps))[0].best_fitness

    return run
