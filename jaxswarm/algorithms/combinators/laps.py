"""The order in which `Auto`'s stages run, and their parts of the budget."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.combinators.attempts import DescentsState
from jaxswarm.algorithms.combinators.nesting import CONFIRMATIONS, budget_left
from jaxswarm.algorithms.combinators.relay import Relay
from jaxswarm.algorithms.combinators.stages import RelayState, Route
from jaxswarm.core.ledger import Budget, Ledger
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import select
from jaxswarm.core.state import State

VOTES = 2  # of a population towards `tol`; a single descent sees less, and has one

# All in evaluations for each dimension.
_EARLY_EVALS, _OPENING_EVALS, _AXES_EVALS, _ROUND_EVALS = 1000, 400, 150, 1500
_FINISH = 0.02  # of the budget
_OVERRUN = 0.9  # the share of the late part that the first descent may take
_MOST_ROUNDS = 7  # of L-SHADE

# The numbers of the first three stages and laps are those that stored states have.
SMALL, EVOLUTION, LARGE, DESCENTS, AXES = range(5)
_LAPS = (
    (3, DESCENTS),
    (4, AXES),
    (0, SMALL),
    (5, DESCENTS),
    (1, EVOLUTION),
    *((7 + n, EVOLUTION) for n in range(_MOST_ROUNDS - 1)),
    (2, LARGE),
    (6, DESCENTS),
)
ROUTE = Route(*zip(*_LAPS, strict=True))
_LAST_EARLY = 2  # a place in it


class AutoState(RelayState):
    is_idle: Array  # for each place of the route, whether its lap has no share of the budget

    _added = ("stages[3]", "stages[4]", "is_idle")

    @property
    def route(self) -> Route:
        return ROUTE

    def place_after(self, place: Array) -> Array:
        places = jnp.arange(len(ROUTE.laps), dtype=jnp.int32)
        return jnp.where((places > place) & ~self.is_idle, places, len(places) - 1).min()

    def idle_places(self) -> list[int]:
        return np.flatnonzero(self.is_idle).tolist()


class Laps(Relay):
    longest_opening: ArrayLike  # a share of the budget, which the next laps then go without

    @property
    def route(self) -> Route:
        return ROUTE

    @property
    def is_idle(self) -> Array:
        """The early laps never are: they also get what those before them leave."""
        return (jnp.asarray(self.shares) <= 0) & (np.arange(len(ROUTE.laps)) > _LAST_EARLY)

    def _budget(self, ledger: Ledger, place: Array | int) -> Budget:
        opening = budget_left(ledger, ledger.now(self.longest_opening))
        return select(jnp.asarray(place == 0), opening, super()._budget(ledger, place))

    def _entered(self, inner: State, ledger: Ledger, place: Array | int) -> State:
        if not isinstance(inner, DescentsState):
            return inner
        # A smooth problem can then meet its tolerance before any other stage is compiled.
        opening = 1 if ledger.budget.tolerance is None else VOTES * CONFIRMATIONS + 2
        return inner.replace(allowed=jnp.where(place == 0, jnp.int32(opening), inner.allowed))


def late_part(evals: Any) -> Array:
    """The share of a budget of so many evaluations for each dimension."""
    return jnp.maximum(1 - _EARLY_EVALS / evals, 0)


def shares_of(problem: Problem, evals: Any) -> tuple[Array, Array]:
    """Those of the laps, and the most that the first may take."""
    spare, (parts, most) = late_part(evals), _late_plan(problem)
    descents, evolution, large = ((1 - _FINISH) * part * spare for part in parts)
    early = (1 - _FINISH) * (1 - sum(parts) * spare)
    opening = jnp.minimum(jnp.maximum(_OPENING_EVALS / evals, 0.25), early)
    axes = jnp.minimum(opening + _AXES_EVALS / evals, early) - opening
    count = jnp.clip(jnp.floor(evolution * evals / _ROUND_EVALS), 1, most)
    rounds = jnp.where(jnp.arange(_MOST_ROUNDS, dtype=count.dtype) < count, evolution / count, 0)
    before = jnp.stack([opening, axes, early - opening - axes, descents])
    after = jnp.stack([large, jnp.full_like(large, _FINISH)])
    # A curved valley can take thousands of steps, and no other stage follows it faster.
    overrun = 0 if problem.constrained else _OVERRUN * spare
    return jnp.concatenate([before, rounds, after]), opening + overrun


def _late_plan(problem: Problem) -> tuple[tuple[float, float, float], int]:
    """The shares of the descents, L-SHADE and the large CMA-ES; and L-SHADE's most rounds."""
    if problem.constrained:
        return (0.35, 0.35, 0.2), 1
    if problem.repair is None:
        return (0.17, 0.27, 0.55), 1
    # A repair gives many points one value, and along those CMA-ES has nothing to learn from.
    # L-SHADE's part is then long, and the best of several rounds beats one long one.
    return (0.04, 0.8, 0.15), _MOST_ROUNDS
