"""The default: a relay of CMA-ES and L-SHADE."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.combinators.nesting import CONFIRMATIONS
from jaxswarm.algorithms.combinators.relay import Relay, RelayState, Route, Staged
from jaxswarm.algorithms.combinators.restart import Restart, RestartState
from jaxswarm.algorithms.evolution.cmaes import CMAES, CMAESState
from jaxswarm.algorithms.evolution.lshade import LSHADE
from jaxswarm.algorithms.local.axes import Axes
from jaxswarm.algorithms.local.quasi_newton import QuasiNewton, QuasiNewtonState, T
from jaxswarm.core.algorithm import State
from jaxswarm.core.fields import count, number
from jaxswarm.core.ledger import Ledger, is_feasible, is_stalled
from jaxswarm.core.limits import MAX_COUNT
from jaxswarm.core.problem import Problem, starts_of, with_starts
from jaxswarm.core.pytree import select, take
from jaxswarm.core.random import Draw
from jaxswarm.core.settling import Tolerance, Verdict
from jaxswarm.operators import folding

_LOCAL_EVALS = 1000  # for each dimension, set aside for the first stage
_LARGEST_POPULATION = 200
_MOST_FOR_MODELS = 100  # dimensions
_AGREEING_DESCENTS = 6  # to meet `tol`; one sees less of the landscape than a population does


class _Hopping(Restart[CMAESState]):
    """Restarts of CMA-ES at random scales: anywhere, or around the best point so far."""

    hopeless: ArrayLike = number(10)
    least_sigma: ArrayLike = number(0.003)
    most_sigma: ArrayLike = number(0.1)
    near_best: ArrayLike = number(0)  # the chance of the latter

    def _lost(self, ledger: Ledger, inner: Ledger, hopeless: Array) -> Array:
        """The attempt that holds the record gets twice the patience."""
        assert inner.improved_at is not None
        idle = ledger.now(inner.steps - inner.improved_at)
        spared = ~ledger.best.beats(inner.best) & (idle < 2 * ledger.now(self.patience))
        return super()._lost(ledger, inner, hopeless) & ~(spared & (inner.improved_at > 0))

    def _attempt(self, problem: Problem, ledger: Ledger, draw: Draw) -> tuple[Ledger, CMAESState]:
        best, now = folding.unfolded(problem.box, ledger.best_x), ledger.now
        ledger, inner = super()._attempt(problem, ledger, draw)
        least, most = now(self.least_sigma), now(self.most_sigma)
        gaussian = inner.gaussian.replace(sigma=least * (most / least) ** draw.uniform())
        mean = jnp.where(draw.uniform() < now(self.near_best), best, inner.mean)
        return ledger, inner.replace(gaussian=gaussian, mean=mean)


class DescentsState(RestartState[QuasiNewtonState]):
    allowed: Array  # how many attempts its lap may make


class _Descents(Restart[QuasiNewtonState]):
    """The quasi-Newton search, from one random place after another."""

    hopeless: ArrayLike = number(T("HOPE", 100))  # steps at its present pace

    def start(self, problem: Problem, first: State, draw: Draw) -> DescentsState:
        """Of a larger first population it keeps `x0` and the best."""
        rows = jnp.arange(len(first.x), dtype=jnp.int32)
        given = first.fitness.only(rows < starts_of(problem))
        best = select((given.value < jnp.inf).any(), given, first.fitness).argbest()
        x, fitness = take((first.x, first.fitness), rows.at[0].set(best)[: self.size(problem.dim)])
        state = super().start(with_starts(problem, 1), State(first.ledger, x, fitness), draw)
        return DescentsState(**vars(state), allowed=jnp.int32(MAX_COUNT))

    def move(self, problem: Problem, state: Any, draw: Draw) -> DescentsState:
        moved = super().move(problem, state, draw)
        ledger, inner = moved.ledger, moved.inner
        behind = ledger.best.lead_over(inner.ledger.best)
        is_lost = (behind > ledger.now(self.hopeless) * inner.pace) & (inner.ledger.steps > 5)
        if (
            problem.constrained
        ):  # a search that is on its way to the constraints has no gain to show
            is_lost &= is_feasible(inner.ledger)
        is_over = inner.ledger.converged | is_lost | is_stalled(inner.ledger)
        return DescentsState(
            ledger.replace(converged=is_over & (moved.restarts + 1 >= state.allowed)),
            *(
                moved.x,
                moved.fitness,
                inner.replace(ledger=inner.ledger.replace(converged=is_over)),
            ),
            *(moved.restarts, state.allowed),
        )

    def _lost(self, ledger: Ledger, inner: Ledger, hopeless: Array) -> Array:
        return jnp.bool_(False)

    def _verdict(self, problem: Problem, state: Any, tolerance: Tolerance) -> Verdict:
        return (
            super()
            ._verdict(problem, state, tolerance)
            ._replace(needed=jnp.int32(_AGREEING_DESCENTS))
        )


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
    @property
    def route(self) -> Route:
        return _ROUTE

    def _entered(self, inner: State, ledger: Ledger, place: Array | int) -> State:
        if not isinstance(inner, DescentsState):
            return inner
        # A smooth problem can then meet its tolerance before any other stage is compiled.
        opening = 1 if ledger.budget.tolerance is None else _AGREEING_DESCENTS + 2
        return inner.replace(allowed=jnp.where(place == 0, jnp.int32(opening), inner.allowed))


class Auto(Staged):
    """The default: stages that cover different landscapes, with no settings to choose.

    1. `QuasiNewton` from `x0` or the best first point, for smooth valleys.
    2. A global search along each axis, which ends at once unless `f` is separable.
    3. Small CMA-ES runs, for valleys that are not smooth and for isolated basins.
    4. `QuasiNewton` from random places, for fits and constraints.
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

    CONFIRMATIONS = CONFIRMATIONS

    def size(self, dim: int) -> int:
        # In few dimensions a covariance is cheap to learn, which pays for a few more samples.
        return self.population or max(CMAES().size(dim), min(2 * dim + 2, 150 // dim))

    def _large(self, dim: int) -> int:
        return max(min(20 + 5 * dim, _LARGEST_POPULATION), self.size(dim))

    def most_evals_per_step(self, dim: int) -> int:
        return 2 * self._large(dim) + min(dim, _MOST_FOR_MODELS) + 8

    def relay(self, problem: Problem, ledger: Ledger | None = None) -> Relay:
        dim = problem.dim
        large, patience = self._large(dim), 40 + 3 * dim
        algos = (
            _Hopping(
                algo=CMAES(population=self.size(dim)),
                patience=patience,
                least_sigma=0.005,
                hopeless=5,
            ),
            LSHADE(population=large),
            _Hopping(algo=CMAES(population=large, sigma=0.1), patience=patience, near_best=0.8),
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

        finish = T("FIN", 0.02)
        descents, evolution, wide = (
            (0.35, 0.35, 0.2)
            if problem.constrained
            else (T("S5", 0.1), T("S1", 0.25), T("S2", 0.55))
        )
        early = (1 - finish) * (1 - (descents + evolution + wide) * spare)
        opening = jnp.minimum(T("OPEN", 400) / evals, early)
        axes = jnp.minimum(opening + 150 / evals, early) - opening
        later = ((1 - finish) * share * spare for share in (descents, evolution, wide))
        return _Laps(
            algos=(
                *algos,
                _Descents(algo=QuasiNewton(population=int(T("QP", 4))), patience=patience),
                Axes(),
            ),
            shares=(opening, axes, early - opening - axes, *later, finish),
            keep=(0, 1, 1, 1, int(T("KEEP", 1))),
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

    def _stalled(self, state: RelayState) -> RelayState:
        ledger, route = state.ledger, state.route
        moves_on = is_stalled(ledger) & (state.stage != route.laps[-1])
        for index in range(len(state.stages)):
            state = _ended(state, index, moves_on & (state.running == index))
        improved_at = jnp.where(moves_on, ledger.steps, ledger.improved_at)
        return state.replace(ledger=ledger.replace(improved_at=improved_at))


def _idle(relay: Relay) -> Array:
    """The early laps have no such mark: they also get what those before them leave."""
    return jnp.stack(
        [jnp.asarray(share <= 0) & (place > 2) for place, share in enumerate(relay.shares)]
    )


def _ended(state: RelayState, index: int, condition: Array) -> Any:
    stages = list(state.stages)
    ledger = stages[index].ledger
    stages[index] = stages[index].replace(
        ledger=ledger.replace(converged=ledger.converged | condition)
    )
    return state.replace(stages=tuple(stages))
