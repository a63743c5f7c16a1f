"""A rule for `vmap` that puts the batch on every array's last axis, where a CPU's vector lanes are.

JAX puts it first, so the innermost loops run over a point's few coordinates: they end in scalar
remainders, and sums cross the lanes. With seeds innermost neither happens. That pays only for plain
arithmetic, so a program with any operation not listed here is left to JAX.
"""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jax.extend.core import Literal

from jaxswarm.core.programs import equations
from jaxswarm.core.pytree import PyTree, held

WIDTH = 32  # narrower batches are unrolled, not vectorized
MOST_COORDINATES = 2**12  # of a population; larger ones have long inner loops as they are

_ELEMENTWISE = frozenset(
    "abs add and atan2 ceil convert_element_type cos div eq erf_inv exp exp2 expm1 floor ge gt"
    " integer_pow is_finite le log log1p logistic lt max min mul ne neg not or pow rem round rsqrt"
    " select_n shift_left shift_right_logical sign sin sqrt square stop_gradient sub tan tanh"
    " xor".split()
)
_LEFT_TO_VMAP = frozenset(
    "argmax argmin broadcast_in_dim concatenate cummax custom_vmap_call debug_callback"
    " dynamic_slice dynamic_update_slice iota reduce_and reduce_max reduce_min reduce_or"
    " reduce_prod reduce_sum reshape rev scatter slice split squeeze stack transpose"
    " unstack".split()
)
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}


class _Value(NamedTuple):
    array: Any
    batched: bool
    repeated: bool = False  # along some axis, by a broadcast


def _fits(eqn: Any) -> bool:
    name = eqn.primitive.name
    if name in _CALLS:
        return _CALLS[name] in eqn.params
    if name == "dot_general":  # it is unrolled, so it must be small
        (summed, _), (batch, _) = eqn.params["dimension_numbers"]
        arrays = [var.aval for var in (*eqn.invars, *eqn.outvars)]
        small = all(a.ndim == 2 and 0 < min(a.shape) <= max(a.shape) <= WIDTH for a in arrays)
        return small and len(summed) == 1 and not batch and len({a.dtype for a in arrays}) == 1
    if name == "gather":  # one row is fine, but many rows are better left side by side
        return sum(size > 1 for size in eqn.outvars[0].aval.shape) <= 1
    return name == "while" or name in _ELEMENTWISE or name in _LEFT_TO_VMAP


def suits(program: Any) -> bool:
    """Whether this jaxpr can run in the lanes, and gains by it."""
    return all(map(_fits, equations(program)))


