"""An interpreter that runs a jaxpr for many seeds, with the seeds on every array's last axis."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Literal

_MOST_UNROLLED = 32  # terms of a product, a sum or a maximum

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


class Value(NamedTuple):
    array: Any
    batched: bool
    repeated: bool = False  # along some axis, by a broadcast
    stored: bool = False  # in memory, since a small product reads it


def is_supported(eqn: Any) -> bool:
    """Whether this operation can run here, and gains by it."""
    name = eqn.primitive.name
    if name in _CALLS:
        return _CALLS[name] in eqn.params
    if name == "dot_general":  # it is unrolled, so it must be small
        (summed, _), (batch, _) = eqn.params["dimension_numbers"]
        arrays = [var.aval for var in (*eqn.invars, *eqn.outvars)]
        small = all(
            a.ndim == 2 and 0 < min(a.shape) <= max(a.shape) <= _MOST_UNROLLED for a in arrays
        )
        return small and len(summed) == 1 and not batch and len({a.dtype for a in arrays}) == 1
    if name == "gather":  # one row is fine, but many rows are better left side by side
        return sum(size > 1 for size in eqn.outvars[0].aval.shape) <= 1
    if name == "scan":  # as `fori_loop` makes it: nothing is sliced or stacked
        body = eqn.params["jaxpr"]
        inner = [aval.shape for aval in (*body.in_avals, *body.out_avals)]
        return inner == [var.aval.shape for var in (*eqn.invars, *eqn.outvars)]
    return name == "while" or name in _ELEMENTWISE or name in _LEFT_TO_VMAP


def _spread(value: Value, shape: tuple[int, ...], lanes: int) -> Any:
    array = value.array if value.batched else jnp.asarray(value.array)[..., None]
    return jnp.broadcast_to(array, (*shape, lanes))


def evaluate(
    closed: Any, inputs: Sequence[Value], lanes: int, consts: Sequence[Value] = ()
) -> list[Value]:
    jaxpr = getattr(closed, "jaxpr", closed)
    consts = consts or [Value(const, False) for const in closed.consts]
    known = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*consts, *inputs), strict=True))

    def read(var: Any) -> Value:
        is_literal = isinstance(var, Literal)
        return Value(jnp.asarray(var.val, var.aval.dtype), False) if is_literal else known[var]

    products = [eqn for eqn in jaxpr.eqns if eqn.primitive.name == "dot_general"]
    factors = {id(var) for eqn in products for var in eqn.invars}
    for eqn in jaxpr.eqns:
        values = _apply(eqn, list(map(read, eqn.invars)), lanes)
        for var, value in zip(eqn.outvars, values, strict=True):
            known[var] = value._replace(stored=id(var) in factors)
    return list(map(read, jaxpr.outvars))


def _apply(eqn: Any, inputs: list[Value], lanes: int) -> list[Value]:
    name, params = eqn.primitive.name, eqn.params
    if name in _CALLS:
        return evaluate(params[_CALLS[name]], inputs, lanes)
    if name in ("while", "scan"):
        return (_while if name == "while" else _scan)(params, inputs, lanes)
    bind, arrays = functools.partial(eqn.primitive.bind, **params), [v.array for v in inputs]
    if not any(value.batched for value in inputs):
        return [Value(array, False) for array in jax.tree.leaves(bind(*arrays))]
    if (array := _by_own_rule(eqn, inputs, lanes)) is not None:
        return [Value(array, True, repeated=name == "broadcast_in_dim")]
    in_axes = [-1 if value.batched else None for value in inputs]
    if name == "custom_vmap_call":  # it may give one value for all seeds
        with contextlib.suppress(ValueError):
            return [Value(array, False) for array in jax.vmap(bind, in_axes, None)(*arrays)]
    return [Value(array, True) for array in jax.tree.leaves(jax.vmap(bind, in_axes, -1)(*arrays))]


def _by_own_rule(eqn: Any, inputs: list[Value], lanes: int) -> Any:
    """The result, where JAX's rule would move the seeds or give slow code; else None."""
    name, params, first = eqn.primitive.name, eqn.params, inputs[0].array
    shape = eqn.outvars[0].aval.shape if eqn.outvars else ()
    if name in _ELEMENTWISE:
        arrays = [_spread(value, shape, lanes) for value in inputs]
        by_rows = name == "select_n" and inputs[0].repeated and len(inputs) == 3
        return _select_rows(*arrays) if by_rows else eqn.primitive.bind(*arrays, **params)
    if name == "broadcast_in_dim":
        axes = (*params["broadcast_dimensions"], len(shape))
        return lax.broadcast_in_dim(first, (*shape, lanes), axes)
    if name == "reshape" and params["dimensions"] is None:
        return first.reshape(*shape, lanes)
    if name == "dot_general":
        parts = zip(inputs, eqn.invars, params["dimension_numbers"][0], strict=True)
        factors = (jnp.unstack(_spread(v, var.aval.shape, lanes), axis=k) for v, var, (k,) in parts)
        terms = (a[:, None] * b[None] for a, b in zip(*factors, strict=True))
        return functools.reduce(jnp.add, terms)
    if name == "reduce_sum" and inputs[0].stored and len(params["axes"]) == 1:
        # Unrolled, it reads the stored array; a reduction would compute that again.
        return functools.reduce(jnp.add, jnp.unstack(first, axis=params["axes"][0]))
    if name == "reduce_max" and not shape and first.ndim == 2 and 0 < len(first) <= _MOST_UNROLLED:
        # Unrolled, or XLA would nest it with the reduction that feeds it, in scalar code.
        return functools.reduce(lax.max, jnp.unstack(first))
    return None


