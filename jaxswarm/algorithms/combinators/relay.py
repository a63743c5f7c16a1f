"""Algorithms that take turns."""

import functools
from collections.abc import Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.combinators.nesting import (
    Combinator,
    adopt,
    budget_left,
    checked_inner,
    granted,
    relaunch,
    step_inside,
)
from jaxswarm.core.algorithm import Algorithm, State, centre_of, verdict_of
from jaxswarm.core.batching import when
from jaxswarm.core.ledger import Budget, Ledger
from jaxswarm.core.limits import MAX_COUNT, whole
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import is_traced, join, stacked, static, take
from jaxswarm.core.random import Draw
from jaxswarm.core.settling import Tolerance, Verdict


class RelayState(State):
    stages: tuple[State, ...]
    stage: Array

    def _centre(self) -> Array:
        return take(jnp.stack([centre_of(inner) for inner in self.stages]), self.stage)


class Staged(Combinator[RelayState]):
    """An algorithm that is a relay, or makes one to suit the problem."""

    # How many populations of any stages must agree to meet `tol`. If None, the last stage decides.
    CONFIRMATIONS: ClassVar[int | None] = None

    def relay(self, dim: int, ledger: Ledger | None = None) -> "Relay":
        raise NotImplementedError

    def move(self, problem: Problem, state: RelayState, draw: Draw) -> RelayState:
        return self.relay(problem.dim, state.ledger).moved(problem, state, draw, None)

    def _verdict(self, problem: Problem, state: RelayState, tolerance: Tolerance) -> Verdict:
        stages = [Stage(whole=self, index=index) for index in range(len(state.stages))]
        verdicts = [verdict_of(stage, problem, state, tolerance) for stage in stages]
        return take(stacked(verdicts), state.stage)


class Stage(Algorithm[RelayState]):
    """A relay, for states whose next step is known to belong to the stage `index`.

    A driver gives each stage a loop of its own, which has no branch for the others.
    """

    population: None = static(default=None, init=False)
    whole: Staged
    index: int = static()

    def size(self, dim: int) -> int:
        return self.whole.size(dim)

    def move(self, problem: Problem, state: RelayState, draw: Draw) -> RelayState:
        return self.whole.relay(problem.dim, state.ledger).moved(problem, state, draw, self.index)

    def _verdict(self, problem: Problem, state: RelayState, tolerance: Tolerance) -> Verdict:
        algos, needed = self.whole.relay(problem.dim).algos, self.whole.CONFIRMATIONS
        verdict = verdict_of(algos[self.index], problem, state.stages[self.index], tolerance)
        if needed is None and self.index < len(algos) - 1:
            needed = MAX_COUNT
        return verdict._replace(
            attempt=verdict.attempt * len(algos) + self.index,
            needed=verdict.needed if needed is None else jnp.int32(needed),
        )


def stages_of(algo: Algorithm, dim: int) -> list[Stage]:
    """There are none if the algorithm is no relay, or is a subclass with a step of its own."""
    hooks = type(algo).move, type(algo).steer
    if not isinstance(algo, Staged) or hooks != (Staged.move, Staged.steer):
        return []
    return [Stage(whole=algo, index=index) for index in range(len(algo.relay(dim).algos))]


def next_stage(state: State) -> Array:
    """The stage that takes the next step; 0 if the algorithm has no stages."""
    return _coming(state)[0] if isinstance(state, RelayState) else jnp.int32(0)


def hands_over(state: State, stage: int) -> bool:
    """Whether a known state's budget reaches past the first stage, and no target may end it."""
    assert isinstance(state, RelayState)
    whole, part = state.ledger.budget, state.stages[0].ledger.budget
    if whole.target is not None or whole.tolerance is not None:
        return False
    own, total = (part.steps, whole.steps) if whole.evals is None else (part.evals, whole.evals)
    return stage > 0 or bool(np.asarray(own) < np.asarray(total))


def _coming(state: RelayState) -> tuple[Array, Array]:
    """The stage of the next step, and whether it is that stage's first."""
    done = take(jnp.stack([inner.ledger.finished for inner in state.stages]), state.stage)
    is_new = done & (state.stage < len(state.stages) - 1)
    return state.stage + is_new.astype(jnp.int32), is_new


