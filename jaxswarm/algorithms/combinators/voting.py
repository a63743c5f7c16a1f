"""When the stages of `Auto` agree well enough on the best value to meet `tol`.

Walls, constraints and plateaus gather local searches even where there is no minimum. So votes from
such places cannot decide until the small CMA-ES runs have had their turn.
"""

import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.combinators.descents import (
    DescentsState,
    has_looked_around,
    is_unrestricted,
)
from jaxswarm.algorithms.combinators.hops import SWAPPED
from jaxswarm.algorithms.combinators.laps import AXES, DESCENTS, QUORUM, ROUTE, VOTES, late_part
from jaxswarm.algorithms.combinators.plateaus import differing_coordinates, flat_coordinates
from jaxswarm.algorithms.combinators.stages import RelayState
from jaxswarm.algorithms.local.axes import AxesState
from jaxswarm.algorithms.local.state import is_at_a_wall
from jaxswarm.core.limits import MAX_COUNT
from jaxswarm.core.problem import Problem
from jaxswarm.core.space import snapped

NEARLY_ENOUGH = QUORUM - VOTES  # votes; those after them decide
_IDLE_HOPS = 300  # evaluations for each dimension, by hops that draw a coordinate or two anew


def quorum(problem: Problem, state: RelayState) -> Array:
    """If `f` adds up along the axes, hops that find nothing better stand in for the last votes."""
    needed = jnp.int32(QUORUM)
    if len(state.stages) > AXES and is_unrestricted(problem):
        descents, axes = state.stages[DESCENTS], state.stages[AXES]
        assert isinstance(descents, DescentsState) and isinstance(axes, AxesState)
        assert descents.hops is not None
        is_confirmed = axes.is_complete & (descents.hops.idle[SWAPPED] >= _IDLE_HOPS * problem.dim)
        needed = jnp.where(is_confirmed & (state.running == DESCENTS), NEARLY_ENOUGH, needed)
    return jnp.where(has_looked_around(problem, state.ledger), needed, MAX_COUNT)


def votes(problem: Problem, state: RelayState, index: int) -> Array:
    """Those of the stage's present attempt, should it settle on the best value."""
    ledger, inner, worth = state.ledger, state.stages[index], jnp.int32(VOTES)
    assert ledger.settling is not None
    if isinstance(inner, AxesState):  # it sees nothing off its axes, so it never decides
        return jnp.maximum(NEARLY_ENOUGH - ledger.settling.count, 0) * int(is_unrestricted(problem))
    is_apart = differing_coordinates(problem, snapped(problem, inner.x[0]), ledger.settling.x)
    is_doubtful = is_apart.any()
    if isinstance(inner, DescentsState):
        is_from_the_best = (inner.restarts == 0) & (state.stage != ROUTE.laps[0])
        # Scaled starts gather in the valleys where only a product of two small numbers matters.
        is_scaled = inner.plateau.is_scaled
        is_in_a_valley = is_scaled & (is_apart & ~flat_coordinates(problem, inner.inner)).any()
        worth = (inner.is_fresh & ~is_from_the_best & ~is_in_a_valley).astype(jnp.int32)
        is_doubtful |= is_at_a_wall(problem, inner.x[0]) | problem.constrained | is_scaled
    is_early = late_part(ledger.now(ledger.evals) / problem.dim) == 0
    would_decide = ledger.settling.count >= NEARLY_ENOUGH
    return jnp.where(is_doubtful & is_early & would_decide, 0, worth)
