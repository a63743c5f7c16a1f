"""Computations that have one form for a CPU and another for an accelerator."""

from collections.abc import Callable
from typing import TypeVar

from jax import lax

T = TypeVar("T")


def by_platform(cpu: Callable[[], T], accelerator: Callable[[], T]) -> T:
    """Both are traced, and the platform that the program is lowered for picks one.

    They must agree but for rounding. So neither may advance a `Draw` that is used elsewhere.
    """
    return lax.platform_dependent(cpu=cpu, default=accelerator)
