"""The default: a relay of local searches, CMA-ES and L-SHADE."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.combinators.attempts import Descents, DescentsState, Doubled, Hopping
from jaxswarm.algorithms.combinators.nesting import CONFIRMATIONS, budget_left
from jaxswarm.algorithms.combinators.relay import Relay, RelayState, Route, Staged
from jaxswarm.algorithms.evolution.cmaes import CMAES
from jaxswarm.algorithms.evolution.lshade import LSHADE
from jaxswarm.algorithms.local.axes import Axes
from jaxswarm.algorithms.local.quasi_newton import QuasiNewton
from jaxswarm.core.algorithm import State
from jaxswarm.core.fields import count
from jaxswarm.core.ledger import Budget, Ledger, is_stalled
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import select, take
from jaxswarm.core.random import Draw

_LOCAL_EVALS = 1000  # for each dimension, set aside for the local stages
_OPENING_EVALS, _AXES_EVALS = 400, 150  # for each dimension
_FINISH = 0.02  # of the budget
_OVERRUN = 0.9  # the share of the late part that the first descent may take
_LARGEST_POPULATION = 200
_MOST_FOR_MODELS = 100  # dimensions
_VOTES = 2  # of a population towards `tol`; a single descent sees less, and has one


# The numbers of the first three stages and laps are those that stored states have.
_SMALL, _EVOLUTION, _LARGE, _DESCENTS, _AXES = range(5)
_ROUTE = Route(
    laps=(3, 4, 0, 5, 1, 2, 6),
    stages=(_DESCENTS, _AXES, _SMALL, _DESCENTS, _EVOLUTION, _LARGE, _DESCENTS),
)


class AutoState(RelayState):
    is_idle: Array  # for each place of the route, whether its lap has no share of the budget

    _added = ("stages[3]", "stages[4]", "is_idle")

    @property
    def route(self) -> Route:
        return _ROUTE

    def place_after(self, place: Array) -> Array:
        places = jnp.arange(len(_ROUTE.laps), dtype=jnp.int32)
        return jnp.where((places > place) & ~self.is_idle, places, len(places) - 1).min()


class _Laps(Relay):
    longest_opening: ArrayLike  # a share of the budget, which the next laps then go without

    @property
    def route(self) -> Route:
        return _ROUTE

    def _budget(self, ledger: Ledger, place: Array | int) -> Budget:
        opening = budget_left(ledger, ledger.now(self.longest_opening))
        return select(jnp.asarray(place == 0), opening, super()._budget(ledger, place))

    def _entered(self, inner: State, ledger: Ledger, place: Array | int) -> State:
        if not isinstance(inner, DescentsState):
            return inner
        # A smooth problem can then meet its tolerance before any other stage is compiled.
        opening = 1 if ledger.budget.tolerance is None else _VOTES * CONFIRMATIONS + 2
        return inner.replace(allowed=jnp.where(place == 0, jnp.int32(opening), inner.allowed))


class Auto(Staged):
    """The default: stages that cover different landscapes, with no settings to choose.

    1. `QuasiNewton` from `x0` or the best first point, for smooth valleys.
    2. A global search along each axis, which ends at once unless `f` is separable.
    3. Small CMA-ES runs, for valleys that are not smooth and for isolated basins.
    4. `QuasiNewton` from changed copies of the best point and from random places, for fits and
       constraints.
    5. L-SHADE from a fresh population, for partly separable structure, constraints and integers.
    6. Large CMA-ES runs, mostly around the best point, for rugged funnels.
    7. `QuasiNewton` from the best point, to finish it.

    Stages 4 to 6 share most of what lies beyond 1,000 evaluations for each dimension. With noise or
    above 100 dimensions, only 3, 5 and 6 run. `patience` moves the search on to its next stage, and
    ends it in the last. Steps differ in cost, so `max_evals` is the better way to set a budget.

    Args:
        population: That of the first points and the small CMA-ES, and the least for the large ones.

    Example:
        >>> import jax, jaxswarm as js
        >>> problem = js.problems.rastrigin(5)
        >>> bool(js.run(js.Auto(), problem, jax.random.key(0), max_evals=2000).value < 1e-4)
        True
    """

    population: int | None = count(None, least=4)

    CONFIRMATIONS = _VOTES * CONFIRMATIONS

    def size(self, dim: int) -> int:
        # In few dimensions a covariance is cheap to learn, which pays for a few more samples.
        return self.population or max(CMAES().size(dim), min(2 * dim + 2, 150 // dim))

    def _large(self, dim: int) -> int:
        return max(min(20 + 5 * dim, _LARGEST_POPULATION), self.size(dim))

    def most_evals_per_step(self, dim: int) -> int:
        return 3 * self._large(dim) + min(dim, _MOST_FOR_MODELS) + 8

    def relay(self, problem: Problem, ledger: Ledger | None = None) -> Relay:
        dim = problem.dim
        large, patience = self._large(dim), 40 + 3 * dim
        widest = Doubled if 2 * large <= _LARGEST_POPULATION else CMAES
        algos = (
            Hopping(
                algo=CMAES(population=self.size(dim)),
                patience=patience,
                least_sigma=0.005,
                hopeless=5,
            ),
            LSHADE(population=large),
            Hopping(
                algo=widest(population=large, sigma=0.1),
                patience=patience * 1,
                near_best=0.8,
                least_sigma=0.003,
                most_sigma=0.1,
            ),
        )
        evals: Any = 1.0  # for each dimension
        if ledger is not None:
            evals = ledger.now(ledger.budget.steps) * 4 * self.size(dim)  # a typical step's cost
            if ledger.budget.evals is not None:
                evals = jnp.minimum(evals, ledger.now(ledger.budget.evals))
            evals = jnp.maximum(evals, 1) / dim
        spare = jnp.maximum(1 - _LOCAL_EVALS / evals, 0)
        if problem.noisy or dim > _MOST_FOR_MODELS:
            return Relay(
                algos=algos, shares=(1 - 0.85 * spare, 0.3 * spare, 0.55 * spare), keep=(0, 1)
            )

        descents, evolution, wide = _late_shares(problem)
        early = (1 - _FINISH) * (1 - (descents + evolution + wide) * spare)
        opening = jnp.minimum(jnp.maximum(_OPENING_EVALS / evals, 0.25), early)
        axes = jnp.minimum(opening + _AXES_EVALS / evals, early) - opening
        later = ((1 - _FINISH) * share * spare for share in (descents, evolution, wide))
        return _Laps(
            algos=(
                *algos,
                Descents(algo=QuasiNewton(), patience=patience),
                Axes(),
            ),
            shares=(opening, axes, early - opening - axes, *later, _FINISH),
            keep=(0, 1, 1, 1, 1),
            # A curved valley can take thousands of steps, and no other stage follows it faster.
            longest_opening=opening + (0 if problem.constrained else _OVERRUN * spare),
        )

    def start(self, problem: Problem, first: State, draw: Draw) -> RelayState:
        relay = self.relay(problem, first.ledger)
        state = relay.start(problem, first, draw)
        return AutoState(**vars(state), is_idle=_idle(relay)) if isinstance(relay, _Laps) else state

    def redistributed(self, problem: Problem, state: RelayState) -> RelayState:
        relay = self.relay(problem, state.ledger)
        if isinstance(state, AutoState):  # with more to spend, a run that was finishing searches on
            is_early = (state.stage == _ROUTE.laps[-1]) & (state.ledger.progress < 0.9)
            state = _ended(state, _AXES, is_early).replace(
                stage=jnp.where(is_early, _ROUTE.laps[1], state.stage), is_idle=_idle(relay)
            )
        return relay.redistributed(problem, state)

    def votes(self, problem: Problem, state: RelayState, index: int) -> Array:
        inner = state.stages[index]
        if not isinstance(inner, DescentsState):
            return jnp.int32(_VOTES)
        is_from_the_best = (inner.restarts == 0) & (state.stage != _ROUTE.laps[0])
        return (~(is_from_the_best | inner.is_a_hop(problem, inner.restarts))).astype(jnp.int32)

    def _stalled(self, state: RelayState) -> RelayState:
        ledger, route = state.ledger, state.route
        moves_on = is_stalled(ledger) & (state.stage != route.laps[-1])
        for index in range(len(state.stages)):
            state = _ended(state, index, moves_on & (state.running == index))
        is_over = take(jnp.stack([inner.ledger.finished for inner in state.stages]), state.running)
        starts_anew = is_over & (state.stage != route.laps[-1])
        improved_at = jnp.where(starts_anew, ledger.steps, jnp.asarray(ledger.improved_at))
        return state.replace(ledger=ledger.replace(improved_at=improved_at))


def _late_shares(problem: Problem) -> tuple[float, float, float]:
    """For the descents, for L-SHADE and for the large CMA-ES."""
    if problem.constrained:
        return 0.35, 0.35, 0.2
    # A repair gives many points one value, and along those CMA-ES has nothing to learn from.
    return (0.17, 0.27, 0.55) if problem.repair is None else (0.04, 0.8, 0.15)


def _idle(relay: Relay) -> Array:
    """The early laps have no such mark: they also get what those before them leave."""
    return jnp.stack(
        [(jnp.asarray(share) <= 0) & (place > 2) for place, share in enumerate(relay.shares)]
    )


def _ended(state: RelayState, index: int, condition: Array) -> Any:
    stages = list(state.stages)
    ledger = stages[index].ledger
    stages[index] = stages[index].replace(
        ledger=ledger.replace(converged=ledger.converged | condition)
    )
    return state.replace(stages=tuple(stages))
