"""When the stages of `Auto` agree well enough on the best value to meet `tol`.

Walls, constraints and plateaus gather local searches even where there is no minimum. So votes from
such places cannot decide until the small CMA-ES runs have had their turn.
"""

import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.combinators.descents import DescentsState, has_looked_around
from jaxswarm.algorithms.combinators.hops import SAME_PLACE
from jaxswarm.algorithms.combinators.laps import QUORUM, ROUTE, VOTES, late_part
from jaxswarm.algorithms.combinators.stages import RelayState
from jaxswarm.algorithms.local.state import is_at_a_wall
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.limits import MAX_COUNT
from jaxswarm.core.problem import Problem

NEARLY_ENOUGH = QUORUM - VOTES  # votes; those after them decide


def quorum(problem: Problem, ledger: Ledger) -> Array:
    return jnp.where(has_looked_around(problem, ledger), jnp.int32(QUORUM), MAX_COUNT)


def votes(problem: Problem, state: RelayState, index: int) -> Array:
    """Those of the stage's present attempt, should it settle on the best value."""
    ledger, inner, worth = state.ledger, state.stages[index], jnp.int32(VOTES)
    assert ledger.settling is not None
    is_doubtful = (jnp.abs(inner.x[0] - ledger.settling.x) > SAME_PLACE * problem.box.width).any()
    if isinstance(inner, DescentsState):
        is_from_the_best = (inner.restarts == 0) & (state.stage != ROUTE.laps[0])
        worth = (inner.is_fresh & ~is_from_the_best).astype(jnp.int32)
        is_doubtful |= is_at_a_wall(problem, inner.x[0]) | problem.constrained
    is_early = late_part(ledger.now(ledger.evals) / problem.dim) == 0
    would_decide = ledger.settling.count >= NEARLY_ENOUGH
    return jnp.where(is_doubtful & is_early & would_decide, 0, worth)
