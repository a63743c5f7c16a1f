"""The order in which `Auto`'s stages run, and their parts of the budget."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.combinators.descents import DescentsState
from jaxswarm.algorithms.combinators.homing import Homing, HomingState
from jaxswarm.algorithms.combinators.nesting import (
    CONFIRMATIONS,
    budget_left,
    converged_if,
    prolonged,
)
from jaxswarm.algorithms.combinators.plateaus import is_tiny
from jaxswarm.algorithms.combinators.relay import Relay, ends_of
from jaxswarm.algorithms.combinators.restart import RestartState
from jaxswarm.algorithms.combinators.stages import RelayState, Route, looked_up
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.ledger import Budget, Ledger
from jaxswarm.core.life import verdict_of
from jaxswarm.core.limits import MAX_COUNT
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import PyTree, static
from jaxswarm.core.space import has_integers
from jaxswarm.core.state import State

VOTES = 2  # of a population towards `tol`; a single descent sees less, and has one
QUORUM = VOTES * CONFIRMATIONS

# All in evaluations for each dimension.
_EARLY_EVALS, _OPENING_EVALS, _AXES_EVALS, _ROUND_EVALS = 1000, 400, 150, 1500
_LOOK_EVALS = 150  # for the small CMA-ES to show whether there is a kink
_LATEST_HOMING = 0.9  # the share of the budget at which it ends, even if it is busy
_FINISH = 0.02  # of the budget
_MOST_ROUNDS = 7  # of L-SHADE
_SPENT = 0.01  # the share of `tol` within which a population has settled for good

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


class Portions(NamedTuple):
    """How a kind of problem has its budget divided. The first three are shares of the late part."""

    descents: ArrayLike
    evolution: ArrayLike
    large: ArrayLike
    overrun: ArrayLike = 0.0  # the share of the whole that the first descent may take
    evolution_inherits: ArrayLike = True  # what the descents leave; else the large CMA-ES does
    most_rounds: ArrayLike = 1  # of L-SHADE
    early_evals: ArrayLike = _EARLY_EVALS


# A curved valley can take thousands of steps, and no other stage follows it faster than a descent.
# Hops give up on a rough `f`, which suits the large CMA-ES.
_USUAL = Portions(0.62, 0.15, 0.22, overrun=0.9, evolution_inherits=False)
_CONSTRAINED = Portions(0.35, 0.35, 0.2)
# A repair gives many points one value, and along those CMA-ES has nothing to learn from.
# L-SHADE's part is then long, and the best of several rounds beats one long one.
_REPAIRED = _USUAL._replace(descents=0.04, evolution=0.8, large=0.15, most_rounds=_MOST_ROUNDS)
# Rounding does the same, and a descent sees only the whole numbers nearby.
_INTEGER = Portions(0.2, 0.6, 0.19, most_rounds=_MOST_ROUNDS, early_evals=300)


class Laps(Relay):
    """The laps' parts follow from the budget. They are worked out only as a lap begins."""

    shares: tuple[()] = ()
    usual: Portions = static()
    integer: PyTree  # the problem's mask

    @classmethod
    def of(cls, problem: Problem, algos: tuple[Algorithm, ...]) -> "Laps":
        unconstrained = _USUAL if problem.repair is None else _REPAIRED
        usual = _CONSTRAINED if problem.constrained else unconstrained
        return cls(algos=algos, keep=(0, 1, 1, 1, 1), usual=usual, integer=problem.integer)

    @property
    def route(self) -> Route:
        return ROUTE

    @property
    def _portions(self) -> Portions:
        if self.integer is None:
            return self.usual
        return jax.tree.map(partial(jnp.where, has_integers(self.integer)), _INTEGER, self.usual)

    def is_idle(self, ledger: Ledger) -> Array:
        """The early laps never are: they also get what those before them leave."""
        parts = _parts(self._portions, evals_per_dimension(ledger, self))
        return (parts <= 0) & (np.arange(len(ROUTE.laps)) > _LAST_EARLY)

    def _ends(self, problem: Problem, ledger: Ledger) -> Array:
        portions, evals = self._portions, evals_per_dimension(ledger, self)
        ends = ends_of(_parts(portions, evals)).at[0].max(portions.overrun)
        if isinstance(self.algos[SMALL], Homing):  # however long the opening took, it gets a look
            look = jnp.minimum(ledger.progress + _LOOK_EVALS / evals, ends[_HOPPING])
            ends = ends.at[_LAST_EARLY].max(jnp.where(has_integers(self.integer), 0, look))
        own = ends[_FIRST_ROUND] - ends[_HOPPING]
        if self.usual == _REPAIRED:  # only the descents search on a logarithmic scale
            is_best_tiny = is_tiny(problem, ledger.best_x)
            ends = ends.at[_HOPPING].max(is_best_tiny.astype(ends.dtype) * _USUAL.descents)
        latest = jnp.where(portions.evolution_inherits, 1, ledger.progress + own)
        return ends.at[_FIRST_ROUND].min(latest)

    def _budget(self, problem: Problem, ledger: Ledger, place: Array | int) -> Budget:
        """In many dimensions, a step that probes every axis is worth several of a budget's."""
        budget, dim = super()._budget(problem, ledger, place), problem.dim
        worth = dim // _typical_step(self, dim)
        if worth <= 1:
            return budget
        is_probing = looked_up(ROUTE.stages, jnp.int32(place)) >= DESCENTS
        most = jnp.where(is_probing, ledger.budget.steps // worth + 1, MAX_COUNT)
        return budget.replace(steps=jnp.minimum(budget.steps, most))

    def _entered(self, inner: State, earlier: State, ledger: Ledger, place: Array | int) -> State:
        if not isinstance(inner, DescentsState) or not isinstance(earlier, DescentsState):
            return inner
        inner = inner.replace(plateau=inner.plateau.replace(is_proven=earlier.plateau.is_proven))
        # A smooth problem can then meet its tolerance before any other stage is compiled.
        opening = 1 if ledger.budget.tolerance is None else QUORUM + 2
        allowed = jnp.where(place == 0, jnp.int32(opening), inner.allowed)
        return inner.replace(allowed=allowed, may_give_up=jnp.asarray(place == _HOPPING))

    def _stepped(self, problem: Problem, index: int, inner: State, ledger: Ledger) -> State:
        """The small CMA-ES overruns its lap to finish a minimum, and for `tol` to confirm it.

        With `tol`, a large population that has nothing more to say makes way for the next voter.
        """
        if index in (EVOLUTION, LARGE) and ledger.budget.tolerance is not None:
            fine = jax.tree.map(lambda part: _SPENT * part, ledger.budget.tolerance)
            is_spent = verdict_of(self.algos[index], problem, inner, fine).settled
            if isinstance(inner, RestartState):
                return inner.replace(inner=converged_if(is_spent, inner.inner))
            return converged_if(is_spent, inner)
        if not isinstance(inner, HomingState):
            return inner
        until = jnp.where(inner.is_busy, ledger.now(_LATEST_HOMING), 0)
        return prolonged(self.algos[SMALL], problem, inner, budget_left(ledger, until))


def _typical_step(algo: Algorithm, dim: int) -> int:
    return 4 * algo.size(dim)


def evals_per_dimension(ledger: Ledger, algo: Algorithm) -> Array:
    """Of the whole budget. One in steps is converted at the cost of a typical step."""
    dim = len(ledger.best_x)
    evals = ledger.now(ledger.budget.steps) * _typical_step(algo, dim)
    if ledger.budget.evals is not None:
        evals = jnp.minimum(evals, ledger.now(ledger.budget.evals))
    return jnp.maximum(evals, 1) / dim


def late_part(evals: Any, early_evals: ArrayLike = _EARLY_EVALS) -> Array:
    """The share of a budget of so many evaluations for each dimension."""
    return jnp.maximum(1 - early_evals / evals, 0)


@jax.jit  # so that all the stages share one trace
def _parts(portions: Portions, evals: Array) -> Array:
    shares, spare = portions[:3], late_part(evals, portions.early_evals)
    descents, evolution, large = ((1 - _FINISH) * share * spare for share in shares)
    early = (1 - _FINISH) * (1 - sum(shares) * spare)
    opening = jnp.minimum(jnp.maximum(_OPENING_EVALS / evals, 0.25), early)
    axes = jnp.minimum(opening + _AXES_EVALS / evals, early) - opening
    count = jnp.clip(jnp.floor(evolution * evals / _ROUND_EVALS), 1, portions.most_rounds)
    rounds = jnp.where(jnp.arange(_MOST_ROUNDS, dtype=count.dtype) < count, evolution / count, 0)
    before = jnp.stack([opening, axes, early - opening - axes, descents])
    after = jnp.stack([large, jnp.full_like(large, _FINISH)])
    return jnp.concatenate([before, rounds, after])
