"""A rule for `vmap` that puts the batch on every array's last axis, where a CPU's vector lanes are.

JAX puts it first, so the innermost loops run over a point's few coordinates: they end in scalar
remainders, and sums cross the lanes. With seeds innermost neither happens. That pays only for plain
arithmetic, so a program with any operation that `seeds_last` lacks is left to JAX.
"""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

from jaxswarm.backends.compiler import equations
from jaxswarm.backends.seeds_last import Value, evaluate, is_supported
from jaxswarm.core.objective import assess_point
from jaxswarm.core.pytree import PyTree, held

_OBJECTIVE = inspect.unwrap(assess_point).__name__
WIDTH = 32  # narrower batches are unrolled, not vectorized
MOST_COORDINATES = 2**12  # of a population; larger ones have long inner loops as they are


def _multiplies(program: Any) -> bool:
    return any(eqn.primitive.name == "dot_general" for eqn in equations(program))


def suits(program: Any) -> bool:
    """Whether this jaxpr can run in the lanes, and gains by it."""

    def fits(eqn: Any) -> bool:
        if eqn.primitive.name == "jit" and eqn.params["name"] == _OBJECTIVE:
            # An objective's matrix serves all the seeds, in one large and fast product.
            return not _multiplies(eqn.params["jaxpr"])
        return is_supported(eqn)

    return all(map(fits, equations(program)))


def if_vmapped(function: Callable[[PyTree], PyTree], argument: PyTree) -> PyTree:
    """`function(argument)`, which `vmap` will run in the lanes if that pays. It has no gradient."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(argument)
    consts, count = closed.consts, len(closed.consts)

    def plain(*inputs: Any) -> list[Any]:
        return jax.core.eval_jaxpr(closed.jaxpr, inputs[:count], *inputs[count:])

    def batched(size: Any, flags: list[bool], *inputs: Any) -> tuple[list[Any], list[bool]]:
        if _pays(closed, size, inputs):
            parts = zip(inputs, flags, strict=True)
            values = [Value(jnp.moveaxis(x, 0, -1) if flag else x, flag) for x, flag in parts]
            found = evaluate(closed, values[count:], size, values[:count])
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
    return size == WIDTH if _multiplies(program) else size >= WIDTH  # more would leave the cache
