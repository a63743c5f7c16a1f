"""The order in which `Auto`'s stages run, and their parts of the budget."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.algorithms.combinators.descents import DescentsState
from jaxswarm.algorithms.combinators.nesting import CONFIRMATIONS
from jaxswarm.algorithms.combinators.relay import Relay, ends_of
from jaxswarm.algorithms.combinators.stages import RelayState, Route
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import static
from jaxswarm.core.state import State

VOTES = 2  # of a population towards `tol`; a single descent sees less, and has one
QUORUM = VOTES * CONFIRMATIONS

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
_LAST_EARLY, _HOPPING, _FIRST_ROUND = 2, 3, 4  # places in it


class AutoState(RelayState):
    is_idle: Array  # for each place of the route, whether its lap has no share of the budget

    _added = ("stages[3]", "stages[4]", "is_idle")

    @property
    def route(self) -> Route:
        return ROUTE


class Laps(Relay):
    """`shares` are those of the descents, L-SHADE and the large CMA-ES in the late part.

    The laps' parts follow from them and the budget. They are worked out only as a lap begins.
    """

    most_rounds: int = static(default=1)  # of L-SHADE
    overrun: float = static(default=_OVERRUN)
    evolution_inherits: bool = static(default=False)  # what the descents leave; else CMA-ES does

    @classmethod
    def of(cls, problem: Problem, algos: tuple[Algorithm, ...]) -> "Laps":
        laps = partial(cls, algos=algos, keep=(0, 1, 1, 1, 1))
        if problem.constrained:
            return laps(shares=(0.35, 0.35, 0.2), overrun=0, evolution_inherits=True)
        if problem.repair is None:
            return laps(shares=(0.62, 0.15, 0.22))
        # A repair gives many points one value, and along those CMA-ES has nothing to learn from.
        # L-SHADE's part is then long, and the best of several rounds beats one long one.
        return laps(shares=(0.04, 0.8, 0.15), most_rounds=_MOST_ROUNDS)

    @property
    def route(self) -> Route:
        return ROUTE

    def is_idle(self, ledger: Ledger) -> Array:
        """The early laps never are: they also get what those before them leave."""
        parts = _parts(self.shares, self.most_rounds, evals_per_dimension(ledger, self))
        return (parts <= 0) & (np.arange(len(ROUTE.laps)) > _LAST_EARLY)

    def _ends(self, ledger: Ledger) -> Array:
        # A curved valley can take thousands of steps, and no other stage follows it faster.
        evals = evals_per_dimension(ledger, self)
        ends = ends_of(_parts(self.shares, self.most_rounds, evals))
        ends = ends.at[0].add(self.overrun * late_part(evals))
        if self.evolution_inherits:
            return ends
        # Hops give up on a rough `f`, which suits the large CMA-ES.
        own = ends[_FIRST_ROUND] - ends[_HOPPING]
        return ends.at[_FIRST_ROUND].min(ledger.progress + own)

    def _entered(self, inner: State, ledger: Ledger, place: Array | int) -> State:
        if not isinstance(inner, DescentsState):
            return inner
        # A smooth problem can then meet its tolerance before any other stage is compiled.
        opening = 1 if ledger.budget.tolerance is None else QUORUM + 2
        allowed = jnp.where(place == 0, jnp.int32(opening), inner.allowed)
        return inner.replace(allowed=allowed, may_give_up=jnp.asarray(place == _HOPPING))


def evals_per_dimension(ledger: Ledger, algo: Algorithm) -> Array:
    """Of the whole budget. One in steps is converted at the cost of a typical step."""
    dim = len(ledger.best_x)
    evals = ledger.now(ledger.budget.steps) * 4 * algo.size(dim)
    if ledger.budget.evals is not None:
        evals = jnp.minimum(evals, ledger.now(ledger.budget.evals))
    return jnp.maximum(evals, 1) / dim


def late_part(evals: Any) -> Array:
    """The share of a budget of so many evaluations for each dimension."""
    return jnp.maximum(1 - _EARLY_EVALS / evals, 0)


@partial(jax.jit, static_argnums=(0, 1))  # so that all the stages share one trace
def _parts(shares: tuple[float, ...], most_rounds: int, evals: Array) -> Array:
    spare = late_part(evals)
    descents, evolution, large = ((1 - _FINISH) * share * spare for share in shares)
    early = (1 - _FINISH) * (1 - sum(shares) * spare)
    opening = jnp.minimum(jnp.maximum(_OPENING_EVALS / evals, 0.25), early)
    axes = jnp.minimum(opening + _AXES_EVALS / evals, early) - opening
    count = jnp.clip(jnp.floor(evolution * evals / _ROUND_EVALS), 1, most_rounds)
    rounds = jnp.where(jnp.arange(_MOST_ROUNDS, dtype=count.dtype) < count, evolution / count, 0)
    before = jnp.stack([opening, axes, early - opening - axes, descents])
    after = jnp.stack([large, jnp.full_like(large, _FINISH)])
    return jnp.concatenate([before, rounds, after])
