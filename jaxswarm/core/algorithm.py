"""What an algorithm is: settings, and a pure `init`/`step` pair made from three small hooks."""

import dataclasses
from typing import Any, ClassVar, Generic, Self, cast, dataclass_transform

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.core import racing, strays
from jaxswarm.core.callers import called, caller_of
from jaxswarm.core.evaluation import placed
from jaxswarm.core.fields import count, number
from jaxswarm.core.ledger import Budget, Ledger
from jaxswarm.core.life import advance, concluded, initial
from jaxswarm.core.limits import MAX_COORDINATES, MAX_COUNT
from jaxswarm.core.outlines import outlined
from jaxswarm.core.problem import Problem, checked_problem, is_open, shaped, situation_of
from jaxswarm.core.pytree import Node, PyTree, as_array, is_traced, name_of
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import OverSteps
from jaxswarm.core.settling import Tolerance, Verdict, verdict_on
from jaxswarm.core.situating import needs_belief, relaxes
from jaxswarm.core.space import snapped
from jaxswarm.core.start import Start
from jaxswarm.core.state import S, State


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
    _least_rows: ClassVar[int | None] = None  # of a population, if the others may lack a value
    _can_relax: ClassVar[bool] = True  # False if it leaves that to inner algorithms, or does better
    _has_even_steps: ClassVar[bool] = True  # False if most cost far less than the longest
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

    def _evaluated_at_first(self, problem: Problem, ledger: Ledger, x: Array) -> State:
        """The first population, evaluated. Its rows are random, but for those from `x0`."""
        x, fitness, ledger = placed(problem, ledger, x)
        return State(ledger, x, fitness)

    def _verdict(self, problem: Problem, state: S, tolerance: Tolerance) -> Verdict:
        x, fitness = state.best_points()
        least = min(self._least_rows or len(x), len(x))
        return verdict_on(tolerance, problem.box, snapped(problem, x), fitness, least)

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
    if ledger and frame is None and is_open(problem) and situation_of(problem).window is None:
        raise ValueError("state is from a run in a finite box, but this problem has open bounds")
    return problem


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
    if not is_traced(budget.steps):
        steps, dim = int(budget.steps), problem.dim
        racers = racing.evals_per_step(algo.size(dim)) if needs_belief(problem) else 0
        repairs = strays.evals_per_repair(dim) if relaxes(problem) else 0
        if algo.size(dim) + steps * (algo.most_evals_per_step(dim) + racers + repairs) <= MAX_COUNT:
            return budget
        if algo._has_even_steps:  # noqa: SLF001
            raise ValueError(
                f"steps={steps:,} could pass the limit of {MAX_COUNT:,} evaluations:"
                " use fewer steps, or add max_evals"
            )
    return budget.replace(evals=as_array(MAX_COUNT, jnp.int32))
