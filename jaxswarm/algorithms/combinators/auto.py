"""The default: a relay of CMA-ES and L-SHADE."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.combinators.nesting import CONFIRMATIONS
from jaxswarm.algorithms.combinators.relay import Relay, RelayState, Staged
from jaxswarm.algorithms.combinators.restart import Restart
from jaxswarm.algorithms.evolution.cmaes import CMAES, CMAESState
from jaxswarm.algorithms.evolution.lshade import LSHADE
from jaxswarm.core.algorithm import State
from jaxswarm.core.fields import count, number
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.operators import folding

_LOCAL_EVALS = 1000  # for each dimension, set aside for the first stage
_LARGEST_POPULATION = 200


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


class Auto(Staged):
    """The default: three stages that cover different landscapes, with no settings to choose.

    1. Small CMA-ES runs from random places, for smooth functions and for isolated basins.
    2. L-SHADE from a fresh population, for separable structure, constraints and integers.
    3. Large CMA-ES runs, mostly around the best point, for rugged funnels.

    Up to 1,000 evaluations for each dimension go to the first stage alone. Of what lies beyond,
    the stages get 15%, 30% and 55%. Above 100 dimensions CMA-ES keeps only a diagonal. Steps differ
    in cost from stage to stage, so `max_evals` is the better way to set a budget.

    Args:
        population: That of the first stage, and the least for the others.

    Example:
        >>> import jax, jaxswarm as js
        >>> problem = js.problems.rastrigin(5)
        >>> bool(js.run(js.Auto(), problem, jax.random.key(0), max_evals=50_000).value < 1e-4)
        True
    """

    population: int | None = count(None, least=4)

    CONFIRMATIONS = CONFIRMATIONS

    def relay(self, dim: int, ledger: Ledger | None = None) -> Relay:
        # In few dimensions a covariance is cheap to learn, which pays for a few more samples.
        local = CMAES(
            population=self.population or max(CMAES().size(dim), min(2 * dim + 2, 150 // dim))
        )
        large = max(min(20 + 5 * dim, _LARGEST_POPULATION), local.size(dim))
        patience = 40 + 3 * dim
        algos = (
            _Hopping(algo=local, patience=patience, least_sigma=0.005, hopeless=5),
            LSHADE(population=large),
            _Hopping(algo=CMAES(population=large, sigma=0.1), patience=patience, near_best=0.8),
        )
        spare: Array | float = 0.0
        if ledger is not None:
            evals = ledger.now(ledger.budget.steps) * 4 * local.size(dim)  # a typical step's cost
            if ledger.budget.evals is not None:
                evals = jnp.minimum(evals, ledger.now(ledger.budget.evals))
            spare = jnp.maximum(1 - _LOCAL_EVALS * dim / jnp.maximum(evals, 1), 0)
        return Relay(algos=algos, shares=(1 - 0.85 * spare, 0.3 * spare, 0.55 * spare), keep=(0, 1))

    def size(self, dim: int) -> int:
        return self.relay(dim).size(dim)

    def most_evals_per_step(self, dim: int) -> int:
        return self.relay(dim).most_evals_per_step(dim)

    def start(self, problem: Problem, first: State, draw: Draw) -> RelayState:
        return self.relay(problem.dim, first.ledger).start(problem, first, draw)

    def redistributed(self, problem: Problem, state: RelayState) -> RelayState:
        return self.relay(problem.dim, state.ledger).redistributed(problem, state)
