"""Test functions of any dimension, in their standard definitions.

Differences such as `1 - cos` are rearranged so that values near the minimum keep their digits.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.core.trig import cos, sin, sin_squared, sinpi_squared
from jaxswarm.problems._catalogue import scalable as _scalable

SCHWEFEL_DEPTH = 418.9828872724338


def _index(x: Array) -> Array:
    return jnp.arange(1, len(x) + 1, dtype=x.dtype)


@_scalable(-100, 100)
def sphere(x: Array) -> Array:
    """The sum of squares."""
    return jnp.sum(x * x)


@_scalable(-100, 100)
def ellipsoid(x: Array) -> Array:
    """Squares with weights from 1 to a million."""
    return jnp.sum(np.logspace(0, 6, len(x)).astype(x.dtype) * x * x)


@_scalable(-10, 10)
def sum_squares(x: Array) -> Array:
    """Squares with weights 1, 2, ..., D."""
    return jnp.sum(_index(x) * x * x)


@_scalable(-65.536, 65.536)
def rotated_hyper_ellipsoid(x: Array) -> Array:
    """Squares with weights D, ..., 2, 1. Despite its name it is separable."""
    return jnp.sum(_index(x)[::-1] * x * x)


@_scalable(-100, 100)
def bent_cigar(x: Array) -> Array:
    """One flat direction; the others are a million times steeper."""
    return x[0] ** 2 + 1e6 * jnp.sum(x[1:] ** 2)


@_scalable(-10, 10)
def schwefel_2_22(x: Array) -> Array:
    """The sum plus the product of absolute values."""
    return jnp.sum(jnp.abs(x)) + jnp.prod(jnp.abs(x))


@_scalable(-100, 100)
def schwefel_1_2(x: Array) -> Array:
    """The squares of the partial sums."""
    return jnp.sum(jnp.cumsum(x) ** 2)


@_scalable(-100, 100)
def schwefel_2_21(x: Array) -> Array:
    """The largest absolute value."""
    return jnp.max(jnp.abs(x))


@_scalable(-30, 30, minimizer=1.0)
def rosenbrock(x: Array) -> Array:
    """A narrow, curved valley."""
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2)


@_scalable(-100, 100)
def step(x: Array) -> Array:
    """A sphere made of plateaus."""
    return jnp.sum(jnp.floor(x + 0.5) ** 2)


@_scalable(-1.28, 1.28, noisy=True, best_draw=True)
def quartic(x: Array, key: Array | None = None) -> Array:
    """Weighted fourth powers, plus uniform noise."""
    noise = 0 if key is None else jax.random.uniform(key, dtype=x.dtype)
    return jnp.sum(_index(x) * x**4) + noise


@_scalable(-500, 500, minimizer=420.9687463599821, optimum=lambda dim: -SCHWEFEL_DEPTH * dim)
def schwefel(x: Array) -> Array:
    """Schwefel 2.26: the best valley is far from the second best."""
    inside = jnp.clip(x, -500, 500)  # deeper valleys lie outside, and a shift would expose them
    return jnp.sum((x - inside) ** 2 / 100 - inside * sin(jnp.sqrt(jnp.abs(inside))))


@_scalable(-5.12, 5.12)
def rastrigin(x: Array) -> Array:
    """A sphere with a local minimum at each whole point."""
    return jnp.sum(x * x + 20 * sinpi_squared(x))


def to_halves(x: Array, centre: Array | float = 0.0) -> Array:
    """Coordinates 0.5 or more from `centre`, rounded to halves with ties away from zero."""
    return jnp.where(jnp.abs(x - centre) < 0.5, x, jax.lax.round(2 * x) / 2)


@_scalable(-5.12, 5.12)
def noncontinuous_rastrigin(x: Array) -> Array:
    """Rastrigin made of plateaus."""
    return rastrigin.formula(to_halves(x))


@_scalable(-32, 32)
def ackley(x: Array) -> Array:
    """A funnel in a rippled plain."""
    funnel = -20 * jnp.expm1(-0.2 * jnp.sqrt(jnp.mean(x * x)))
    return funnel - math.e * jnp.expm1(-2 * jnp.mean(sinpi_squared(x)))


@_scalable(-600, 600)
def griewank(x: Array) -> Array:
    """A wide sphere minus a product of cosines."""
    return jnp.sum(x * x) / 4000 + (1 - jnp.prod(cos(x / jnp.sqrt(_index(x)))))


def _wall(x: Array, edge: float) -> Array:
    return jnp.sum(100 * jnp.maximum(jnp.abs(x) - edge, 0) ** 4)


@_scalable(-50, 50, minimizer=-1.0)
def penalized_1(x: Array) -> Array:
    """The first generalized penalized function."""
    y = (x + 1) / 4
    ripples = jnp.sum(y[:-1] ** 2 * (1 + 10 * sinpi_squared(y[1:])))
    return math.pi / len(x) * (10 * sinpi_squared(y[0]) + ripples + y[-1] ** 2) + _wall(x, 10)


@_scalable(-50, 50, minimizer=1.0)
def penalized_2(x: Array) -> Array:
    """The second generalized penalized function."""
    y = x - 1
    ripples = jnp.sum(y[:-1] ** 2 * (1 + sinpi_squared(3 * y[1:])))
    last = y[-1] ** 2 * (1 + sinpi_squared(2 * y[-1]))
    return 0.1 * (sinpi_squared(3 * y[0]) + ripples + last) + _wall(x, 5)


@_scalable(-10, 10, minimizer=1.0)
def levy(x: Array) -> Array:
    """Ripples that grow with the distance from the minimum."""
    y = (x - 1) / 4
    ripples = jnp.sum(y[:-1] ** 2 * (1 + 10 * sinpi_squared(y[:-1] + 1 / math.pi)))
    return sinpi_squared(y[0]) + ripples + y[-1] ** 2 * (1 + sinpi_squared(2 * y[-1]))


@_scalable(-1, 1)
def powell_sum(x: Array) -> Array:
    """Absolute values to the powers 2, 3, ..., D + 1."""
    exponents, base, power = np.arange(2, len(x) + 2), jnp.abs(x), jnp.ones_like(x)
    for bit in range((len(x) + 1).bit_length()):  # by squaring, since XLA's `pow` is scalar
        power, base = power * jnp.where(exponents >> bit & 1 == 1, base, 1), base * base
    return jnp.sum(power)


@_scalable(-5, 10)
def zakharov(x: Array) -> Array:
    """A sphere with one very steep direction."""
    weighted = jnp.sum(0.5 * _index(x) * x)
    return jnp.sum(x * x) + weighted**2 + weighted**4


@_scalable(lambda dim: -dim, lambda dim: dim, minimizer=lambda dim: np.arange(1, dim + 1))
def mishra_7(x: Array) -> Array:
    """`(prod x - D!)^2`. It overflows float32 from about 15 dimensions."""
    miss = jnp.prod(1 + (x - _index(x)) / _index(x)) - 1
    return jnp.where(miss == 0, 0, (jnp.prod(_index(x)) * miss) ** 2)


@_scalable(-10, 10)
def mishra_11(x: Array) -> Array:
    """The squared gap between the arithmetic and geometric means of `|x|`."""
    return (jnp.mean(jnp.abs(x)) - jnp.exp(jnp.mean(jnp.log(jnp.abs(x))))) ** 2


@_scalable(-0.5, 0.5)
def weierstrass(x: Array) -> Array:
    """Ripples on 21 scales."""
    k = np.arange(0, 21, 3)[:, None]
    first = sinpi_squared((3.0**k).astype(x.dtype) * x[None])
    # Two scales in three come from the triple angle; a longer chain would lose digits.
    second = first * (3 - 4 * first) ** 2
    third = second * (3 - 4 * second) ** 2
    return jnp.sum((2 * 0.5**k).astype(x.dtype) * (first + second / 2 + third / 4))


@_scalable(-500, 500, minimizer=0.9, optimum=1.0)
def trigonometric_2(x: Array) -> Array:
    """A sphere with ripples that get ever faster."""
    square = (x - 0.9) ** 2
    return 1 + jnp.sum(8 * sin_squared(7 * square) + 6 * sin_squared(14 * square) + square)


@_scalable(-10, 10, minimizer=-1.0)
def quintic(x: Array) -> Array:
    """The absolute value of a fifth-degree polynomial, in each coordinate."""
    return jnp.sum(jnp.abs(x**5 - 3 * x**4 + 4 * x**3 + 2 * x**2 - 10 * x - 4))
