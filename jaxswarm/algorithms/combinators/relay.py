"""Algorithms that take turns."""

import functools
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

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
from jaxswarm.core.pytree import is_traced, join, select, stacked, static, take
from jaxswarm.core.random import Draw
from jaxswarm.core.settling import Tolerance, Verdict


class Route(NamedTuple):
    """The laps of a relay, in their order. A stage may run several."""

    laps: tuple[int, ...]  # their numbers
    stages: tuple[int, ...]

    @classmethod
    def plain(cls, count: int) -> "Route":
        return cls(tuple(range(count)), tuple(range(count)))

    def place_of(self, lap: Array) -> Array:
        is_plain = self.laps == tuple(sorted(self.laps))
        return lap if is_plain else _looked_up(np.argsort(self.laps), lap)


def _looked_up(table: Any, index: Array) -> Array:
    is_identity = list(table) == list(range(len(table)))
    return index if is_identity else take(jnp.asarray(table, jnp.int32), index)


class RelayState(State):
    stages: tuple[State, ...]
    stage: Array  # the number of the lap that took the last step

    @property
    def route(self) -> Route:
        return Route.plain(len(self.stages))

    @property
    def running(self) -> Array:
        """Which of the stages took the last step."""
        return _looked_up(self.route.stages, self.route.place_of(self.stage))

    def place_after(self, place: Array) -> Array:
        """In the route."""
        return place + 1

    def _centre(self) -> Array:
        return take(jnp.stack([centre_of(inner) for inner in self.stages]), self.running)


class Staged(Combinator[RelayState]):
    """An algorithm that is a relay, or makes one to suit the problem."""

    # How many populations of any stages must agree to meet `tol`. If None, the last stage decides.
    CONFIRMATIONS: ClassVar[int | None] = None

    def relay(self, problem: Problem, ledger: Ledger | None = None) -> "Relay":
        raise NotImplementedError

    def votes(self, problem: Problem, state: RelayState, index: int) -> Array:
        """For how many of those a population of this stage counts."""
        return jnp.int32(1)

    def move(self, problem: Problem, state: RelayState, draw: Draw) -> RelayState:
        return self.relay(problem, state.ledger).moved(problem, state, draw, None)

    def _verdict(self, problem: Problem, state: RelayState, tolerance: Tolerance) -> Verdict:
        stages = [Stage(whole=self, index=index) for index in range(len(state.stages))]
        verdicts = [verdict_of(stage, problem, state, tolerance) for stage in stages]
        return take(stacked(verdicts), state.running)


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
        return self.whole.relay(problem, state.ledger).moved(problem, state, draw, self.index)

    def _stalled(self, state: RelayState) -> RelayState:
        return self.whole._stalled(state)  # noqa: SLF001

    def _verdict(self, problem: Problem, state: RelayState, tolerance: Tolerance) -> Verdict:
        algos, needed = self.whole.relay(problem).algos, self.whole.CONFIRMATIONS
        verdict = verdict_of(algos[self.index], problem, state.stages[self.index], tolerance)
        if needed is None and self.index < len(algos) - 1:
            needed = MAX_COUNT
        return verdict._replace(
            attempt=verdict.attempt * len(state.route.laps) + state.stage,
            needed=verdict.needed if needed is None else jnp.int32(needed),
            votes=self.whole.votes(problem, state, self.index),
        )


def stages_of(algo: Algorithm, problem: Problem) -> list[Stage]:
    """There are none if the algorithm is no relay, or is a subclass with a step of its own."""
    hooks = type(algo).move, type(algo).steer
    if not isinstance(algo, Staged) or hooks != (Staged.move, Staged.steer):
        return []
    return [Stage(whole=algo, index=index) for index in range(len(algo.relay(problem).algos))]


def next_stage(state: State) -> Array:
    """The stage that takes the next step; 0 if the algorithm has no stages."""
    if not isinstance(state, RelayState):
        return jnp.int32(0)
    return _looked_up(state.route.stages, _coming(state)[0])


def route_of(state: State) -> tuple[int, ...]:
    """The stages in the order in which they run."""
    return state.route.stages if isinstance(state, RelayState) else (0,)


