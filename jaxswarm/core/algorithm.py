"""What an algorithm is: settings, and a pure `init`/`step` pair made from three small hooks."""

import dataclasses
from typing import Any, ClassVar, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.core import host, points
from jaxswarm.core.evaluation import evaluate
from jaxswarm.core.fields import count
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import Budget, Ledger
from jaxswarm.core.limits import MAX_COORDINATES, MAX_COUNT
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import Node, PyTree, as_array, is_traced
from jaxswarm.core.random import Draw, key_words, seed_from


class State(Node):
    """The least that a state holds: the ledger, and a flat population with its fitness."""

    ledger: Ledger
    x: Array
    fitness: Fitness

    def best_points(self) -> tuple[Array, Fitness]:
        """The points worth handing to another algorithm, in any order."""
        return self.x, self.fitness


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Algorithm(Node):
    """The base of every algorithm. A subclass is a frozen dataclass and a pytree.

    `init` evaluates a random population, then calls `start` and `steer`. `step` calls `move` and
    `steer`. Steering comes last so that only the next step reads the new velocity: XLA would
    compute it again for each reader within a step.
    """

    _keyword_only = True
    _branches: ClassVar[bool] = False  # whether seeds do different work on the same step
    _evals_per_agent: ClassVar[int] = 1  # in one step, at most
    PAPER: ClassVar[dict[str, Any]] = {}

    population: int | None = count(30, least=2)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            if check := field.metadata.get("check"):
                object.__setattr__(self, field.name, check(field.name, getattr(self, field.name)))

    @classmethod
    def paper(cls, **overrides: Any) -> Self:
        """The algorithm with its published constants, and any of them replaced."""
        return cls(**(cls.PAPER | overrides))

    def start(self, problem: Problem, first: State, draw: Draw) -> Any:
        """The algorithm's own state, from the first population."""
        return first

    def move(self, problem: Problem, state: Any, draw: Draw) -> Any:
        """Make new points and evaluate them."""
        raise NotImplementedError(f"{type(self).__name__} must define move")

    def steer(self, problem: Problem, state: Any, draw: Draw) -> Any:
        """Prepare the next move, without evaluating."""
        return state

    def size(self, dim: int) -> int:
        """The population in `dim` dimensions."""
        assert self.population is not None
        return self.population

    def most_evals_per_step(self, dim: int) -> int:
        return self._evals_per_agent * self.size(dim)

    def init(
        self,
        problem: Problem,
        key: Array,
        *,
        steps: int | None = None,
        max_evals: int | None = None,
        x0: PyTree = None,
    ) -> Any:
        """The state after the first population. The budget sets the pace of the schedules."""
        budget = Budget.checked(checked_problem(problem), steps, max_evals)
        algo, words, budget, rows = prepare(self, problem, key, budget, x0)
        return host.call(problem, _init, algo, problem, words, budget, rows)

    def step(self, problem: Problem, state: Any) -> Any:
        """The state one step later."""
        return host.call(problem, _step, checked_algorithm(self, problem), problem, state)


def launch(algo: Algorithm, problem: Problem, key: Array, budget: Budget, x0: Array | None) -> Any:
    """`init` without the checks, from a seed and flat starting points."""
    with jax.numpy_rank_promotion("allow"):  # so that a rule reads like its paper
        ledger = Ledger.blank(type(algo).__name__, problem, key, budget)
        draw, box = ledger._draw(), problem.box
        x = box.sample(draw, (algo.size(box.dim), box.dim))
        if x0 is not None:
            x = x.at[: len(x0)].set(box.clip(x0))
        fitness, ledger = evaluate(problem, ledger, x)
        return begin(algo, problem, State(ledger, x, fitness), draw)


def begin(algo: Algorithm, problem: Problem, first: State, draw: Draw) -> Any:
    return algo.steer(problem, algo.start(problem, first, draw), draw)


def advance(algo: Algorithm, problem: Problem, state: Any) -> Any:
    """`step` without the checks."""
    with jax.numpy_rank_promotion("allow"):
        ledger = state.ledger._tick()
        draw = ledger._draw()
        return algo.steer(problem, algo.move(problem, state.replace(ledger=ledger), draw), draw)


@jax.jit
def _init(algo: Algorithm, problem: Problem, words: Array, budget: Budget, x0: Array | None) -> Any:
    return host.one_seed_at_a_time(problem, launch)(algo, problem, seed_from(words), budget, x0)


@jax.jit
def _step(algo: Algorithm, problem: Problem, state: Any) -> Any:
    return host.one_seed_at_a_time(problem, advance)(algo, problem, state)


def checked_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem(f, lower, upper, ...), not {problem!r}")
    return problem


def checked_algorithm(algo: Any, problem: Problem) -> Algorithm:
    """`algo` with its numbers in the problem's type, so that 1 and 1.0 share one compilation."""
    if not isinstance(algo, Algorithm):
        hint = f"{algo.__name__}()" if isinstance(algo, type) else "jaxswarm.PSO()"
        raise TypeError(f"algo must be an algorithm object such as {hint}, not {algo!r}")
    dim, dtype = checked_problem(problem).dim, problem.dtype
    if algo.size(dim) * dim > MAX_COORDINATES:
        raise ValueError(
            f"population {algo.size(dim):,} times dim {dim:,} is past the limit of"
            f" {MAX_COORDINATES:,}: use a smaller population"
        )

    def scalar(path: Any, leaf: Any) -> Any:
        if np.ndim(leaf):
            name = jax.tree_util.keystr(path).lstrip(".")
            raise ValueError(f"{name} must be one number; sweep it with jax.vmap or run_many")
        return as_array(leaf, dtype)

    return jax.tree.map_with_path(scalar, algo)


def prepare(
    algo: Any, problem: Problem, key: Any, budget: Budget, x0: PyTree
) -> tuple[Algorithm, Array, Budget, Array | None]:
    """Check what `init` needs, and put it in the form that the compiled code takes."""
    algo, words = checked_algorithm(algo, problem), key_words(key)
    if words.ndim != 1:
        raise ValueError("key must be a single key; for many, use jax.vmap or run_many")
    size = algo.size(problem.dim)
    per_step = algo.most_evals_per_step(problem.dim)
    unbounded = budget.evals is None
    if unbounded and is_traced(budget.steps):
        budget = budget.replace(evals=jnp.int32(MAX_COUNT))
    elif unbounded and size + int(budget.steps) * per_step > MAX_COUNT:
        raise ValueError(
            f"steps={int(budget.steps):,} could pass the limit of {MAX_COUNT:,} evaluations:"
            " use fewer steps, or add max_evals"
        )
    rows = None if x0 is None else points.checked_rows("x0", x0, problem.lower, problem.upper)
    if rows is not None and len(rows) > size:
        raise ValueError(f"x0 has {len(rows)} points: use at most the population, {size}")
    return algo, words, budget, rows
