"""A run, or a batch, as one pure program: what `run` is under `jit`, `vmap`, `scan` and `grad`."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.backends.devices import is_local
from jaxswarm.core.algorithm import Start
from jaxswarm.core.callers import caller_of
from jaxswarm.core.pytree import PyTree, held, is_traced
from jaxswarm.core.result import Result, result_of
from jaxswarm.drivers.gradients import differentiable
from jaxswarm.drivers.plan import Plan, Rows, with_row
from jaxswarm.drivers.progress import ended_with_bar
from jaxswarm.drivers.stretches import Leg, continued, opened
from jaxswarm.drivers.watch import Watch

_negated = jax.jit(jnp.negative)


def is_needed(plan: Plan, rows: PyTree, watch: Watch) -> bool:
    """Whether Python cannot step in. If so, it refuses what would need that."""
    if not all(map(is_local, plan.problem.devices or ())):  # each would end its legs elsewhere
        watch.refuse("with devices of other processes")
        return True
    if is_traced((plan, rows)) or is_traced(_negated(0)):  # under jit, even constants are tracers
        watch.refuse()
        return True
    return False


@functools.partial(jax.jit, static_argnames="progress")
def _searched(plan: Plan, progress: bool) -> Result:
    state = opened(plan).result.state
    if progress:
        return result_of(plan.problem, ended_with_bar(plan.under_way(), state))
    return continued(plan.under_way(), state, Leg()).result


def _with_gradient(plan: Plan, result: Result, x: Array) -> Result:
    fixed: dict[str, PyTree] = {"the algorithm's coefficients": plan.algo}
    if isinstance(plan.opening, Start):
        fixed |= {"x0": plan.opening.x0, "target": plan.opening.budget.target}
    return differentiable(plan.problem, result, x, fixed)


def solve(plan: Plan, progress: bool) -> Result:
    result = caller_of(plan.problem).call(plan.problem, _searched, held(plan), progress)
    return _with_gradient(plan, result, result.state.ledger.best_x)


@functools.partial(jax.jit, static_argnums=(2, 3, 4))
def _searched_in_blocks(
    plan: Plan, rows: Rows, block: int, keep_state: bool, progress: bool
) -> tuple[Result, Array]:
    def one(row: Rows) -> tuple[Result, Array]:
        result = _searched(with_row(plan, row), progress)
        return result if keep_state else result.replace(state=None), result.state.ledger.best_x

    return lax.map(one, rows, batch_size=block)


def solve_many(plan: Plan, rows: Rows, block: int, keep_state: bool, progress: bool) -> Result:
    inputs = (*held((plan, rows)), block, keep_state, progress)
    found = caller_of(plan.problem).call(plan.problem, _searched_in_blocks, *inputs)
    return jax.vmap(lambda row, *found: _with_gradient(with_row(plan, row), *found))(rows, *found)
