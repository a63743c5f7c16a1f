"""Algorithms that take turns."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.combinators.nesting import (
    adopt,
    budget_left,
    checked_inner,
    granted,
    relaunch,
    step_inside,
)
from jaxswarm.algorithms.combinators.stages import RelayState, Route, Staged, coming, looked_up
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.batching import when
from jaxswarm.core.ledger import Budget, Ledger
from jaxswarm.core.limits import whole
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import is_key, is_traced, join, select, static, take
from jaxswarm.core.random import Draw
from jaxswarm.core.state import State

_LARGEST_CONSTANT = 1024  # numbers


def ends_of(parts: Array) -> Array:
    """Where each part ends, as a share of them all."""
    ends = jnp.cumsum(parts)
    return ends / ends[-1]


def _zeros(like: jax.ShapeDtypeStruct) -> Array:
    """Small ones are constants, of which there is nothing to trace or compile."""
    is_small = like.size <= _LARGEST_CONSTANT and not is_key(like)
    return jnp.asarray(np.zeros(like.shape, like.dtype)) if is_small else jnp.zeros_like(like)


class Relay(Staged):
    population: None = static(default=None, init=False)  # the inner algorithms have their own
    algos: tuple[Algorithm, ...]
    shares: tuple[ArrayLike, ...]
    keep: tuple[int, ...] = static()  # for each stage from the second on, and then for the first

    def relay(self, problem: Problem, ledger: Ledger | None = None) -> "Relay":
        return self

    @property
    def route(self) -> Route:
        return Route.plain(len(self.algos))

    def size(self, dim: int) -> int:
        return self.algos[0].size(dim)

    def most_evals_per_step(self, dim: int) -> int:
        return max(algo.size(dim) + algo.most_evals_per_step(dim) for algo in self.algos)

    def _ends(self, problem: Problem, ledger: Ledger) -> Array:
        """The share of the budget at which each lap ends, at the latest."""
        return ends_of(jnp.stack([ledger.now(share) for share in self.shares]))

    def _budget(self, problem: Problem, ledger: Ledger, place: Array | int) -> Budget:
        """What is left for the lap at this place of the route."""
        ends = self._ends(problem, ledger)
        part = budget_left(ledger, take(ends, place))
        return select(jnp.asarray(place == len(ends) - 1), budget_left(ledger), part)

    def _entered(self, inner: State, earlier: State, ledger: Ledger, place: Array | int) -> State:
        """A stage's state as its lap begins. The `earlier` one is from its last lap, if any."""
        return inner

    def _stepped(self, problem: Problem, index: int, inner: State, ledger: Ledger) -> State:
        """A stage's state after each of its steps."""
        return inner

    def start(self, problem: Problem, first: State, draw: Draw) -> RelayState:
        budget, route = self._budget(problem, first.ledger, 0), self.route
        ledger, opening = adopt(self.algos[route.stages[0]], problem, first, draw, budget)

        def begun(stage: int) -> State:
            algo = self.algos[stage]
            if stage == route.stages[0]:
                return self._entered(opening, opening, ledger, 0)
            shapes = jax.eval_shape(
                lambda: relaunch(algo, problem, first.ledger, draw, budget, None)[1]
            )
            return jax.tree.map(_zeros, shapes)

        stages = tuple(map(begun, range(len(self.algos))))
        return RelayState(ledger, first.x, first.fitness, stages, jnp.int32(route.laps[0]))

    def moved(
        self, problem: Problem, state: RelayState, draw: Draw, known: int | None
    ) -> RelayState:
        """`move`, which need not branch if the stage is `known`."""
        (place, is_new), draw, route = coming(state, known), draw.aside(), self.route
        shown, stages = State(state.ledger, state.x, state.fitness), list(state.stages)
        for index in range(len(stages)):
            own = draw.after(2 * max(index - 1, 0))  # each handover draws two numbers of its own
            # Seeds that wait for another stage must not make the whole batch pay for a handover.
            is_due = looked_up(route.stages, place) == index
            turn = functools.partial(
                self._turn, problem, own, index, place, is_new & is_due, state.stages[index - 1]
            )
            if known is None:
                shown, stages[index] = when(is_due, turn, (shown, stages[index]))
            elif index == known:
                shown, stages[index] = turn((shown, stages[index]))
        converged = stages[route.stages[-1]].ledger.converged & (place == len(route.laps) - 1)
        shown = shown.replace(ledger=shown.ledger.replace(converged=converged))
        return state.replace(
            **vars(shown), stages=tuple(stages), stage=looked_up(route.laps, place)
        )

    def redistributed(self, problem: Problem, state: RelayState) -> RelayState:
        budget = self._budget(problem, state.ledger, self.route.place_of(state.stage))
        pairs = zip(self.algos, state.stages, strict=True)
        return state.replace(stages=tuple(granted(a, problem, inner, budget) for a, inner in pairs))

    def _turn(
        self,
        problem: Problem,
        draw: Draw,
        index: int,
        place: Array,
        is_new: Array,
        before: State,
        both: tuple[State, State],
    ) -> tuple[State, State]:
        """One step of a stage, which first takes over from the stage `before` if its lap is new."""
        (shown, inner), algo = both, self.algos[index]

        def take_over(run: tuple[Ledger, State]) -> tuple[Ledger, State]:
            ledger, keep = run[0], min(self.keep[index - 1], algo.size(problem.dim))
            x0 = ledger.best_x[None]  # the best point of all stands in for that stage's own best
            if keep > 1:
                x, fitness = before.best_points()
                x0 = join(x0, take(x, fitness.order())[1:])
            ledger, inner = relaunch(
                algo, problem, ledger, draw, self._budget(problem, ledger, place), x0[:keep]
            )
            return ledger, self._entered(inner, run[1], ledger, place)

        run = (shown.ledger, inner)
        ledger, inner = step_inside(
            algo,
            problem,
            *(when(is_new, take_over, run) if index in self.route.stages[1:] else run),
        )
        inner = self._stepped(problem, index, inner, ledger)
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
