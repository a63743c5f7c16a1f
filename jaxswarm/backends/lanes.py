"""A rule for `vmap` that puts the batch on every array's last axis, where a CPU's vector lanes are.

JAX puts it first, so the innermost loops run over a point's few coordinates: they end in scalar
remainders, and sums cross the lanes. With seeds innermost neither happens. That pays only for plain
arithmetic, so a step with any operation that `seeds_last` lacks is left to JAX.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

from jaxswarm.backends.loops import guarded
from jaxswarm.backends.seeds_last import Value, Values, evaluate, is_plain, is_supported, settled
from jaxswarm.backends.sharing import vmap_sharing
from jaxswarm.core.program import equations, operations_in, programs_in
from jaxswarm.core.pytree import PyTree, is_traced

T = TypeVar("T")

WIDTH = 32  # narrower batches are unrolled, not vectorized
_MOST_COORDINATES = 2**12  # of a population; larger ones have long inner loops as they are


def suits(step: Any, context: PyTree, coordinates: int) -> bool:
    """Whether this jaxpr, which calls the users' functions in `context`, can gain by the lanes."""
    if jax.config.jax_disable_jit or not _can_interpret(step):  # type: ignore[attr-defined]
        return False
    # An inner loop passes over the swarm many times, which then has to stay in the cache.
    most = _MOST_COORDINATES // (2 if "scan" in operations_in(step.jaxpr, "cpu") else 1)
    return coordinates <= most and all(map(is_plain, programs_in(context)))


def _can_interpret(program: Any) -> bool:
    return not is_traced(program.consts) and all(map(is_supported, equations(program.jaxpr, "cpu")))


def applied(step: Any, function: Callable[[PyTree], T], argument: PyTree) -> T:
    """`function(argument)`, which `vmap` runs in the lanes when it runs `step` there.

    A first population goes this way, so that a point that stays put keeps its value to the bit.
    """
    program, shapes = jax.make_jaxpr(function, return_shape=True)(argument)
    if not _can_interpret(program):
        return function(argument)
    return _with_rule(step, function, functools.partial(evaluate, program), argument, shapes)


def looped(step: Any, wanted: Any, turn: Any, context: PyTree, state: T) -> T:
    """The `guarded` loop, which `vmap` runs in the lanes if that pays for `step`.

    `wanted` and `turn` take `context` and a state. Under `vmap`, `wanted` must give one answer for
    all seeds.
    """

    def plain(inputs: tuple[PyTree, T]) -> T:
        context, state = inputs
        is_wanted, turned = (functools.partial(part, context) for part in (wanted, turn))
        return guarded(is_wanted, turned, state, on_cpu=True)

    def in_lanes(inputs: Values, size: int) -> Values:
        return _loop_in_lanes(programs, inputs[:fixed], inputs[fixed:], size)

    programs = [jax.make_jaxpr(function)(context, state) for function in (wanted, turn)]
    fixed = len(jax.tree.leaves(context))
    return _with_rule(step, plain, in_lanes, (context, state), state)


def _with_rule(
    step: Any,
    plain: Callable[[PyTree], T],
    in_lanes: Callable[[Values, int], Values],
    argument: PyTree,
    like: T,
) -> T:
    call = custom_vmap(plain)
    rebuilt = functools.partial(jax.tree.unflatten, jax.tree.structure(like))

    @call.def_vmap
    def _(size: Any, flags: list[PyTree], argument: PyTree) -> tuple[T, PyTree]:
        if not _pays(step, size, argument):
            return vmap_sharing(plain, argument, flags[0])
        found = in_lanes(_seeds_last(argument, flags[0]), size)
        leaves = [jnp.moveaxis(v.array, -1, 0) if v.batched else v.array for v in found]
        return rebuilt(leaves), rebuilt([value.batched for value in found])

    return call(argument)


def _pays(step: Any, size: Any, inputs: PyTree) -> bool:
    sharded = any(any(jax.typeof(leaf).sharding.spec) for leaf in jax.tree.leaves(inputs))
    if sharded or not isinstance(size, int):
        return False  # JAX's own rule knows about symbolic sizes and explicit sharding
    multiplies = "dot_general" in operations_in(step.jaxpr, "cpu")
    return size == WIDTH if multiplies else size >= WIDTH  # more would leave the cache


def _seeds_last(tree: PyTree, batched: PyTree) -> Values:
    parts = zip(jax.tree.leaves(tree), jax.tree.leaves(batched), strict=True)
    return [Value(jnp.moveaxis(leaf, 0, -1) if flag else leaf, flag) for leaf, flag in parts]


# Jitted, so that a step is interpreted once, however often the loop around it is traced.
_interpreted = jax.jit(evaluate, static_argnums=(0, 2))


def _loop_in_lanes(programs: list[Any], fixed: Values, start: Values, size: int) -> Values:
    wanted, step = programs
    turn, start = settled(lambda carry: _interpreted(step, fixed + carry, size), start, size)
    return guarded(lambda carry: evaluate(wanted, fixed + carry, size)[0].array, turn, start, True)
