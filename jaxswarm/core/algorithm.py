"""What an algorithm is: settings, and a pure `init`/`step` pair made from three small hooks."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Generic, Self, TypeVar, cast, dataclass_transform

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.core import racing, relaxing
from jaxswarm.core.callers import called, caller_of
from jaxswarm.core.evaluation import placed
from jaxswarm.core.fields import count, number
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import Budget, Ledger, draw_of, ticked
from jaxswarm.core.limits import MAX_COORDINATES, MAX_COUNT
from jaxswarm.core.problem import (
    Problem,
    checked_problem,
    in_run,
    is_open,
    needs_belief,
    outlined,
    relaxes,
    shaped,
    window_of,
    with_leeway,
    with_starts,
)
from jaxswarm.core.pytree import Node, PyTree, as_array, is_traced, name_of
from jaxswarm.core.random import Draw, seed_from
from jaxswarm.core.schedules import OverSteps
from jaxswarm.core.settling import Tolerance, Verdict, verdict_on
from jaxswarm.core.space import Frame, encoded
from jaxswarm.core.start import Start


class State(Node):
    """The least that a state holds: the ledger, and a flat population with its fitness."""

    ledger: Ledger
    x: Array
    fitness: Fitness

    # How the names begin of parts that an earlier release did not store. They load as zeros.
    _added: ClassVar[tuple[str, ...]] = ()

    def best_points(self) -> tuple[Array, Fitness]:
        """The points worth handing to another algorithm, in any order."""
        return self.x, self.fitness

    def _sized_as(self, shapes: dict[str, tuple[int, ...]]) -> Self:
        """A pattern for a file with these shapes, if an earlier release had other sizes."""
        return self

    def _with_best_points(self, x: Array, fitness: Fitness) -> Self:
        return self.replace(x=x, fitness=fitness)

    def _centre(self) -> Array:
        """The mean of the better half. Under noise it is mostly better than any one of them."""
        x, fitness = self.best_points()
        usable = (fitness.value < jnp.inf).sum(dtype=jnp.int32)
        is_better = (fitness.ranks() < jnp.maximum(usable // 2, 1)).astype(x.dtype)
        return x[0] + ((is_better / is_better.sum())[:, None] * (x - x[:1])).sum(0)


S = TypeVar("S", bound=State)


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Algorithm(Node, Generic[S]):
    """The base of every algorithm. A subclass is a frozen dataclass and a pytree.

    It is generic in the type of its state: `class Mine(Algorithm[Particles])`.

    `init` evaluates a random population, then calls `start` and `steer`. `step` calls `move` and
    `steer`. Steering comes last so that only the next step reads the new velocity: XLA would
    compute it again for each reader within a step.

    Args:
        population: The number of agents.
        schedule_steps: Schedules run their course in this many steps, and then stay at their ends.
            By default they follow the budget, in steps or in evaluations.
    """

    _keyword_only = True
    _evals_per_agent: ClassVar[int] = 1  # in one step, at most
    _least_rows: ClassVar[int | None] = None  # of a population, if its other rows may be padding
    _can_relax: ClassVar[bool] = True  # False if it leaves that to inner algorithms, or does better
    PAPER: ClassVar[dict[str, Any]] = {}
    DIVERGES: ClassVar[bool] = False  # whether seeds do different work on the same step

    population: int | None = count(30, least=2)
    schedule_steps: ArrayLike | None = number(None, least=1)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            if check := field.metadata.get("check"):
                object.__setattr__(self, field.name, check(field.name, getattr(self, field.name)))

    @classmethod
    def paper(cls, **overrides: Any) -> Self:
        """The algorithm with its published constants, and any of them replaced."""
        return cls(**(cls.PAPER | overrides))

    def start(self, problem: Problem, first: State, draw: Draw) -> S:
        """The algorithm's own state, from the first population."""
        return cast(S, first)

    def move(self, problem: Problem, state: S, draw: Draw) -> S:
        """Make new points and evaluate them."""
        raise NotImplementedError(f"{type(self).__name__} must define move")

    def steer(self, problem: Problem, state: S, draw: Draw) -> S:
        """Prepare the next move, without evaluating."""
        return state

    def size(self, dim: int) -> int:
        """The population in `dim` dimensions."""
        assert self.population is not None
        return self.population

    def most_evals_per_step(self, dim: int) -> int:
        return self._evals_per_agent * self.size(dim)

    def _verdict(self, problem: Problem, state: S, tolerance: Tolerance) -> Verdict:
        x, fitness = state.best_points()
        return verdict_on(tolerance, problem.box, x, fitness, self._least_rows or len(x))

    def _continuing(self, state: S) -> Self:
        """The algorithm that goes on from `state`, if an earlier release had other sizes."""
        return self

    def _stalled(self, state: S) -> S:
        """What to do, other than end, when the run's patience may have run out."""
        return state

    def init(
        self,
        problem: Problem,
        key: Array,
        *,
        steps: int | None = None,
        max_evals: int | None = None,
        x0: PyTree = None,
        scale: PyTree = None,
    ) -> S:
        """The state after the first population. The budget sets the pace of the schedules."""
        problem = shaped(problem, x0)
        algo, budget = checked_algorithm(self, problem), Budget.checked(problem, steps, max_evals)
        return called(_init, algo, problem, start_of(algo, problem, key, budget, x0, scale))

    def step(self, problem: Problem, state: S) -> S:
        """The state one step later."""
        problem = problem_of(problem, state)
        return called(_step, checked_algorithm(self, problem), problem, state)


