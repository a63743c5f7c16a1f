"""A search that starts where `f` has no value, or the same one everywhere, has no slope to follow.

It is then adrift. Its probes go anywhere in the box, until one of them is better.
"""

import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.local.state import QuasiNewtonState, moved_to
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import select, take
from jaxswarm.core.space import are_level

_STEPS_ON_A_PLATEAU = 8


def begins(problem: Problem, first: Fitness, is_chosen: bool) -> Array:
    """Whether a search from the first row is adrift. A start that `is_chosen` may be a minimum."""
    is_void = first.value[0] == jnp.inf
    return is_void if is_chosen else is_void | are_level(problem, first.value)


def continued(before: QuasiNewtonState, state: QuasiNewtonState) -> QuasiNewtonState:
    """The state after a step. One that was adrift keeps only its best point."""
    ledger, failures = state.ledger, before.failures + 1
    has_landed = ledger.best.beats(take(before.fitness, 0))
    gives_up = ~has_landed & (failures >= _STEPS_ON_A_PLATEAU) & (ledger.best.value < jnp.inf)
    drifted = moved_to(before, ledger.best_x[None], ledger.best).replace(
        ledger=ledger.replace(converged=gives_up),
        hessian=state.hessian,  # which is unchanged; a choice between the two would take a copy
        failures=jnp.where(has_landed, 0, failures),
        is_adrift=~has_landed,
    )
    return select(before.is_adrift, drifted, state)
