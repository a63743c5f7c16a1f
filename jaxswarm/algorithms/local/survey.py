"""A search that has no starting point begins with long probes, which see a bowl under ripples.

They shorten with its moves, for as long as `f` does what the model foretells.
"""

import jax.numpy as jnp

from jaxswarm.algorithms.local.lines import Trial
from jaxswarm.algorithms.local.model import FARTHEST, Model
from jaxswarm.algorithms.local.state import QuasiNewtonState
from jaxswarm.core.linear import product
from jaxswarm.core.pytree import select

FIRST_LENGTH = 0.2  # widths
_SHARE_OF_MOVE = 0.3
_AS_FORETOLD = 0.8  # the least share of the model's gain; a slanting valley gives less


def best_seen(state: QuasiNewtonState, found: Trial) -> Trial:
    """A long probe may beat the line's best, and would be reported without having been finished."""
    if state.survey is None:
        return found
    best = Trial(state.ledger.best_x, state.ledger.best, state.ledger.best.value)
    return select((state.survey > 0) & (best.merit < found.merit), best, found)


def continued(before: QuasiNewtonState, state: QuasiNewtonState, model: Model) -> QuasiNewtonState:
    """The state after a step. If long probes have misled it, it starts anew with short ones."""
    if before.survey is None:
        return state
    move, has_failed = state.move, (before.survey > 0) & (state.failures > 0)
    foretold = -product(model.slope + product(model.hessian, move) / 2, move)
    length = jnp.minimum(before.survey, _SHARE_OF_MOVE * jnp.abs(move).max())
    goes_on = ~has_failed & (state.gain > _AS_FORETOLD * foretold) & (length > FARTHEST)
    return state.replace(
        survey=jnp.where(goes_on, length, 0),
        gain=jnp.where(has_failed, jnp.inf, state.gain),
        radius=jnp.where(has_failed, before.radius, state.radius),
        failures=jnp.where(has_failed, 0, state.failures),
    )
