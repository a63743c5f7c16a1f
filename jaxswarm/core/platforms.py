"""Computations that have one form for a CPU and another for an accelerator."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax

T = TypeVar("T")


def by_platform(cpu: Callable[[], T], accelerator: Callable[[], T]) -> T:
    """Both are traced, and the platform that the program is lowered for picks one.

    They must agree but for rounding. So neither may advance a `Draw` that is used elsewhere.
    """
    return lax.platform_dependent(cpu=cpu, default=accelerator)


def apart(compute: Callable[[], T]) -> T:
    """`compute()`, which a CPU does in kernels of its own, and does not fuse into what reads it.

    Fused code runs row by row, and XLA does not vectorize a short row that has a gather or a long
    formula in it. Only a branch keeps the two apart on every version of JAX.
    """

    def behind_a_branch() -> T:
        shapes = jax.eval_shape(compute)
        always = lax.optimization_barrier(jnp.bool_(True))
        return lax.cond(always, compute, lambda: jax.tree.map(jnp.zeros_like, shapes))

    return by_platform(behind_a_branch, compute)
