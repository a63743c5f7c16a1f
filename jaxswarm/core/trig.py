"""Sines as polynomials, which XLA vectorizes on every version; its own `sin` may be scalar.

Working in half turns also makes the range reduction exact.
"""

import math

import jax.numpy as jnp
from jax import Array

_TAYLOR = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11)]


def _up_to_sign(x: Array) -> Array:
    r = x - jnp.round(x)
    square, total = r * r, jnp.zeros_like(r)
    for term in reversed(_TAYLOR[: 7 if r.dtype.itemsize == 4 else 11]):
        total = total * square + term
    return total * r


def sinpi_squared(x: Array) -> Array:
    """`sin(pi x)^2`, which is also `(1 - cos(2 pi x)) / 2` without the cancellation."""
    return _up_to_sign(x) ** 2


def sin_squared(x: Array) -> Array:
    return sinpi_squared(x / math.pi)


def abs_sin(x: Array) -> Array:
    return jnp.abs(_up_to_sign(x / math.pi))


def sin(x: Array) -> Array:
    turns = x / math.pi
    half = jnp.round(turns) / 2
    return jnp.where(half == jnp.floor(half), 1, -1) * _up_to_sign(turns)


def cos(x: Array) -> Array:
    return 1 - 2 * sin_squared(x / 2)


def tan(x: Array) -> Array:
    """For angles between -pi / 2 and pi / 2."""
    turns = x / math.pi
    return _up_to_sign(turns) / _up_to_sign(jnp.maximum(0.5 - jnp.abs(turns), 1e-9))
