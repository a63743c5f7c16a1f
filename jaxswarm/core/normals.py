"""The inverse of the normal distribution, to 2e-6. `erf_inv` is slow on a CPU, for its `log1p`.

The formulas are fits of `sqrt(2) erfinv(u) / u` in Giles's (2011) variable `-log(1 - u^2)`.
"""

import functools
import math
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core.platforms import by_platform

# One ratio for the whole range. Its two short chains of products run side by side.
_ABOVE = (1.03270893e-05, 1.07526672e-03, 1.31252895e-02, 9.92939574e-02, 0.48937579, 1.25331442)
_BELOW = (1.17820385e-04, 2.96120821e-03, 3.24835035e-02, 0.128671779, 1.0)
# Two polynomials, whose very numbers are in the points of stored float64 journals.
_BULK = (
    4.7447825e-07,
    -4.5162688e-06,
    -6.0946911e-06,
    0.00030742562,
    -0.001773381,
    -0.0059061926,
    0.34880294,
    2.1233132,
)
_TAIL = (
    -4.569911e-05,
    0.0015884845,
    -0.0050142791,
    0.0082318915,
    -0.010828277,
    0.013334954,
    1.4165842,
    4.0064346,
)
# A Chebyshev fit of log(m) around 1.5, for m from 1 to 2.
_LOG = (-0.017029611, 0.030434346, -0.049072644, 0.098236101, -0.22223202, 0.66668339, 0.4054651)


def normal_from(signed: Array) -> Array:
    """Standard normal numbers from ones that are uniform on (-1, 1), and have at most 24 bits."""
    u = signed.astype(jnp.float32)
    if signed.dtype == jnp.float64:  # two forms would round differently, which would show there
        return _by_polynomials(u).astype(signed.dtype)
    z = by_platform(lambda: _by_ratio(u), lambda: math.sqrt(2) * lax.erf_inv(u))
    return z.astype(signed.dtype)


def _by_ratio(u: Array) -> Array:
    depth = -_rough_log((1 - u) * (1 + u))
    return u * _horner(_ABOVE, depth) / _horner(_BELOW, depth)


def _by_polynomials(u: Array) -> Array:
    depth = -jnp.log((1 - u) * (1 + u))
    return u * jnp.where(
        depth < 5, _horner(_BULK, depth - 2.5), _horner(_TAIL, jnp.sqrt(depth) - 3)
    )


def _rough_log(x: Array) -> Array:
    """Of a normal float32, to 2e-6."""
    bits = lax.bitcast_convert_type(x, jnp.int32)
    mantissa = lax.bitcast_convert_type(bits & 0x7FFFFF | 0x3F800000, jnp.float32)
    exponent = lax.shift_right_logical(bits, jnp.int32(23)) - 127
    return exponent.astype(jnp.float32) * math.log(2) + _horner(_LOG, mantissa - 1.5)


def _horner(coefficients: tuple[Any, ...], x: Array) -> Any:
    return functools.reduce(lambda total, term: total * x + term, coefficients)
