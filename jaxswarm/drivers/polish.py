"""Refining a result with gradients."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxswarm.algorithms import QuasiNewton
from jaxswarm.core import points
from jaxswarm.core.algorithm import checked_algorithm
from jaxswarm.core.callers import caller_of
from jaxswarm.core.evaluation import evaluate
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.forms import as_traced
from jaxswarm.core.ledger import Budget, Ledger, answer_of, charged, is_feasible, ticked
from jaxswarm.core.life import advance, initial
from jaxswarm.core.limits import MAX_COUNT, whole
from jaxswarm.core.objective import assess_point
from jaxswarm.core.problem import (
    Problem,
    checked_problem,
    has_shape,
    is_open,
    memory_of,
    shaped,
    with_args,
)
from jaxswarm.core.program import Program, traced
from jaxswarm.core.pytree import Opaque, PyTree, held, is_traced
from jaxswarm.core.result import Result, Status, aux_at, point_of
from jaxswarm.core.space import encoded, search_box
from jaxswarm.core.start import Start
from jaxswarm.drivers.each import problem_rows, with_problem_row
from jaxswarm.drivers.gradients import differentiable
from jaxswarm.drivers.recognition import FOREIGN, belongs

_MOST_FOR_SLIDING = 200  # coordinates


def polish(
    problem: Problem,
    result: Result,
    optimizer: Any = None,
    *,
    steps: int = 100,
    args: PyTree = None,
    each: Mapping[str, PyTree] | None = None,
) -> Result:
    """Go on from `result.x` with an optax optimizer: inside the box, and never for the worse.

    With constraints, no optimizer and up to 200 coordinates, it slides along them by `QuasiNewton`.
    An optimizer only keeps to them. Integer coordinates stay as they are. `evals` grows by the
    evaluations used; `state` and `history` stay.

    A result whose value the problem does not give is refused. Under `jit` it is left as it is.

    Args:
        problem: The problem that gave `result`. It must be differentiable: not noisy or host.
        result: One result, or a batch.
        optimizer: Any optax optimizer; `optax.lbfgs()` by default.
        steps: The most updates to make. It stops sooner if the point no longer moves.
        args, each: Those that `run_many` was given, with one row for each result of a batch. For
            one result, `args` replaces the problem's.
    """
    if not caller_of(checked_problem(problem)).compiled or problem.noisy:
        raise ValueError("polish needs gradients: the problem must not be host or noisy")
    if not isinstance(result, Result):
        raise TypeError(f"result must come from run, not be {type(result).__name__}")
    if optimizer is not None and not hasattr(optimizer, "update"):
        raise TypeError(f"optimizer must be one such as optax.adam(1e-3), not {optimizer!r}")
    limit = np.int32(whole("steps", steps, 0, MAX_COUNT // 1024))
    batch, rows = jnp.shape(result.value), dict[str, Any]()
    if not has_shape(problem):
        first = jax.tree.map(lambda leaf: leaf[(0,) * len(batch)], result.replace(state=None))
        problem = shaped(problem, first.x)
    if batch:
        problem, rows = problem_rows(problem, args, each, batch[0])
    elif each is not None:
        raise ValueError("each has a row for each result of a batch, but this is one result")
    elif args is not None:
        problem = with_args(problem, args)
    problem = as_traced(problem)

    def polished(problem: Problem, result: Result) -> tuple[Result, Array]:
        if jnp.ndim(result.value):
            return jax.vmap(functools.partial(polished, problem))(result)
        rough = result.replace(state=None, history=None)
        # Traced here and not by `jit`, whose cache does not tell derivative rules apart.
        program = traced(
            Partial(_polished, problem, Opaque(optimizer)), rough, limit, memory=memory
        )
        better, x, is_own = _call(program, rough, limit)
        better = better.replace(state=held(result.state), history=held(result.history))
        return differentiable(problem, better, x, {}), is_own

    memory = memory_of(problem)
    if rows:
        found, is_own = jax.vmap(lambda row, one: polished(with_problem_row(problem, row), one))(
            rows, result
        )
    else:
        found, is_own = polished(problem, result)
    if not is_traced(is_own) and not np.all(is_own):
        raise ValueError(FOREIGN.format("polish"))
    return found


@jax.jit
def _call(program: Program, rough: Result, steps: Array) -> tuple[Result, Array, Array]:
    return held(program)(held(rough), steps)


def _polished(
    problem: Problem, optimizer: Opaque, rough: Result, steps: Array
) -> tuple[Result, Array, Array]:
    seen = points.flatten(
        points.searched(rough.x, problem.lower, lambda n: n.astype(problem.dtype))
    )
    best = Fitness(problem.sign * rough.value, rough.violation if problem.constrained else None)
    is_own = belongs(problem, best, seen)
    budget = Budget(jnp.where(is_own, steps, 0))
    ledger = Ledger.blank("", problem, jnp.zeros(2, jnp.uint32), budget)
    point = None if ledger.best_point is None else seen
    ledger = ledger.replace(best=best, best_x=encoded(problem, seen), best_point=point)
    if problem.constrained and optimizer.item is None and problem.dim <= _MOST_FOR_SLIDING:
        ledger = _slid(problem, ledger, seen)
    else:
        ledger = _descend(problem, optimizer.item, ledger)

    rescued = (rough.status == Status.INFEASIBLE) & is_feasible(ledger)
    best, seen = answer_of(ledger)
    polished = rough.replace(
        x=point_of(problem, seen),
        value=problem.sign * best.value,
        violation=rough.violation if best.violation is None else best.violation,
        evals=rough.evals + jnp.minimum(ledger.evals, MAX_COUNT - rough.evals),
        status=jnp.where(rescued, jnp.int32(Status.BUDGET), rough.status),
        aux=aux_at(problem, ledger, seen),
    )
    return polished, ledger.best_x, is_own


def _slid(problem: Problem, ledger: Ledger, x: Array) -> Ledger:
    algo = checked_algorithm(QuasiNewton(population=1, radius=0.03), problem)
    start = Start(ledger.key, ledger.budget, x[None], is_framed=is_open(problem) is not False)
    step = functools.partial(advance, algo, problem)
    found = lax.while_loop(lambda s: ~s.ledger.finished, step, initial(algo, problem, start)).ledger
    best = found.best.only(ledger.budget.steps > 0)
    return charged(ledger, found.evals, best, found.best_x, found.best_point)


def _descend(problem: Problem, optimizer: Any, ledger: Ledger) -> Ledger:
    import optax

    optimizer = optax.with_extra_args_support(optimizer or optax.lbfgs())
    box = search_box(problem, 0, None)

    def loss(point: Any) -> Array:
        x = points.flatten(point)
        inside = jnp.where(box.holds(x), x, box.clip(x))  # keeps its gradient on the wall
        _, value, violation, _ = assess_point(problem, inside)
        value = problem.sign * value
        return value if violation is None else value + jnp.where(violation > 0, jnp.inf, 0)

    def update(carry: Any) -> Any:
        ledger, x, memory = carry
        point = points.unflatten(x, problem.lower)
        value, slope = jax.value_and_grad(loss)(point)
        slope = jnp.nan_to_num(points.flatten(slope))
        blocked = ((x <= box.lower) & (slope > 0)) | ((x >= box.upper) & (slope < 0))
        slope = points.unflatten(jnp.where(blocked, 0, slope), problem.lower)
        change, memory = optimizer.update(
            slope, memory, point, value=value, grad=slope, value_fn=loss
        )
        moved = box.clip(x + jnp.nan_to_num(points.flatten(change)).astype(x.dtype))
        searched = optax.tree.get(memory, "num_linesearch_steps", 0)
        ledger = ledger.replace(evals=ledger.evals + 1 + jnp.asarray(searched, jnp.int32))
        ledger = evaluate(problem, ticked(ledger), moved[None])[1]
        # Not on the first steps: a warm-up schedule starts by standing still.
        return ledger.replace(converged=(moved == x).all() & (ledger.steps > 2)), moved, memory

    start = (ledger, ledger.best_x, optimizer.init(points.unflatten(ledger.best_x, problem.lower)))
    return lax.while_loop(lambda carry: ~carry[0].finished, update, start)[0]