def _select_rows(which: Any, old: Any, new: Any) -> Any:
    """`select_n`, but for the sign of a zero. In place, LLVM would use slow masked stores."""
    if old.ndim < 3 or not jnp.issubdtype(old.dtype, jnp.floating):
        return lax.select_n(which, old, new)
    zero = jnp.zeros_like(old)
    return lax.select_n(which, old, zero) + lax.select_n(which, zero, new)


def _while(params: dict[str, Any], inputs: list[Value], lanes: int) -> list[Value]:
    first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
    return _loop(
        lambda carry: evaluate(params["cond_jaxpr"], inputs[:first] + carry, lanes)[0],
        lambda carry: evaluate(params["body_jaxpr"], inputs[first:second] + carry, lanes),
        inputs[second:],
        lanes,
    )


def _scan(params: dict[str, Any], inputs: list[Value], lanes: int) -> list[Value]:
    consts = inputs[: len(inputs) - len(params["jaxpr"].out_avals)]

    def going(carry: list[Value]) -> Value:
        return Value(carry[0].array < params["length"], False)

    def step(carry: list[Value]) -> list[Value]:
        turns = Value(carry[0].array + 1, False)
        return [turns, *evaluate(params["jaxpr"], consts + carry[1:], lanes)]

    start = [Value(jnp.int32(0), False), *inputs[len(consts) :]]
    return _loop(going, step, start, lanes)[1:]


def _loop(
    going: Callable[[list[Value]], Value],
    step: Callable[[list[Value]], list[Value]],
    start: list[Value],
    lanes: int,
) -> list[Value]:
    flags = [value.batched for value in start]
    shapes = [jnp.shape(v.array)[:-1] if v.batched else jnp.shape(v.array) for v in start]

    def as_values(carry: list[Any]) -> list[Value]:
        return list(map(Value, carry, flags))

    def as_carry(values: list[Value]) -> list[Any]:
        parts = zip(values, shapes, flags, strict=True)
        return [_spread(v, shape, lanes) if flag else v.array for v, shape, flag in parts]

    def body(carry: list[Any]) -> list[Any]:
        before = as_values(carry)
        after, alive = step(before), going(before)
        flags[:] = [f or v.batched or alive.batched for f, v in zip(flags, after, strict=True)]
        if not alive.batched:
            return as_carry(after)
        pairs = zip(as_carry(before), as_carry(after), strict=True)
        return [_select_rows(_spread(alive, new.shape[:-1], lanes), old, new) for old, new in pairs]

    settled = None
    while settled != flags:  # what differs by seed spreads through the state, as in `vmap`
        settled = list(flags)
        jax.eval_shape(lambda: body(as_carry(start)))
    ended = lax.while_loop(lambda carry: going(as_values(carry)).array.any(), body, as_carry(start))
    return as_values(ended)