def stages_ahead(state: State) -> set[int]:
    """Those that a known state is sure to run, as far as that is worth knowing."""
    assert isinstance(state, RelayState)
    whole, route = state.ledger.budget, state.route
    place = int(route.place_of(state.stage))
    part = state.stages[route.stages[place]].ledger.budget
    own, total = (part.steps, whole.steps) if whole.evals is None else (part.evals, whole.evals)
    may_end = whole.target is not None or whole.tolerance is not None
    found = {route.stages[place]}
    if not may_end and (place > 0 or np.asarray(own) < np.asarray(total)):
        while place < len(route.laps) - 1:
            found.add(route.stages[place := int(state.place_after(np.int32(place)))])  # type: ignore[arg-type]
    return found


def _coming(state: RelayState) -> tuple[Array, Array]:
    """The place in the route of the next step, and whether it is that lap's first."""
    place = state.route.place_of(state.stage)
    done = take(jnp.stack([inner.ledger.finished for inner in state.stages]), state.running)
    is_new = done & (place < len(state.route.laps) - 1)
    return jnp.where(is_new, state.place_after(place), place), is_new


class Relay(Staged):
    population: None = static(default=None, init=False)  # the inner algorithms have their own
    algos: tuple[Algorithm, ...]
    shares: tuple[ArrayLike, ...]  # for each lap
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

    def _budget(self, ledger: Ledger, place: Array | int) -> Budget:
        """What is left for the lap at this place of the route."""
        ends = jnp.cumsum(jnp.stack([ledger.now(share) for share in self.shares]))
        part = budget_left(ledger, take(ends, place) / ends[-1])
        return select(jnp.asarray(place == len(ends) - 1), budget_left(ledger), part)

    def _entered(self, inner: State, ledger: Ledger, place: Array | int) -> State:
        """A stage's state as its lap begins."""
        return inner

    def start(self, problem: Problem, first: State, draw: Draw) -> RelayState:
        budget, route = self._budget(first.ledger, 0), self.route

        def begun(stage: int) -> State:
            algo = self.algos[stage]
            if stage == route.stages[0]:
                return self._entered(adopt(algo, problem, first, draw, budget), first.ledger, 0)
            shapes = jax.eval_shape(
                lambda: relaunch(algo, problem, first.ledger, draw, budget, None)[1]
            )
            return jax.tree.map(jnp.zeros_like, shapes)

        stages = tuple(map(begun, range(len(self.algos))))
        return RelayState(**vars(first), stages=stages, stage=jnp.int32(route.laps[0]))

    def moved(
        self, problem: Problem, state: RelayState, draw: Draw, known: int | None
    ) -> RelayState:
        """`move`, which need not branch if the stage is `known`."""
        (place, is_new), draw, route = _coming(state), draw.aside(), self.route
        shown, stages = State(state.ledger, state.x, state.fitness), list(state.stages)
        for index in range(len(stages)):
            own = draw.after(2 * max(index - 1, 0))  # each handover draws two numbers of its own
            turn = functools.partial(
                self._turn, problem, own, index, place, is_new, state.stages[index - 1]
            )
            if known is None:
                is_due = _looked_up(route.stages, place) == index
                shown, stages[index] = when(is_due, turn, (shown, stages[index]))
            elif index == known:
                shown, stages[index] = turn((shown, stages[index]))
        converged = stages[route.stages[-1]].ledger.converged & (place == len(route.laps) - 1)
        shown = shown.replace(ledger=shown.ledger.replace(converged=converged))
        return state.replace(
            **vars(shown), stages=tuple(stages), stage=_looked_up(route.laps, place)
        )

    def redistributed(self, problem: Problem, state: RelayState) -> RelayState:
        budget = self._budget(state.ledger, self.route.place_of(state.stage))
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
                algo, problem, ledger, draw, self._budget(ledger, place), x0[:keep]
            )
            return ledger, self._entered(inner, ledger, place)

        run = (shown.ledger, inner)
        ledger, inner = step_inside(
            algo,
            problem,
            *(when(is_new, take_over, run) if index in self.route.stages[1:] else run),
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