def start_of(
    algo: Algorithm, problem: Problem, key: Array, budget: Budget, x0: PyTree, scale: PyTree
) -> Start:
    return Start.checked(
        algo.size(problem.dim), problem, key, countable(algo, problem, budget), x0, scale
    )


def problem_of(problem: Problem, state: State) -> Problem:
    """The problem with the shape of the state's points, if it has left that open."""
    ledger = getattr(state, "ledger", None)
    frame = ledger and ledger.frame
    problem = outlined(problem, frame and frame.outline)
    if ledger and frame is None and is_open(problem) and window_of(problem) is None:
        raise ValueError("state is from a run in a finite box, but this problem has open bounds")
    return problem


def centre_of(state: State) -> Array:
    return state._centre()  # noqa: SLF001


def _as_in_step(problem: Problem, ledger: Ledger) -> Problem:
    noise = None if ledger.belief is None else ledger.belief.noise
    return in_run(problem, ledger.frame, ledger.best_x, noise)


def initial(algo: Algorithm[S], problem: Problem, start: Start) -> S:
    """`init` without the checks."""
    with jax.numpy_rank_promotion("allow"):
        x0, frame, is_noisy = start.x0, None, needs_belief(problem)
        if x0 is not None and start.is_framed:
            frame = Frame.around(problem, x0, start.scale, start.outline)
        noise = jnp.zeros((), problem.dtype) if is_noisy else None
        problem = in_run(problem, frame, None, noise)
        x0 = None if x0 is None else encoded(problem, x0)
        state = launch(algo, problem, seed_from(start.words), start.budget, x0)
        belief = racing.first_belief(state.ledger, centre_of(state)) if is_noisy else None
        return state.replace(ledger=state.ledger.replace(frame=frame, belief=belief))


def launch(
    algo: Algorithm[S], problem: Problem, seed: Array, budget: Budget, x0: Array | None
) -> S:
    with jax.numpy_rank_promotion("allow"):  # so that a rule reads like its paper
        ledger = Ledger.blank(type(algo).__name__, problem, seed, budget)
        draw, box = draw_of(ledger), problem.box
        x = box.sample(draw, (algo.size(box.dim), box.dim))
        if x0 is not None:
            x = x.at[: len(x0)].set(box.clip(x0))
        x, fitness, ledger = placed(problem, ledger, x)
        problem = with_starts(problem, 0 if x0 is None else len(x0))
        return begin(algo, problem, State(ledger, x, fitness), draw)


def begin(algo: Algorithm[S], problem: Problem, first: State, draw: Draw) -> S:
    if relaxes(problem) and algo._can_relax:  # noqa: SLF001
        # A best point that waits for the leeway to shrink would wear out any patience.
        leeway = relaxing.first_leeway(first.fitness) * int(first.ledger.budget.patience is None)
        first = first.replace(ledger=first.ledger.replace(leeway=leeway))
    return _paced(algo, first, lambda s: algo.steer(problem, algo.start(problem, s, draw), draw))


def _paced(algo: Algorithm[S], state: Any, change: Callable[[Any], S]) -> S:
    """`change(state)` on the algorithm's own clock. History and leeway keep the budget's."""
    if algo.schedule_steps is None:
        return change(state)
    pace = state.ledger.now(algo.schedule_steps)
    state = change(state.replace(ledger=state.ledger.replace(pace=pace)))
    return state.replace(ledger=state.ledger.replace(pace=None))


def _moved(algo: Algorithm[S], problem: Problem, state: S, draw: Draw) -> S:
    if state.ledger.leeway is None:
        return _paced(algo, state, lambda s: algo.steer(problem, algo.move(problem, s, draw), draw))
    problem = with_leeway(problem, leeway := relaxing.leeway_now(state.ledger))
    state = _paced(algo, relaxing.excusing(state, leeway), lambda s: algo.move(problem, s, draw))
    x, fitness, ledger = relaxing.with_a_repair(problem, state.ledger, *state.best_points())
    state = state._with_best_points(x, fitness).replace(ledger=ledger)  # noqa: SLF001
    state = relaxing.excusing(_paced(algo, state, lambda s: algo.steer(problem, s, draw)), None)
    return state.replace(
        ledger=state.ledger.replace(converged=state.ledger.converged & (leeway == 0))
    )


