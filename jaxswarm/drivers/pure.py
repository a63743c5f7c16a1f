"""A run, or a batch, as one pure program: what `run` is under `jit`, `vmap`, `scan` and `grad`."""

import functools

import jax
from jax import Array, lax

from jaxswarm.backends.devices import is_local
from jaxswarm.core.callers import caller_of, from_python
from jaxswarm.core.forms import with_known_args_fixed
from jaxswarm.core.pytree import PyTree, held, is_compiling, is_traced
from jaxswarm.core.result import Result, result_of
from jaxswarm.core.start import Start
from jaxswarm.drivers.gradients import differentiable
from jaxswarm.drivers.plan import Plan, Rows, first_row, rows_at, with_row
from jaxswarm.drivers.progress import ended_with_bar
from jaxswarm.drivers.python_runs import drive_python
from jaxswarm.drivers.stretches import Leg, continued, opened
from jaxswarm.drivers.watch import Watch


def is_needed(plan: Plan, rows: PyTree, watch: Watch) -> bool:
    """Whether Python cannot step in. If so, it refuses what would need that."""
    if not all(map(is_local, plan.problem.devices or ())):  # each would end its legs elsewhere
        watch.refuse("with devices of other processes")
        return True
    if is_traced((plan, rows)) or is_compiling():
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
        fixed |= {"x0": plan.opening.x0, "scale": plan.opening.scale}
        fixed["target"] = plan.opening.budget.target
    return differentiable(plan.problem, result, x, fixed)


def _with_fixed_args(plan: Plan) -> Plan:
    return plan.replace(problem=with_known_args_fixed(plan.problem))


def solve(plan: Plan, progress: bool) -> Result:
    if caller_of(plan.problem).compiled:
        result = _searched(held(plan), progress)
    elif plan.problem.has_aux:
        raise TypeError("a Python f with has_aux cannot run under jit, vmap, scan or grad")
    else:
        plan, watch = _with_fixed_args(plan), Watch(progress)
        result = from_python(
            lambda plan: drive_python(plan, {}, watch),
            lambda plan: _searched(plan, progress),
            held(plan),
            lambda plan, batched: drive_python(*_as_rows(plan, batched), watch),
        )
    return _with_gradient(plan, result, result.state.ledger.best_x)


def _as_rows(plans: Plan, batched: Plan) -> tuple[Plan, Rows]:
    """The first plan of a batch, and what differs between them."""
    differs = rows_at("", batched)
    rows = {name: leaf for name, leaf in rows_at("", plans).items() if differs[name]}
    return with_row(plans, first_row(rows)), rows


@functools.partial(jax.jit, static_argnums=(2, 3, 4))
def _searched_in_blocks(
    plan: Plan, rows: Rows, block: int, keep_state: bool, progress: bool
) -> tuple[Result, Array]:
    def one(row: Rows) -> tuple[Result, Array]:
        result = _searched(with_row(plan, row), progress)
        return result if keep_state else result.replace(state=None), result.state.ledger.best_x

    return lax.map(one, rows, batch_size=block)


def solve_many(plan: Plan, rows: Rows, block: int, keep_state: bool, progress: bool) -> Result:
    if not caller_of(plan.problem).compiled:
        result = jax.vmap(lambda row: solve(with_row(plan, row), progress))(rows)
        return result if keep_state else result.replace(state=None)
    rows = jax.tree.map(jax.numpy.asarray, rows)  # a derivative rule under `vmap` needs that
    found = _searched_in_blocks(*held((plan, rows)), block, keep_state, progress)
    return jax.vmap(lambda row, *found: _with_gradient(with_row(plan, row), *found))(rows, *found)
