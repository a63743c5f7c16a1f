"""`vmap` with the batch on the last axis of every array, where a CPU's vector lanes are.

`vmap` puts it first, so the innermost loops run over a point's few coordinates: they end in scalar
remainders, and sums cross the lanes. With seeds innermost neither happens. That pays only for plain
arithmetic, so a program with any operation not listed here should use `jax.vmap`.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Literal

from jaxswarm.core.pytree import PyTree

WIDTH = 32  # narrower batches are unrolled, not vectorized

_ELEMENTWISE = frozenset(
    "abs add and atan2 ceil convert_element_type cos div eq erf_inv exp exp2 expm1 floor ge gt"
    " integer_pow is_finite le log log1p logistic lt max min mul ne neg not or pow rem round rsqrt"
    " select_n shift_left shift_right_logical sign sin sqrt square stop_gradient sub tan tanh"
    " xor".split()
)
_LEFT_TO_VMAP = frozenset(
    "argmax argmin broadcast_in_dim concatenate cummax custom_vmap_call dynamic_slice"
    " dynamic_update_slice iota reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum"
    " reshape rev scatter slice split squeeze stack transpose unstack".split()
)
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}


class _Value(NamedTuple):
    array: Any
    batched: bool


def suits(jaxpr: Any) -> bool:
    """Whether `vmap` below can run this program, and gains by it."""

    def fits(eqn: Any) -> bool:
        name = eqn.primitive.name
        inner = ["cond_jaxpr", "body_jaxpr"] if name == "while" else [_CALLS.get(name)]
        if all(key in eqn.params for key in inner):
            return all(suits(eqn.params[key]) for key in inner)
        if name == "dot_general":  # it is unrolled, so it must be small
            (summed, _), (batch, _) = eqn.params["dimension_numbers"]
            shapes, dtypes = zip(
                *((v.aval.shape, v.aval.dtype) for v in (*eqn.invars, *eqn.outvars)), strict=True
            )
            small = all(
                len(shape) == 2 and 0 < min(shape) <= max(shape) <= WIDTH for shape in shapes
            )
            return small and len(summed) == 1 and not batch and len(set(dtypes)) == 1
        if name == "gather":  # one row is fine, but many rows are better left side by side
            return sum(size > 1 for size in eqn.outvars[0].aval.shape) <= 1
        return name in _ELEMENTWISE or name in _LEFT_TO_VMAP

    return all(map(fits, jaxpr.eqns))


def _spread(value: _Value, shape: tuple[int, ...], lanes: int) -> Any:
    array = value.array if value.batched else jnp.asarray(value.array)[..., None]
    return jnp.broadcast_to(array, (*shape, lanes))


def _evaluate(closed: Any, inputs: Sequence[_Value], lanes: int) -> list[_Value]:
    jaxpr = getattr(closed, "jaxpr", closed)
    known = dict(zip(jaxpr.invars, inputs, strict=True))
    known |= {var: _Value(c, False) for var, c in zip(jaxpr.constvars, closed.consts, strict=True)}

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
    batched, shape = any(v.batched for v in inputs), eqn.outvars[0].aval.shape
    if not batched:
        outputs = bind(*arrays)
    elif name in _ELEMENTWISE:
        outputs = bind(*(_spread(value, shape, lanes) for value in inputs))
    elif name == "broadcast_in_dim":
        axes = (*params["broadcast_dimensions"], len(shape))
        outputs = lax.broadcast_in_dim(arrays[0], (*shape, lanes), axes)
    elif name == "dot_general":
        parts = zip(inputs, eqn.invars, params["dimension_numbers"][0], strict=True)
        a, b = (jnp.moveaxis(_spread(v, var.aval.shape, lanes), k, 0) for v, var, (k,) in parts)
        outputs = functools.reduce(jnp.add, (a[k][:, None] * b[k][None] for k in range(len(a))))
    elif name == "reshape" and params["dimensions"] is None:
        outputs = arrays[0].reshape(*shape, lanes)
    else:
        outputs = jax.vmap(bind, [-1 if v.batched else None for v in inputs], -1)(*arrays)
    return [_Value(array, batched) for array in jax.tree.leaves(outputs)]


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
        return [lax.select(_spread(alive, new.shape[:-1], lanes), new, old) for new, old in pairs]

    before = None
    while before != flags:  # what differs by seed spreads through the state, as in `vmap`
        before = list(flags)
        jax.eval_shape(lambda: body(as_carry(start)))
    ended = lax.while_loop(lambda carry: going(carry).array.any(), body, as_carry(start))
    return list(map(_Value, ended, flags))


def vmap(function: Callable[[PyTree, PyTree], PyTree], shared: PyTree, each: PyTree) -> PyTree:
    """`jax.vmap(function, (None, 0))(shared, each)`, for a function whose jaxpr `suits`."""
    one = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), each)
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(shared, one)
    lanes = len(jax.tree.leaves(each)[0])
    inputs = [_Value(leaf, False) for leaf in jax.tree.leaves(shared)]
    inputs += [_Value(jnp.moveaxis(leaf, 0, -1), True) for leaf in jax.tree.leaves(each)]
    outputs = jax.tree.unflatten(jax.tree.structure(shapes), _evaluate(closed, inputs, lanes))
    return jax.tree.map(
        lambda like, v: jnp.moveaxis(_spread(v, like.shape, lanes), -1, 0), shapes, outputs
    )
