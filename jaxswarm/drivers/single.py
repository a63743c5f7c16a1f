"""The driver: a whole run as one compiled loop."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax

from jaxswarm.backends import lanes
from jaxswarm.core import history as histories
from jaxswarm.core import host
from jaxswarm.core.algorithm import Algorithm, State, advance, checked_algorithm, launch, prepare
from jaxswarm.core.history import History
from jaxswarm.core.ledger import Budget, counter
from jaxswarm.core.limits import MAX_COUNT, MAX_HISTORY, whole
from jaxswarm.core.problem import Function, Problem
from jaxswarm.core.pytree import Node, Opaque, PyTree, held, static
from jaxswarm.core.random import seed_from
from jaxswarm.core.result import Result, result_of
from jaxswarm.drivers.gradients import differentiable
from jaxswarm.drivers.progress import with_bar

Record = Callable[[Any], PyTree]


class Plan(Node):
    """The checked arguments of a run, in the form that the compiled code takes."""

    algo: Algorithm
    problem: Problem
    pause_after: Array
    record: Opaque
    progress: bool = static()
    # Either these four, to start a run, or a state to go on from.
    points: int | None = static(default=None)
    words: Any = None
    budget: Any = None
    x0: Array | None = None
    state: Any = None

    @property
    def coordinates(self) -> int:
        """How many numbers the population has."""
        return self.algo.size(self.problem.dim) * self.problem.dim

    @property
    def may_use_lanes(self) -> bool:
        small = self.coordinates <= lanes.MOST_COORDINATES
        compiled = not (self.problem.host or jax.config.jax_disable_jit)  # type: ignore[attr-defined]
        return small and compiled and jax.default_backend() == "cpu"

    @classmethod
    def checked(
        cls,
        algo: Algorithm,
        f: Problem | Function,
        key: Array,
        *,
        steps: int | None = None,
        max_evals: int | None = None,
        target: float | None = None,
        patience: int | None = None,
        x0: PyTree = None,
        history: int | None = None,
        record: Record | None = None,
        pause_after: int | None = None,
        progress: bool = False,
        **problem_options: Any,
    ) -> "Plan":
        problem = _as_problem(f, problem_options)
        if record is not None and history is None:
            raise ValueError("record is kept at the points of the history: add history=K")
        points = None if history is None else whole("history", history, 1, MAX_HISTORY)
        budget = Budget.checked(problem, steps, max_evals, target, patience)
        algo, words, budget, rows = prepare(algo, problem, key, budget, x0)
        return cls(
            algo, problem, *_watching(pause_after, record, progress), points, words, budget, rows
        )


def _watching(pause_after: Any, record: Any, progress: bool) -> tuple[Array, Opaque, bool]:
    if record is not None and not callable(record):
        raise TypeError(f"record must be a function of the state, not {record!r}")
    pause = counter("pause_after", MAX_COUNT if pause_after is None else pause_after, 0)
    return pause, Opaque(record), bool(progress)


def run(
    algo: Algorithm,
    f: Problem | Function,
    key: Array,
    *,
    steps: int | None = None,
    max_evals: int | None = None,
    target: float | None = None,
    patience: int | None = None,
    x0: PyTree = None,
    history: int | None = None,
    record: Record | None = None,
    pause_after: int | None = None,
    progress: bool = False,
    **problem_options: Any,
) -> Result:
    """Optimize `f`, in one compiled loop that works under `jit`, `vmap`, `scan` and `grad`.

    Args:
        algo: How to search, such as `PSO()`.
        f: A `Problem`; or a function, with `lower`, `upper` and other arguments of `Problem`.
        key: A JAX random key. The same key gives the same result.
        steps, max_evals: The budget, whichever ends first; 1000 steps if neither is given.
        target: Stop at this value or a better one.
        patience: Stop after this many steps without improvement.
        x0: One starting point, or several on a first axis. The other agents start at random.
        history: Keep the best value and the evaluations at this many points of the budget.
        record: A function of the state, whose result is kept at the same points.
        pause_after: Stop after this many steps with the schedules untouched; see `resume`.
        progress: Show a progress bar.

    Example:
        >>> import jaxswarm as js
        >>> f = lambda x: ((x - 1.5) ** 2).sum()
        >>> result = js.run(js.PSO(), f, jax.random.key(0), lower=-5, upper=5, dim=3)
        >>> bool(result.value < 1e-6)
        True
    """
    plan = Plan.checked(
        algo,
        f,
        key,
        steps=steps,
        max_evals=max_evals,
        target=target,
        patience=patience,
        x0=x0,
        history=history,
        record=record,
        pause_after=pause_after,
        progress=progress,
        **problem_options,
    )
    return host.call(plan.problem, solve, plan)


def resume(
    algo: Algorithm,
    problem: Problem,
    state: Any,
    *,
    record: Record | None = None,
    pause_after: int | None = None,
    progress: bool = False,
) -> Result:
    """Go on from a state, to the end that the unbroken run would have reached.

    The state holds the budget, the stopping rules and the history. `record` must be given again
    if the run had one. `pause_after` counts from here. A batch of states is resumed as a batch.
    """
    if not isinstance(state, State):
        raise TypeError(f"state must be result.state or come from init, not {type(state).__name__}")
    if state.ledger.steps.ndim:
        options: Any = {"record": record, "pause_after": pause_after, "progress": progress}
        return jax.vmap(lambda one: resume(algo, problem, one, **options))(state)
    algo = checked_algorithm(algo, problem)
    ledger = state.ledger
    found = (ledger.algorithm, state.x.shape, state.x.dtype, ledger.best.violation is not None)
    shape = (algo.size(problem.dim), problem.dim)
    wanted = (type(algo).__name__, shape, problem.dtype, problem._constrained)
    if found != wanted:
        layout = "{} with a population of shape {} in {} (constraints: {})".format
        raise ValueError(f"state is from {layout(*found)}, but this is {layout(*wanted)}")
    if (record is None) != (ledger.history is None or ledger.history.record is None):
        raise ValueError("record must be given to resume if, and only if, the run had one")
    plan = Plan(algo, problem, *_watching(pause_after, record, progress), state=state)
    return host.call(problem, solve, plan)


def _as_problem(f: Problem | Function, options: dict[str, Any]) -> Problem:
    if isinstance(f, Problem):
        if options:
            raise TypeError(
                f"unexpected argument {', '.join(options)}: f is already a Problem, and"
                " problem.replace(...) changes one"
            )
        return f
    if not {"lower", "upper"} <= options.keys():
        raise TypeError("f needs a box: add lower= and upper=, or pass a Problem")
    return Problem(f, **options)


def _entry(plan: Plan, state: Any) -> History:
    record = plan.record.item and plan.record.item(state)
    return History(plan.problem._sign * state.ledger.best.value, state.ledger.evals, record)


def _with_history(state: Any, history: History) -> Any:
    return state.replace(ledger=state.ledger.replace(history=history))


def _search(plan: Plan) -> Any:
    state = plan.state
    if state is None:
        state = launch(plan.algo, plan.problem, seed_from(plan.words), plan.budget, plan.x0)
    if plan.points is not None:
        state = _with_history(state, histories.begun(_entry(plan, state), plan.points))
    first_step = state.ledger.steps

    def step(state: Any) -> Any:
        state = advance(plan.algo, plan.problem, state)
        if state.ledger.history is None:
            return state
        written = histories.written(
            state.ledger.history, _entry(plan, state), state.ledger.progress
        )
        return _with_history(state, written)

    def run_until(state: Any, share: Array | None = None) -> Any:
        def going(state: Any) -> Array:
            going = ~state.ledger.finished & (state.ledger.steps - first_step < plan.pause_after)
            return going if share is None else going & (state.ledger.progress < share)

        return lax.while_loop(going, step, state)

    return with_bar(plan.problem, run_until, state) if plan.progress else run_until(state)


@jax.jit
def solve(plan: Plan) -> Result:
    if plan.may_use_lanes:
        state = lanes.if_vmapped(_search, held(plan))
    else:
        state = host.one_seed_at_a_time(plan.problem, _search)(held(plan))
    fixed = {"the algorithm's coefficients": plan.algo, "x0": plan.x0, "target": plan.budget}
    return differentiable(plan.problem, result_of(plan.problem, state), state.ledger.best_x, fixed)