def advance(algo: Algorithm[S], problem: Problem, state: S) -> S:
    """`step` without the checks."""
    with jax.numpy_rank_promotion("allow"):
        ledger = ticked(state.ledger)
        problem, draw, state = (
            _as_in_step(problem, ledger),
            draw_of(ledger),
            state.replace(ledger=ledger),
        )
        if ledger.belief is None:
            state = _moved(algo, problem, state, draw)
        else:
            state = _moved(algo, problem, racing.faded(state), draw)
            state = racing.raced(problem, ledger, state, centre_of(state))
        return state if ledger.improved_at is None else algo._stalled(state)  # noqa: SLF001


def concluded(problem: Problem, state: S) -> S:
    """The state with its final evaluations, if it is noisy and its search has just ended."""
    if state.ledger.belief is None:
        return state
    with jax.numpy_rank_promotion("allow"):
        problem = _as_in_step(problem, state.ledger)
        return state.replace(ledger=racing.concluded(problem, state.ledger, centre_of(state)))


def verdict_of(algo: Algorithm[S], problem: Problem, state: S, tolerance: Tolerance) -> Verdict:
    return algo._verdict(problem, state, tolerance)  # noqa: SLF001


def judged(algo: Algorithm[S], problem: Problem, state: S) -> S:
    """The state, marked as converged if it has a tolerance and that is met."""
    ledger, tolerance = state.ledger, state.ledger.budget.tolerance
    if tolerance is None or ledger.settling is None:
        return state
    problem = _as_in_step(problem, ledger)
    verdict = verdict_of(algo, problem, state, tolerance)
    settling = ledger.settling.after(
        verdict, tolerance, problem.box, ledger.best_x, ledger.best.value
    )
    converged = ledger.converged | (settling.count >= verdict.needed)
    return state.replace(ledger=ledger.replace(settling=settling, converged=converged))


@jax.jit
def _init(algo: Algorithm[S], problem: Problem, start: Start) -> S:
    batchable = caller_of(problem).batchable
    return batchable(concluded)(problem, batchable(initial)(algo, problem, start))


@jax.jit
def _step(algo: Algorithm[S], problem: Problem, state: S) -> S:
    batchable = caller_of(problem).batchable
    return batchable(concluded)(problem, batchable(advance)(algo, problem, state))


def checked_algorithm(algo: Algorithm[S], problem: Problem) -> Algorithm[S]:
    """`algo` as compiled code takes it: schedules traced, and numbers in the problem's type."""
    if not isinstance(algo, Algorithm):
        hint = f"{algo.__name__}()" if isinstance(algo, type) else "jaxswarm.PSO()"
        raise TypeError(f"algo must be an algorithm object such as {hint}, not {algo!r}")
    dim, dtype = checked_problem(problem).dim, problem.dtype
    if algo.size(dim) * dim > MAX_COORDINATES:
        raise ValueError(
            f"population {algo.size(dim):,} times dim {dim:,} is past the limit of"
            f" {MAX_COORDINATES:,}: use a smaller population"
        )

    def setting(leaf: Any) -> Any:
        if isinstance(leaf, OverSteps):
            return leaf.as_traced()
        number = as_array(leaf, dtype)  # so that 1 and 1.0 share one compilation
        if number.ndim:
            path = next(at for at, one in jax.tree.leaves_with_path(algo) if one is leaf)
            raise ValueError(
                f"{name_of(path)} must be one number; sweep it with jax.vmap or run_many"
            )
        return number

    return jax.tree.map(setting, algo, is_leaf=lambda node: isinstance(node, OverSteps))


def countable(algo: Algorithm, problem: Problem, budget: Budget) -> Budget:
    """The budget, once it is sure that the count of evaluations cannot overflow."""
    if budget.evals is not None:
        return budget
    if is_traced(budget.steps):
        return budget.replace(evals=jnp.int32(MAX_COUNT))
    steps, dim = int(budget.steps), problem.dim
    racers = racing.evals_per_step(algo.size(dim)) if needs_belief(problem) else 0
    repairs = relaxing.evals_per_repair(dim) if relaxes(problem) else 0
    if algo.size(dim) + steps * (algo.most_evals_per_step(dim) + racers + repairs) > MAX_COUNT:
        raise ValueError(
            f"steps={steps:,} could pass the limit of {MAX_COUNT:,} evaluations:"
            " use fewer steps, or add max_evals"
        )
    return budget
