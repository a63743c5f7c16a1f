"""Refining a result with gradients."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core import points
from jaxswarm.core.algorithm import checked_problem
from jaxswarm.core.evaluation import evaluate
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import Budget, Ledger
from jaxswarm.core.limits import MAX_COUNT, whole
from jaxswarm.core.objective import assess_point
from jaxswarm.core.problem import Problem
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
    if checked_problem(problem).host or problem.noisy:
        raise ValueError("polish needs gradients: the problem must not be host or noisy")
    if not isinstance(result, Result):
        raise TypeError(f"result must come from run, not be {type(result).__name__}")
    if optimizer is not None and not hasattr(optimizer, "update"):
        raise TypeError(f"optimizer must be one such as optax.adam(1e-3), not {optimizer!r}")
    if jnp.ndim(result.value):
        return jax.vmap(lambda one: polish(problem, one, optimizer, steps=steps))(result)
    return _polish(problem, result, Opaque(optimizer), whole("steps", steps, 0, MAX_COUNT // 1024))


@jax.jit
def _polish(problem: Problem, result: Result, optimizer: Opaque, steps: Array) -> Result:
    rough = held(result)
    x = jnp.asarray(points.flatten(rough.x))
    ledger = Ledger.blank("", problem, jnp.zeros(2, jnp.uint32), Budget(steps))
    best = Fitness(problem._sign * rough.value, rough.violation if problem._constrained else None)
    ledger = ledger._charge(jnp.int32(0), best, x, None if ledger.best_point is None else x)
    # Hoisted, so that what f closes over is held constant in the descent too.
    closed = jax.make_jaxpr(lambda start: _descend(problem, optimizer.item, start))(ledger)
    leaves = jax.core.eval_jaxpr(closed.jaxpr, held(closed.consts), *jax.tree.leaves(ledger))
    ledger = jax.tree.unflatten(jax.tree.structure(ledger), leaves)

    rescued = (rough.status == Status.INFEASIBLE) & ledger._feasible
    polished = rough.replace(
        x=points.unflatten(ledger._point, problem.lower),
        value=problem._sign * ledger.best.value,
        violation=rough.violation if ledger.best.violation is None else ledger.best.violation,
        evals=rough.evals + jnp.minimum(ledger.evals, MAX_COUNT - rough.evals),
        status=jnp.where(rescued, jnp.int32(Status.BUDGET), rough.status),
    )
    return differentiable(problem, polished, ledger.best_x, {})


def _descend(problem: Problem, optimizer: Any, ledger: Ledger) -> Ledger:
    import optax

    optimizer = optax.with_extra_args_support(optimizer or optax.lbfgs())
    box = problem._flat_bounds()

    def loss(point: Any) -> Array:
        x = points.flatten(point)
        inside = jnp.where(box.holds(x), x, box.clip(x))  # keeps its gradient on the wall
        _, value, violation = assess_point(problem, inside)
        value = problem._sign * value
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
        ledger = evaluate(problem, ledger._tick(), moved[None])[1]
        # Not on the first steps: a warm-up schedule starts by standing still.
        return ledger.replace(converged=(moved == x).all() & (ledger.steps > 2)), moved, memory

    start = (ledger, ledger.best_x, optimizer.init(points.unflatten(ledger.best_x, problem.lower)))
    return lax.while_loop(lambda carry: ~carry[0].finished, update, start)[0]
