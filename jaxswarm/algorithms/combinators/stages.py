"""What a driver knows of algorithms that take turns: their stages, and which one is next."""

from typing import TYPE_CHECKING, Any, NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.algorithms.combinators.nesting import Combinator
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.life import verdict_of
from jaxswarm.core.limits import MAX_COUNT
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import stacked, static, take
from jaxswarm.core.random import Draw
from jaxswarm.core.settling import Tolerance, Verdict
from jaxswarm.core.state import State, centre_of

if TYPE_CHECKING:
    from jaxswarm.algorithms.combinators.relay import Relay


class Route(NamedTuple):
    """The laps of a relay, in their order. A stage may run several."""

    laps: tuple[int, ...]  # their numbers
    stages: tuple[int, ...]

    @classmethod
    def plain(cls, count: int) -> "Route":
        return cls(tuple(range(count)), tuple(range(count)))

    def place_of(self, lap: Array) -> Array:
        is_plain = self.laps == tuple(sorted(self.laps))
        return lap if is_plain else looked_up(np.argsort(self.laps), lap)


def looked_up(table: Any, index: Array) -> Array:
    is_identity = list(table) == list(range(len(table)))
    return index if is_identity else take(jnp.asarray(table, jnp.int32), index)


class RelayState(State):
    stages: tuple[State, ...]
    stage: Array  # the number of the lap that took the last step

    is_idle = cast(Any, np.False_)  # a subclass may leave laps out, with one for each place

    @property
    def route(self) -> Route:
        return Route.plain(len(self.stages))

    @property
    def running(self) -> Array:
        """Which of the stages took the last step."""
        return looked_up(self.route.stages, self.route.place_of(self.stage))

    def _centre(self) -> Array:
        return take(jnp.stack([centre_of(inner) for inner in self.stages]), self.running)


class Staged(Combinator[RelayState]):
    """An algorithm that is a relay, or makes one to suit the problem."""

    def relay(self, problem: Problem, ledger: Ledger | None = None) -> "Relay":
        raise NotImplementedError

    def quorum(self, problem: Problem, state: RelayState) -> Array | None:
        """How many populations of any stages must agree on `tol`; if None, the last decides."""
        return None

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
        algos, needed = self.whole.relay(problem).algos, self.whole.quorum(problem, state)
        verdict = verdict_of(algos[self.index], problem, state.stages[self.index], tolerance)
        if needed is None and self.index < len(algos) - 1:
            needed = jnp.int32(MAX_COUNT)
        return verdict._replace(
            attempt=verdict.attempt * len(state.route.laps) + state.stage,
            needed=verdict.needed if needed is None else needed,
            votes=self.whole.votes(problem, state, self.index),
        )


def stages_of(algo: Algorithm, problem: Problem) -> list[Stage]:
    """There are none if the algorithm is no relay, or is a subclass with a step of its own."""
    hooks = type(algo).move, type(algo).steer
    if not isinstance(algo, Staged) or hooks != (Staged.move, Staged.steer):
        return []
    return [Stage(whole=algo, index=index) for index in range(len(algo.relay(problem).algos))]


def next_stage(state: State, known: int | None = None) -> Array:
    """The stage that takes the next step; 0 if the algorithm has no stages. See `coming`."""
    if not isinstance(state, RelayState):
        return jnp.int32(0)
    return looked_up(state.route.stages, coming(state, known)[0])


def route_of(state: State) -> tuple[int, ...]:
    """The stages in the order in which they run."""
    return state.route.stages if isinstance(state, RelayState) else (0,)


def stages_ahead(state: State) -> list[int]:
    """Those that a known state is sure to run, in their order, as far as that is worth knowing."""
    assert isinstance(state, RelayState)
    whole, route = state.ledger.budget, state.route
    place = route.laps.index(int(state.stage))
    part = state.stages[route.stages[place]].ledger.budget
    own, total = (part.steps, whole.steps) if whole.evals is None else (part.evals, whole.evals)
    may_end = whole.target is not None or whole.tolerance is not None
    found = [route.stages[place]]
    if not may_end and (place > 0 or np.asarray(own) < np.asarray(total)):
        is_idle = np.broadcast_to(state.is_idle, len(route.laps))
        found += [route.stages[n] for n in range(place, len(is_idle)) if not is_idle[n]]
    return found


def is_lap_over(state: RelayState) -> Array:
    return take(jnp.stack([inner.ledger.finished for inner in state.stages]), state.running)


def coming(state: RelayState, known: int | None) -> tuple[Array, Array]:
    """The place in the route of the next step, and whether it is that lap's first.

    If a stage is `known` to take the last step or the next, the others' states are not read.
    """
    place = state.route.place_of(state.stage)
    if known is None:
        done = is_lap_over(state)
    else:
        done = (state.running != known) | state.stages[known].ledger.finished
    places = jnp.arange(len(state.route.laps), dtype=jnp.int32)
    following = jnp.where((places > place) & ~state.is_idle, places, len(places) - 1).min()
    is_new = done & (place < len(places) - 1)
    return jnp.where(is_new, following, place), is_new
