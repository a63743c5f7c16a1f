"""Starting an algorithm again when it stagnates."""

from typing import Any, Generic, TypeVar

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.combinators.nesting import (
    CONFIRMATIONS,
    Combinator,
    adopt,
    budget_left,
    checked_inner,
    granted,
    relaunch,
    step_inside,
)
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.batching import when
from jaxswarm.core.fields import number
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import Budget, Ledger, is_stalled
from jaxswarm.core.life import verdict_of
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import static, take
from jaxswarm.core.random import Draw
from jaxswarm.core.settling import Tolerance, Verdict
from jaxswarm.core.state import S, State, centre_of


class RestartState(State, Generic[S]):
    inner: S
    restarts: Array

    def best_points(self) -> tuple[Array, Fitness]:
        return self.inner.best_points()

    def _centre(self) -> Array:
        return centre_of(self.inner)


R = TypeVar("R", bound=RestartState[Any])


class Repeating(Combinator[R], Generic[R, S]):
    """Makes one attempt after another. A subclass says when one ends, and where the next starts."""

    population: None = static(default=None, init=False)  # the inner algorithms have their own
    algo: Algorithm[S]
    patience: ArrayLike = number(100, least=1, most=2**30)

    def size(self, dim: int) -> int:
        return self.algo.size(dim)

    def most_evals_per_step(self, dim: int) -> int:
        return self.size(dim) + self.algo.most_evals_per_step(dim)

    def _budget(self, ledger: Ledger) -> Budget:
        return budget_left(ledger, patience=ledger.now(self.patience).astype(jnp.int32))

    def _first_attempt(self, problem: Problem, first: State, draw: Draw) -> RestartState[S]:
        ledger, inner = adopt(self.algo, problem, first, draw, self._budget(first.ledger))
        return RestartState(ledger, first.x, first.fitness, inner, jnp.int32(0))

    def _verdict(self, problem: Problem, state: R, tolerance: Tolerance) -> Verdict:
        verdict = verdict_of(self.algo, problem, state.inner, tolerance)
        return verdict._replace(attempt=state.restarts, needed=jnp.int32(CONFIRMATIONS))

    def redistributed(self, problem: Problem, state: R) -> R:
        return state.replace(
            inner=granted(self.algo, problem, state.inner, self._budget(state.ledger))
        )


class Restart(Repeating[RestartState[S], S]):
    # A population this many times its own spread behind the best point will not catch up.
    hopeless: ArrayLike = number(1000)

    def _attempt(self, problem: Problem, state: Any, draw: Draw) -> tuple[Ledger, S]:
        return relaunch(self.algo, problem, state.ledger, draw, self._budget(state.ledger), None)

    def _lost(self, state: Any, hopeless: Array) -> Array:
        inner = state.inner.ledger
        return is_stalled(inner) | (hopeless & state.ledger.best.beats(inner.best))

    def start(self, problem: Problem, first: State, draw: Draw) -> RestartState[S]:
        return self._first_attempt(problem, first, draw)

    def move(self, problem: Problem, state: RestartState[S], draw: Draw) -> RestartState[S]:
        ledger, inner = state.ledger, state.inner
        fitness = inner.best_points()[1]
        behind, spread = ledger.best.lead_over(take(fitness, fitness.argbest())), fitness.spread()
        hopeless = (behind > ledger.now(self.hopeless) * spread) & (spread > 0)
        stale = inner.ledger.converged | self._lost(state, hopeless)
        run = when(stale, lambda _: self._attempt(problem, state, draw), (ledger, inner))
        ledger, inner = step_inside(self.algo, problem, *run)
        restarts = state.restarts + stale.astype(jnp.int32)
        return RestartState(ledger, inner.x, inner.fitness, inner, restarts)


def restart(algo: Algorithm[S], *, patience: ArrayLike = 100) -> Algorithm[RestartState[S]]:
    """An algorithm that starts `algo` afresh whenever it stagnates, and keeps the best of all.

    It starts again when `algo` converges, has gained nothing for `patience` steps, or has closed
    in on values far worse than an earlier attempt's. Each attempt's schedules span what is left of
    the budget.

    Example:
        >>> import jax, jaxswarm as js
        >>> result = js.run(js.restart(js.CMAES()), js.problems.rastrigin(2), jax.random.key(0))
        >>> bool(result.state.restarts > 0)
        True
    """
    checked_inner(algo)
    return Restart(algo=algo, patience=patience)
