"""The default: a relay of local searches, CMA-ES and L-SHADE."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.algorithms.combinators import voting
from jaxswarm.algorithms.combinators.attempts import Doubled, Rescaling
from jaxswarm.algorithms.combinators.descents import Descents, is_unrestricted, moves_integers
from jaxswarm.algorithms.combinators.homing import Homing
from jaxswarm.algorithms.combinators.laps import (
    AXES,
    ROUTE,
    AutoState,
    Laps,
    evals_per_dimension,
    late_part,
)
from jaxswarm.algorithms.combinators.nesting import converged_if
from jaxswarm.algorithms.combinators.relay import Relay
from jaxswarm.algorithms.combinators.stages import RelayState, Staged, is_lap_over
from jaxswarm.algorithms.evolution.cmaes import CMAES, LARGEST_FULL
from jaxswarm.algorithms.evolution.lshade import LSHADE
from jaxswarm.algorithms.local.axes import Axes
from jaxswarm.algorithms.local.curvature import MOST_FOR_A_MATRIX
from jaxswarm.algorithms.local.grid import GridDescent
from jaxswarm.algorithms.local.quasi_newton import QuasiNewton
from jaxswarm.core.evaluation import evaluate
from jaxswarm.core.fields import count
from jaxswarm.core.ledger import Ledger, is_stalled
from jaxswarm.core.linear import product
from jaxswarm.core.problem import Problem, situation_of
from jaxswarm.core.pytree import join, take
from jaxswarm.core.random import Draw
from jaxswarm.core.state import State
from jaxswarm.operators.covariance import Rates

_LARGEST_POPULATION = 200
# In dimensions.
_MOST_FOR_DESCENTS = 2000  # a step holds all its probes, which are 2 D^2 numbers
_MOST_WITH_A_REPAIR = 100  # beyond that, descents wasted a small budget on dispatch
_FEW = 50


class Auto(Staged):
    """The default: stages that cover different landscapes, with no settings to choose.

    1. `QuasiNewton` from `x0` or the best first point, for smooth valleys, also under ripples.
    2. A global search along each axis, which ends at once unless `f` is separable.
    3. Small CMA-ES runs, for valleys that are not smooth and for isolated basins.
    4. `QuasiNewton` from basin to basin, for smooth functions with many minima, fits and
       constraints. It ends early once it is seen to be futile.
    5. L-SHADE from a fresh population, for partly separable structure, constraints and integers.
    6. Large CMA-ES runs, for rough funnels.
    7. `QuasiNewton` from the best point, to finish it.

    Stages 4 to 6 share most of what lies beyond 1,000 evaluations for each dimension. With noise or
    above 2,000 dimensions (300 with constraints, 100 with a repair), only 3, 5 and 6 run.
    `patience` moves the search on to its next stage, and ends it in the last. Steps differ in cost,
    so `max_evals` is the better way to set a budget.

    Args:
        population: That of the first points and the small CMA-ES, and the least for the large ones.

    Example:
        >>> import jax, jaxswarm as js
        >>> problem = js.problems.rastrigin(5)
        >>> bool(js.run(js.Auto(), problem, jax.random.key(0), max_evals=2000).value < 1e-4)
        True
    """

    population: int | None = count(None, least=4)

    def size(self, dim: int) -> int:
        # In few dimensions a covariance is cheap to learn, which pays for a few more samples.
        return self.population or max(CMAES().size(dim), min(2 * dim + 2, 150 // dim))

    def _large(self, dim: int) -> int:
        return max(min(20 + 5 * dim, _LARGEST_POPULATION), self.size(dim))

    def most_evals_per_step(self, dim: int) -> int:
        sampling = 3 * self._large(dim) + 8
        if dim > _MOST_FOR_DESCENTS:
            return sampling
        return max(sampling, Descents(algo=GridDescent()).most_evals_per_step(dim))

    def relay(self, problem: Problem, ledger: Ledger | None = None) -> Relay:
        dim = problem.dim
        large, patience = self._large(dim), 40 + 3 * dim
        widest = Doubled if 2 * large <= _LARGEST_POPULATION else CMAES
        has_descents = _has_descents(problem)
        restarting: Callable[..., Rescaling] = Rescaling
        tolerance = None if ledger is None else ledger.budget.tolerance
        if has_descents and is_unrestricted(problem) and dim <= LARGEST_FULL:
            restarting = partial(Homing, tolerance=tolerance)
        # With many coordinates, a population's values spread little beside what it has yet to gain.
        lag = 5 if dim <= _FEW else dim / 2
        small = restarting(
            algo=CMAES(population=self.size(dim)),
            patience=patience,
            least_sigma=0.005,
            hopeless=lag,
        )
        wide = Rescaling(algo=widest(population=large, sigma=0.1), patience=patience, near_best=0.8)
        evolution = LSHADE(population=large)
        if has_descents:
            # The descents see to smooth funnels, so this is left with the rough ones.
            wide = wide.replace(least_sigma=0.002, most_sigma=0.015, afresh=0.85)
            descent = GridDescent() if moves_integers(problem) else QuasiNewton()
            descents = Descents(algo=descent, patience=patience, confirms=tolerance is not None)
            return Laps.of(problem, (small, evolution, wide, descents, Axes()))
        late = 0.0 if ledger is None else late_part(evals_per_dimension(ledger, self))
        shares = (1 - 0.85 * late, 0.3 * late, 0.55 * late)
        return Relay(algos=(small, evolution, wide), shares=shares, keep=(0, 1))

    def _evaluated_at_first(self, problem: Problem, ledger: Ledger, x: Array) -> State:
        if _has_descents(problem) and is_unrestricted(problem) and not situation_of(problem).starts:
            return _with_a_blend(problem, ledger, x)
        return super()._evaluated_at_first(problem, ledger, x)

    def start(self, problem: Problem, first: State, draw: Draw) -> RelayState:
        relay = self.relay(problem, first.ledger)
        state = relay.start(problem, first, draw)
        if not isinstance(relay, Laps):
            return state
        return AutoState(**vars(state), is_idle=relay.is_idle(first.ledger))

    def redistributed(self, problem: Problem, state: RelayState) -> RelayState:
        relay = self.relay(problem, state.ledger)
        if isinstance(relay, Laps):  # with more to spend, a run that was finishing searches on
            is_early = (state.stage == ROUTE.laps[-1]) & (state.ledger.progress < 0.9)
            state = _ended(state, AXES, is_early).replace(
                stage=jnp.where(is_early, ROUTE.laps[1], state.stage),
                is_idle=relay.is_idle(state.ledger),
            )
        return relay.redistributed(problem, state)

    def quorum(self, problem: Problem, state: RelayState) -> Array:
        return voting.quorum(problem, state)

    def votes(self, problem: Problem, state: RelayState, index: int) -> Array:
        return voting.votes(problem, state, index)

    def _stalled(self, state: RelayState) -> RelayState:
        ledger, route = state.ledger, state.route
        moves_on = is_stalled(ledger) & (state.stage != route.laps[-1])
        for index in range(len(state.stages)):
            state = _ended(state, index, moves_on & (state.running == index))
        starts_anew = is_lap_over(state) & (state.stage != route.laps[-1])
        improved_at = jnp.where(starts_anew, ledger.steps, jnp.asarray(ledger.improved_at))
        return state.replace(ledger=ledger.replace(improved_at=improved_at))


def _has_descents(problem: Problem) -> bool:
    most = MOST_FOR_A_MATRIX if problem.constrained else _MOST_FOR_DESCENTS
    most = most if problem.repair is None else _MOST_WITH_A_REPAIR
    return not problem.noisy and problem.dim <= most


def _with_a_blend(problem: Problem, ledger: Ledger, x: Array) -> State:
    """The last row gives way to a mean of the better half, weighted as by CMA-ES.

    Random points each err in a direction of their own, so in a bowl their mean beats them all.
    """
    fitness, ledger = evaluate(problem, ledger, x[:-1])
    weights = np.maximum(Rates.of(problem.dim, len(x) - 1, False).weights, 0)
    blend = product(take(jnp.asarray(weights, x.dtype), fitness.ranks()), x[:-1])
    blend = problem.box.clip(blend)[None]
    own, ledger = evaluate(problem, ledger, blend)
    return State(ledger, *join((x[:-1], fitness), (blend, own)))


def _ended(state: RelayState, index: int, condition: Array) -> Any:
    stages = list(state.stages)
    stages[index] = converged_if(condition, stages[index])
    return state.replace(stages=tuple(stages))
