"""The leeway by which any algorithm can search along equalities (Takahama and Sakai, 2006).

Violations are excused up to a leeway that shrinks to nothing, so a population can move along a thin
feasible set.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.pytree import take

_FIRST_SHARE = 0.2  # of the first population, which is excused
_UNTIL, _POWER = 0.9, 5  # the share of the budget by which the leeway is gone, and how it shrinks
_GATHERED = 0.1  # the standard deviation of such a population's violations, in leeways
_HASTE = 0.97  # the share of the leeway that each of its steps keeps


def first_leeway(fitness: Fitness) -> Array:
    violation = fitness.counted
    typical = take(violation, fitness.order()[int(_FIRST_SHARE * len(violation))])
    return jnp.where(typical < jnp.inf, typical, 0)


def leeway_now(ledger: Ledger) -> Array:
    assert ledger.leeway is not None
    return ledger.leeway * jnp.maximum(1 - ledger.progress / _UNTIL, 0) ** _POWER


def hastened(ledger: Ledger, fitness: Fitness) -> Ledger:
    """A population that has gathered at the leeway's edge would shrink to a point as it waits."""
    assert ledger.leeway is not None and fitness.violation is not None
    deviation = jnp.std(jnp.abs(fitness.violation), where=fitness.value < jnp.inf)
    has_gathered = deviation < _GATHERED * leeway_now(ledger)
    return ledger.replace(leeway=jnp.where(has_gathered, _HASTE * ledger.leeway, ledger.leeway))


def excusing(state: Any, leeway: Array | None) -> Any:
    """The state with this leeway for all that it remembers. Its ledger stays strict."""

    def excuse(node: Any) -> Any:
        return node.excusing(leeway) if isinstance(node, Fitness) else node

    return jax.tree.map(excuse, state, is_leaf=lambda node: isinstance(node, Fitness | Ledger))
