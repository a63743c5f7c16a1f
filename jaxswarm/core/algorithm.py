"""What an algorithm is: settings, and a pure `init`/`step` pair made from three small hooks."""

import dataclasses
from typing import Any, ClassVar, Generic, Self, TypeVar, cast, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.core import points
from jaxswarm.core.callers import called, caller_of
from jaxswarm.core.evaluation import evaluate
from jaxswarm.core.fields import count
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import Budget, Ledger, draw_of, ticked
from jaxswarm.core.limits import MAX_COORDINATES, MAX_COUNT
from jaxswarm.core.problem import Problem, checked_problem
from jaxswarm.core.pytree import Node, PyTree, as_array, is_traced, name_of
from jaxswarm.core.random import Draw, key_words, seed_from
from jaxswarm.core.schedules import OverSteps
from jaxswarm.core.settling import Tolerance, Verdict, verdict_on


class State(Node):
    """The least that a state holds: the ledger, and a flat population with its fitness."""

    ledger: Ledger
    x: Array
    fitness: Fitness

    def best_points(self) -> tuple[Array, Fitness]:
        """The points worth handing to another algorithm, in any order."""
        return self.x, self.fitness


S = TypeVar("S", bound=State)


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Algorithm(Node, Generic[S]):
    """The base of every algorithm. A subclass is a frozen dataclass and a pytree.

    It is generic in the type of its state: `class Mine(Algorithm[Particles])`.

    `init` evaluates a random population, then calls `start` and `steer`. `step` calls `move` and
    `steer`. Steering comes last so that only the next step reads the new velocity: XLA would
    compute it again for each reader within a step.
    """

    _keyword_only = True
    _evals_per_agent: ClassVar[int] = 1  # in one step, at most
    _least_rows: ClassVar[int | None] = None  # of a population, if its other rows may be padding
    PAPER: ClassVar[dict[str, Any]] = {}
    DIVERGES: ClassVar[bool] = False  # whether seeds do different work on the same step

    population: int | None = count(30, least=2)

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

    def init(
        self,
        problem: Problem,
        key: Array,
        *,
        steps: int | None = None,
        max_evals: int | None = None,
        x0: PyTree = None,
    ) -> S:
        """The state after the first population. The budget sets the pace of the schedules."""
        budget = Budget.checked(checked_problem(problem), steps, max_evals)
        algo = checked_algorithm(self, problem)
        return called(_init, algo, problem, Start.checked(algo, problem, key, budget, x0))

    def step(self, problem: Problem, state: S) -> S:
        """The state one step later."""
        return called(_step, checked_algorithm(self, problem), problem, state)


class Start(Node):
    """What a new run needs besides its algorithm and its problem."""

    words: Array  # of the user's key
    budget: Budget
    x0: Array | None  # flat rows

    @classmethod
    def checked(
        cls, algo: Algorithm, problem: Problem, key: Array, budget: Budget, x0: PyTree
    ) -> "Start":
        words, size = key_words(key), algo.size(problem.dim)
        if words.ndim != 1:
            raise ValueError("key must be a single key; for many, use jax.vmap or run_many")
        budget = countable(algo, problem, budget)
        rows = None if x0 is None else points.checked_rows("x0", x0, problem.lower, problem.upper)
        if rows is not None and len(rows) > size:
            raise ValueError(f"x0 has {len(rows)} points: use at most the population, {size}")
        return cls(words, budget, rows)


def initial(algo: Algorithm[S], problem: Problem, start: Start) -> S:
    """`init` without the checks."""
    return launch(algo, problem, seed_from(start.words), start.budget, start.x0)


def launch(
    algo: Algorithm[S], problem: Problem, seed: Array, budget: Budget, x0: Array | None
) -> S:
    with jax.numpy_rank_promotion("allow"):  # so that a rule reads like its paper
        ledger = Ledger.blank(type(algo).__name__, problem, seed, budget)
        draw, box = draw_of(ledger), problem.box
        x = box.sample(draw, (algo.size(box.dim), box.dim))
        if x0 is not None:
            x = x.at[: len(x0)].set(box.clip(x0))
        fitness, ledger = evaluate(problem, ledger, x)
        return begin(algo, problem, State(ledger, x, fitness), draw)


def begin(algo: Algorithm[S], problem: Problem, first: State, draw: Draw) -> S:
    return algo.steer(problem, algo.start(problem, first, draw), draw)


def advance(algo: Algorithm[S], problem: Problem, state: S) -> S:
    """`step` without the checks."""
    with jax.numpy_rank_promotion("allow"):
        ledger = ticked(state.ledger)
        draw = draw_of(ledger)
        return algo.steer(problem, algo.move(problem, state.replace(ledger=ledger), draw), draw)


def verdict_of(algo: Algorithm[S], problem: Problem, state: S, tolerance: Tolerance) -> Verdict:
    return algo._verdict(problem, state, tolerance)  # noqa: SLF001


def judged(algo: Algorithm[S], problem: Problem, state: S) -> S:
    """The state, marked as converged if it has a tolerance and that is met."""
    ledger, tolerance = state.ledger, state.ledger.budget.tolerance
    if tolerance is None or ledger.settling is None:
        return state
    verdict = verdict_of(algo, problem, state, tolerance)
    settling = ledger.settling.after(
        verdict, tolerance, problem.box, ledger.best_x, ledger.best.value
    )
    converged = ledger.converged | (settling.count >= verdict.needed)
    return state.replace(ledger=ledger.replace(settling=settling, converged=converged))


@jax.jit
def _init(algo: Algorithm[S], problem: Problem, start: Start) -> S:
    return caller_of(problem).batchable(initial)(algo, problem, start)


@jax.jit
def _step(algo: Algorithm[S], problem: Problem, state: S) -> S:
    return caller_of(problem).batchable(advance)(algo, problem, state)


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

    def setting(path: Any, leaf: Any) -> Any:
        if isinstance(leaf, OverSteps):
            return leaf.as_traced()
        if np.ndim(leaf):
            raise ValueError(
                f"{name_of(path)} must be one number; sweep it with jax.vmap or run_many"
            )
        return as_array(leaf, dtype)  # so that 1 and 1.0 share one compilation

    return jax.tree.map_with_path(setting, algo, is_leaf=lambda node: isinstance(node, OverSteps))


def countable(algo: Algorithm, problem: Problem, budget: Budget) -> Budget:
    """The budget, once it is sure that the count of evaluations cannot overflow."""
    if budget.evals is not None:
        return budget
    if is_traced(budget.steps):
        return budget.replace(evals=jnp.int32(MAX_COUNT))
    steps, dim = int(budget.steps), problem.dim
    if algo.size(dim) + steps * algo.most_evals_per_step(dim) > MAX_COUNT:
        raise ValueError(
            f"steps={steps:,} could pass the limit of {MAX_COUNT:,} evaluations:"
            " use fewer steps, or add max_evals"
        )
    return budget