def if_vmapped(function: Callable[[PyTree], PyTree], argument: PyTree) -> PyTree:
    """`function(argument)`, which `vmap` will run in the lanes if that pays. It has no gradient."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(argument)
    consts, count = closed.consts, len(closed.consts)

    def plain(*inputs: Any) -> list[Any]:
        return jax.core.eval_jaxpr(closed.jaxpr, inputs[:count], *inputs[count:])

    def batched(size: Any, flags: list[bool], *inputs: Any) -> tuple[list[Any], list[bool]]:
        if _pays(closed, size, inputs):
            parts = zip(inputs, flags, strict=True)
            values = [_Value(jnp.moveaxis(x, 0, -1) if flag else x, flag) for x, flag in parts]
            found = _evaluate(closed, values[count:], size, values[:count])
            outputs = [jnp.moveaxis(v.array, -1, 0) if v.batched else v.array for v in found]
            return outputs, [value.batched for value in found]
        outputs = jax.vmap(plain, [0 if flag else None for flag in flags])(*inputs)
        return outputs, [True] * len(outputs)

    call: Any = plain
    if suits(closed):
        call, consts = custom_vmap(plain), held(consts)
        call.def_vmap(batched)
    return jax.tree.unflatten(jax.tree.structure(shapes), call(*consts, *jax.tree.leaves(argument)))


def _pays(program: Any, size: Any, inputs: Sequence[Any]) -> bool:
    if not isinstance(size, int) or any(any(jax.typeof(x).sharding.spec) for x in inputs):
        return False  # JAX's own rule knows about symbolic sizes and explicit sharding
    multiplies = any(eqn.primitive.name == "dot_general" for eqn in equations(program))
    return size == WIDTH if multiplies else size >= WIDTH  # a wider product falls out of the cache


def _spread(value: _Value, shape: tuple[int, ...], lanes: int) -> Any:
    array = value.array if value.batched else jnp.asarray(value.array)[..., None]
    return jnp.broadcast_to(array, (*shape, lanes))


def _evaluate(
    closed: Any, inputs: Sequence[_Value], lanes: int, consts: Sequence[_Value] = ()
) -> list[_Value]:
    jaxpr = getattr(closed, "jaxpr", closed)
    consts = consts or [_Value(const, False) for const in closed.consts]
    known = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*consts, *inputs), strict=True))

    def read(var: Any) -> _Value:
        is_literal = isinstance(var, Literal)
        return _Value(jnp.asarray(var.val, var.aval.dtype), False) if is_literal else known[var]

    for eqn in jaxpr.eqns:
        known.update(zip(eqn.outvars, _apply(eqn, list(map(read, eqn.invars)), lanes), strict=True))
    return list(map(read, jaxpr.outvars))


def _apply(eqn: Any, inputs: list[_Value], lanes: int) -> list[_Value]:
    name, params = eqn.primitive.name, eqn.params
    if name in _CALLS:
        return _evaluate(params[_CALLS[name]], inputs, lanes)
    if name == "while":
        return _loop(params, inputs, lanes)
    bind, arrays = functools.partial(eqn.primitive.bind, **params), [v.array for v in inputs]
    if not any(value.batched for value in inputs):
        return [_Value(array, False) for array in jax.tree.leaves(bind(*arrays))]
    shape = eqn.outvars[0].aval.shape if eqn.outvars else ()
    if name in _ELEMENTWISE:
        arrays = [_spread(value, shape, lanes) for value in inputs]
        by_rows = name == "select_n" and inputs[0].repeated and len(inputs) == 3
        outputs = _select_rows(*arrays) if by_rows else bind(*arrays)
    elif name == "broadcast_in_dim":
        axes = (*params["broadcast_dimensions"], len(shape))
        return [_Value(lax.broadcast_in_dim(arrays[0], (*shape, lanes), axes), True, True)]
    elif name == "dot_general":
        parts = zip(inputs, eqn.invars, params["dimension_numbers"][0], strict=True)
        a, b = (jnp.unstack(_spread(v, var.aval.shape, lanes), axis=k) for v, var, (k,) in parts)
        outputs = functools.reduce(
            jnp.add, (p[:, None] * q[None] for p, q in zip(a, b, strict=True))
        )
    elif name == "reduce_max" and arrays[0].ndim == 2 and 0 < len(arrays[0]) <= WIDTH and not shape:
        # Unrolled, or XLA would nest it with the reduction that feeds it, in scalar code.
        outputs = functools.reduce(lax.max, jnp.unstack(arrays[0]))
    elif name == "reshape" and params["dimensions"] is None:
        outputs = arrays[0].reshape(*shape, lanes)
    else:
        in_axes = [-1 if value.batched else None for value in inputs]
        if name == "custom_vmap_call":  # it may give one value for all seeds
            with contextlib.suppress(ValueError):
                return [_Value(array, False) for array in jax.vmap(bind, in_axes, None)(*arrays)]
        outputs = jax.vmap(bind, in_axes, -1)(*arrays)
    return [_Value(array, True) for array in jax.tree.leaves(outputs)]


def _select_rows(which: Any, old: Any, new: Any) -> Any:
    """`select_n`, but for the sign of a zero. In place, LLVM would use slow masked stores."""
    if old.ndim < 3 or not jnp.issubdtype(old.dtype, jnp.floating):
        return lax.select_n(which, old, new)
    zero = jnp.zeros_like(old)
    return lax.select_n(which, old, zero) + lax.select_n(which, zero, new)


def _loop(params: dict[str, Any], inputs: list[_Value], lanes: int) -> list[_Value]:
    first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
    start = inputs[second:]
    shapes = [aval.shape for aval in params["body_jaxpr"].out_avals]
    flags = [value.batched for value in start]

    def going(carry: list[Any]) -> _Value:
        return _evaluate(
            params["cond_jaxpr"], [*inputs[:first], *map(_Value, carry, flags)], lanes
        )[0]

    def as_carry(values: list[_Value]) -> list[Any]:
        parts = zip(values, shapes, flags, strict=True)
        return [_spread(v, shape, lanes) if flag else v.array for v, shape, flag in parts]

    def body(carry: list[Any]) -> list[Any]:
        arguments = [*inputs[first:second], *map(_Value, carry, flags)]
        after, alive = _evaluate(params["body_jaxpr"], arguments, lanes), going(carry)
        flags[:] = [f or v.batched or alive.batched for f, v in zip(flags, after, strict=True)]
        if not alive.batched:
            return as_carry(after)
        pairs = zip(as_carry(after), as_carry(arguments[second - first :]), strict=True)
        return [_select_rows(_spread(alive, new.shape[:-1], lanes), old, new) for new, old in pairs]

    before = None
    while before != flags:  # what differs by seed spreads through the state, as in `vmap`
        before = list(flags)
        jax.eval_shape(lambda: body(as_carry(start)))
    ended = lax.while_loop(lambda carry: going(carry).array.any(), body, as_carry(start))
    return list(map(_Value, ended, flags))
