"""Refining a result with gradients."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxswarm.core import points
from jaxswarm.core.callers import caller_of
from jaxswarm.core.evaluation import evaluate
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import Budget, Ledger, best_as_seen, charged, is_feasible, ticked
from jaxswarm.core.limits import MAX_COUNT, whole
from jaxswarm.core.objective import assess_point
from jaxswarm.core.problem import Problem, as_traced, checked_problem, flat_bounds, memory_of
from jaxswarm.core.program import Program, traced
from jaxswarm.core.pytree import Opaque, held
from jaxswarm.core.result import Result, Status
from jaxswarm.drivers.gradients import differentiable


def polish(problem: Problem, result: Result, optimizer: Any = None, *, steps: int = 100) -> Result:
    """Go on from `result.x` with an optax optimizer: inside the box, and never for the worse.

    Integer coordinates stay as they are. Steps that break a constraint are not kept, so it does
    not slide along one. `evals` grows by the evaluations used; `state` and `history` stay.

    Args:
        problem: The problem that gave `result`. It must be differentiable: not noisy or host.
        result: One result, or a batch.
        optimizer: Any optax optimizer; `optax.lbfgs()` by default.
        steps: The most updates to make. It stops sooner if the point no longer moves.
    """
    if not caller_of(checked_problem(problem)).compiled or problem.noisy:
        raise ValueError("polish needs gradients: the problem must not be host or noisy")
    if not isinstance(result, Result):
        raise TypeError(f"result must come from run, not be {type(result).__name__}")
    if optimizer is not None and not hasattr(optimizer, "update"):
        raise TypeError(f"optimizer must be one such as optax.adam(1e-3), not {optimizer!r}")
    if jnp.ndim(result.value):
        return jax.vmap(lambda one: polish(problem, one, optimizer, steps=steps))(result)
    limit = np.int32(whole("steps", steps, 0, MAX_COUNT // 1024))
    problem, rough = as_traced(problem), result.replace(state=None, history=None)
    # Traced here and not by `jit`, whose cache does not tell derivative rules apart.
    descent = Partial(_polished, problem, Opaque(optimizer))
    polished, x = _call(traced(descent, rough, limit, memory=memory_of(problem)), rough, limit)
    polished = polished.replace(state=held(result.state), history=held(result.history))
    return differentiable(problem, polished, x, {})


@jax.jit
def _call(program: Program, rough: Result, steps: Array) -> tuple[Result, Array]:
    return held(program)(held(rough), steps)


def _polished(
    problem: Problem, optimizer: Opaque, rough: Result, steps: Array
) -> tuple[Result, Array]:
    x = jnp.asarray(points.flatten(rough.x))
    ledger = Ledger.blank("", problem, jnp.zeros(2, jnp.uint32), Budget(steps))
    best = Fitness(problem.sign * rough.value, rough.violation if problem.constrained else None)
    ledger = charged(ledger, jnp.int32(0), best, x, None if ledger.best_point is None else x)
    ledger = _descend(problem, optimizer.item, ledger)

    rescued = (rough.status == Status.INFEASIBLE) & is_feasible(ledger)
    polished = rough.replace(
        x=points.unflatten(best_as_seen(ledger), problem.lower),
        value=problem.sign * ledger.best.value,
        violation=rough.violation if ledger.best.violation is None else ledger.best.violation,
        evals=rough.evals + jnp.minimum(ledger.evals, MAX_COUNT - rough.evals),
        status=jnp.where(rescued, jnp.int32(Status.BUDGET), rough.status),
    )
    return polished, ledger.best_x


def _descend(problem: Problem, optimizer: Any, ledger: Ledger) -> Ledger:
    import optax

    optimizer = optax.with_extra_args_support(optimizer or optax.lbfgs())
    box = flat_bounds(problem)

    def loss(point: Any) -> Array:
        x = points.flatten(point)
        inside = jnp.where(box.holds(x), x, box.clip(x))  # keeps its gradient on the wall
        _, value, violation = assess_point(problem, inside)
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