class Relay(Staged):
    population: None = static(default=None, init=False)  # the inner algorithms have their own
    algos: tuple[Algorithm, ...]
    shares: tuple[ArrayLike, ...]
    keep: tuple[int, ...] = static()

    def relay(self, dim: int, ledger: Ledger | None = None) -> "Relay":
        return self

    def size(self, dim: int) -> int:
        return self.algos[0].size(dim)

    def most_evals_per_step(self, dim: int) -> int:
        return max(algo.size(dim) + algo.most_evals_per_step(dim) for algo in self.algos)

    def _budget(self, ledger: Ledger, stage: int) -> Budget:
        if stage == len(self.algos) - 1:
            return budget_left(ledger)
        shares = jnp.stack([ledger.now(share) for share in self.shares])
        return budget_left(ledger, shares[: stage + 1].sum() / shares.sum())

    def start(self, problem: Problem, first: State, draw: Draw) -> RelayState:
        def waiting(stage: int) -> State:
            budget = self._budget(first.ledger, stage)
            shapes = jax.eval_shape(
                lambda: relaunch(self.algos[stage], problem, first.ledger, draw, budget, None)[1]
            )
            return jax.tree.map(jnp.zeros_like, shapes)

        running = adopt(self.algos[0], problem, first, draw, self._budget(first.ledger, 0))
        stages = (running, *map(waiting, range(1, len(self.algos))))
        return RelayState(**vars(first), stages=stages, stage=jnp.int32(0))

    def moved(
        self, problem: Problem, state: RelayState, draw: Draw, known: int | None
    ) -> RelayState:
        """`move`, which need not branch if the stage is `known`."""
        (stage, is_new), draw = _coming(state), draw.aside()
        shown, stages = State(state.ledger, state.x, state.fitness), list(state.stages)
        for index in range(len(stages)):
            before = state.stages[index - 1] if index else None
            own = draw.after(2 * max(index - 1, 0))  # each handover draws two numbers of its own
            turn = functools.partial(self._turn, problem, own, index, is_new, before)
            if known is None:
                shown, stages[index] = when(stage == index, turn, (shown, stages[index]))
            elif index == known:
                shown, stages[index] = turn((shown, stages[index]))
        ledger = shown.ledger.replace(converged=stages[-1].ledger.converged)
        return RelayState(ledger, shown.x, shown.fitness, tuple(stages), stage)

    def redistributed(self, problem: Problem, state: RelayState) -> RelayState:
        stages = (
            granted(algo, problem, inner, self._budget(state.ledger, index))
            for index, (algo, inner) in enumerate(zip(self.algos, state.stages, strict=True))
        )
        return state.replace(stages=tuple(stages))

    def _turn(
        self,
        problem: Problem,
        draw: Draw,
        index: int,
        is_new: Array,
        before: State | None,
        both: tuple[State, State],
    ) -> tuple[State, State]:
        """One step of a stage, which first takes over from the stage `before` if it is new."""
        (shown, inner), algo = both, self.algos[index]

        def take_over(run: tuple[Ledger, State]) -> tuple[Ledger, State]:
            assert before is not None
            x, fitness = before.best_points()
            ranked = take(x, fitness.order())
            # The best point of all stands in for that stage's own best.
            x0 = join(run[0].best_x[None], ranked[1:])
            x0 = x0[: min(self.keep[index - 1], algo.size(problem.dim))]
            return relaunch(algo, problem, run[0], draw, self._budget(run[0], index), x0)

        run = (shown.ledger, inner)
        ledger, inner = step_inside(
            algo, problem, *(when(is_new, take_over, run) if index else run)
        )
        rows = jnp.arange(len(shown.x), dtype=jnp.int32) % len(inner.x)
        return State(ledger, *take((inner.x, inner.fitness), rows)), inner


def relay(
    *algos: Algorithm, shares: Sequence[ArrayLike] | None = None, keep: int | Sequence[int] = 5
) -> Algorithm[RelayState]:
    """An algorithm that runs `algos` in turn, each starting from the best points of the last.

    Each stage's schedules span its own part of the budget. A stage that converges early leaves
    the rest of its part to the next. `state.x` shows the running stage, cut or repeated to the
    size of the first.

    Args:
        algos: Two or more algorithms.
        shares: Their parts of the budget, in proportion; equal by default.
        keep: How many best points are handed on, for all handovers or for each. The rest of the
            new population is random.

    Example:
        >>> import jax, jaxswarm as js
        >>> algo = js.relay(js.GSA(), js.CMAES(sigma=0.01), shares=(0.7, 0.3))
        >>> bool(js.run(algo, js.problems.sphere(5), jax.random.key(0)).value < 1e-9)
        True
    """
    for algo in algos:
        checked_inner(algo)
    shares = (1.0,) * len(algos) if shares is None else tuple(shares)
    keeps = tuple(keep) if isinstance(keep, Sequence) else (keep,) * (len(algos) - 1)
    if len(algos) < 2 or len(shares) != len(algos) or len(keeps) != len(algos) - 1:
        raise ValueError(
            "relay needs two or more algos, shares for each, and keep for each handover"
        )
    if not is_traced(shares) and not all(np.all(np.asarray(part) > 0) for part in shares):
        raise ValueError(f"shares must be positive, not {shares}")
    return Relay(algos=algos, shares=shares, keep=tuple(whole("keep", n, 0) for n in keeps))
