"""A search that has no starting point begins with long probes, which see a bowl under ripples.

They shorten with its moves, for as long as `f` does what the model foretells.
"""

import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.local.curvature import curvature_of
from jaxswarm.algorithms.local.lines import Trial
from jaxswarm.algorithms.local.model import FARTHEST, Model
from jaxswarm.algorithms.local.state import QuasiNewtonState
from jaxswarm.core.linear import product
from jaxswarm.core.pytree import select

FIRST_LENGTH = 0.2  # widths
_SHARE_OF_MOVE = 0.3
# Shares of the gain that the model foretells. On a quadratic, however slanted, it is at least half.
_AS_FORETOLD, _MISLED = 0.8, 0.4


def best_seen(state: QuasiNewtonState, found: Trial) -> Trial:
    """A long probe may beat the line's best, and would be reported without having been finished."""
    if state.survey is None:
        return found
    best = Trial(state.ledger.best_x, state.ledger.best, state.ledger.best.value)
    return select((state.survey > 0) & (best.merit < found.merit), best, found)


def continued(
    before: QuasiNewtonState, state: QuasiNewtonState, model: Model, move: Array, gain: Array
) -> QuasiNewtonState:
    """The state after a step, whose line gave this `move` and `gain`.

    A probe that has met a cliff leaves a curvature that would freeze its coordinate. So a search
    that was misled starts anew, with short probes.
    """
    if before.survey is None:
        return state
    curvature = curvature_of(model.hessian)
    foretold = -product(model.slope + curvature.times(move) / 2, move)
    is_sound = (state.failures == 0) & (gain > _MISLED * jnp.abs(foretold))
    length = jnp.minimum(before.survey, _SHARE_OF_MOVE * jnp.abs(state.move).max())
    goes_on = is_sound & (gain > _AS_FORETOLD * foretold) & (length > FARTHEST)
    anew = state.replace(
        hessian=curvature.forgotten(),
        move=jnp.zeros_like(move),
        gain=jnp.full_like(gain, jnp.inf),
        pace=jnp.full_like(gain, jnp.inf),  # or `tol` would be met
        radius=before.radius,
        failures=jnp.int32(0),
    )
    state = select((before.survey > 0) & ~is_sound, anew, state)
    return state.replace(survey=jnp.where(goes_on, length, 0))
