"""Computations that have one form for a CPU and another for an accelerator."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core.pytree import is_eager

T = TypeVar("T")

_MOST_UNROLLED = 128  # rows

_is_for_cpu = ContextVar("is_for_cpu", default=False)


@contextmanager
def tracing_for_cpu(is_known: bool) -> Iterator[None]:
    """If it `is_known` that the program will run on a CPU, no other form need be traced."""
    token = _is_for_cpu.set(is_known)
    try:
        yield
    finally:
        _is_for_cpu.reset(token)


def is_for_cpu() -> bool:
    """Whether it is known. The program is then a driver's own, and nobody differentiates it."""
    return _is_for_cpu.get()


def by_platform(cpu: Callable[[], T], accelerator: Callable[[], T]) -> T:
    """Both are traced, and the platform that the program is lowered for picks one.

    They must agree but for rounding. So neither may advance a `Draw` that is used elsewhere.
    """
    if is_eager():  # a branch would be compiled anew at each call
        return cpu() if jax.default_backend() == "cpu" else accelerator()
    return cpu() if is_for_cpu() else lax.platform_dependent(cpu=cpu, default=accelerator)


def bounded_loop(
    is_going: Callable[[T], Array],
    turn: Callable[[T], T],
    first: T,
    most: int,
    unroll: bool = False,
) -> T:
    """A loop that ends within `most` turns, and whose later turns would change no result.

    An accelerator takes them all, since it would wait for the host to test the condition. For use
    behind a branch, it must also `unroll` them.
    """
    return by_platform(
        lambda: lax.while_loop(is_going, turn, first),
        lambda: lax.fori_loop(0, most, lambda _, now: turn(now), first, unroll=unroll),
    )


def scanned(visit: Callable[[T, Array], tuple[T, Any]], start: T, turns: Array) -> tuple[T, Any]:
    """`lax.scan`, for use behind a branch."""
    return by_platform(
        lambda: lax.scan(visit, start, turns),
        # A CUDA graph can hold no loop, and a branch outside a graph waits for the host.
        lambda: lax.scan(visit, start, turns, unroll=len(turns) <= _MOST_UNROLLED),
    )


def apart(compute: Callable[[], T]) -> T:
    """`compute()`, which a CPU does in kernels of its own, and does not fuse into what reads it.

    Fused code runs row by row, and XLA does not vectorize a short row that has a gather or a long
    formula in it. Only a branch keeps the two apart on every version of JAX.
    """
    if is_eager():
        return compute()
    once = jax.jit(compute)  # so that it is traced once

    def behind_a_branch() -> T:
        always = lax.optimization_barrier(jnp.bool_(True))
        return lax.cond(always, once, lambda: jax.tree.map(jnp.zeros_like, once.eval_shape()))

    return by_platform(behind_a_branch, once)
