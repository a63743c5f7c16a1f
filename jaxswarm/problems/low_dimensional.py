"""Test functions of a fixed, small dimension, with the constants of Yao, Liu and Lin (1999)."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.trig import cos, sin_squared
from jaxswarm.problems._catalogue import fixed


@fixed(-65.536, 65.536, [-31.9783348357, -31.9783348373], 0.99800383779445)
def foxholes(x: Array) -> Array:
    """Shekel's 25 holes in a plain."""
    grid = jnp.arange(-32, 33, 16, dtype=x.dtype)
    depth = jnp.arange(1, 26, dtype=x.dtype).reshape(5, 5)
    holes = depth + ((x[0] - grid) ** 6)[None] + ((x[1] - grid) ** 6)[:, None]
    return 1 / (1 / 500 + jnp.sum(1 / holes))


@fixed(-5, 5, [0.192833453, 0.1908362388, 0.1231172963, 0.13576599], 3.074859878056e-4)
def kowalik(x: Array) -> Array:
    """A least-squares fit of an enzyme's reaction rate."""
    rates = [0.1957, 0.1947, 0.1735, 0.16, 0.0844, 0.0627, 0.0456, 0.0342, 0.0323, 0.0235, 0.0246]
    b = 1 / jnp.array([0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16], x.dtype)
    model = x[0] * (b * b + b * x[1]) / (b * b + b * x[2] + x[3])
    return jnp.sum((jnp.array(rates, x.dtype) - model) ** 2)


@fixed(-5, 5, [0.0898420131, -0.7126564030], -1.031628453489877)
def six_hump_camel(x: Array) -> Array:
    """Six local minima, two of them global."""
    a, b = x
    return 4 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4


@fixed([-5, 0], [10, 15], [math.pi, 2.275], 5 / (4 * math.pi))
def branin(x: Array) -> Array:
    """Three global minima."""
    a, b = x
    valley = b - 5.1 / (4 * math.pi**2) * a**2 + 5 / math.pi * a - 6
    return valley**2 + 10 * (1 - 1 / (8 * math.pi)) * cos(a) + 10


@fixed(-2, 2, [0, -1], 3.0)
def goldstein_price(x: Array) -> Array:
    """A polynomial whose values span six orders of magnitude."""
    a, b = x
    first = 19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return (1 + (a + b + 1) ** 2 * first) * (30 + (2 * a - 3 * b) ** 2 * second)


def _hartmann(x: Array, steepness: Any, centres: Any) -> Array:
    gaps = jnp.array(steepness, x.dtype) * (x[None] - jnp.array(centres, x.dtype)) ** 2
    return -jnp.sum(jnp.array([1, 1.2, 3, 3.2], x.dtype) * jnp.exp(-gaps.sum(1)))


@fixed(0, 1, [0.1146143386, 0.55564885, 0.8525469535], -3.862782147820755)
def hartmann_3(x: Array) -> Array:
    """Four Gaussian wells in three dimensions."""
    centres = [
        [0.3689, 0.117, 0.2673],
        [0.4699, 0.4387, 0.747],
        [0.1091, 0.8732, 0.5547],
        [0.03815, 0.5743, 0.8828],
    ]
    return _hartmann(x, [[3, 10, 30], [0.1, 10, 35]] * 2, centres)


_HARTMANN_6 = [0.201689511, 0.1500106918, 0.4768739742, 0.2753324305, 0.3116516166, 0.6573005341]


@fixed(0, 1, _HARTMANN_6, -3.3223680114155147)
def hartmann_6(x: Array) -> Array:
    """Four Gaussian wells in six dimensions."""
    steepness = [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
    centres = [
        [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
        [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
        [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.665],
        [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
    ]
    return _hartmann(x, steepness, centres)


def _shekel(x: Array, wells: int) -> Array:
    first = [[4, 4] * 2, [1, 1] * 2, [8, 8] * 2, [6, 6] * 2, [3, 7] * 2, [2, 9] * 2, [5, 5, 3, 3]]
    centres = jnp.array([*first, [8, 1] * 2, [6, 2] * 2, [7, 3.6] * 2], x.dtype)[:wells]
    widths = jnp.array([0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5], x.dtype)[:wells]
    return -jnp.sum(1 / (((x[None] - centres) ** 2).sum(1) + widths))


@fixed(0, 10, [4.0000371528, 4.0001332766] * 2, -10.153199679058226)
def shekel_5(x: Array) -> Array:
    """Five narrow wells."""
    return _shekel(x, 5)


@fixed(0, 10, [4.0005729162, 4.0006893662, 3.9994897089, 3.9996061589], -10.40294056681866)
def shekel_7(x: Array) -> Array:
    """Seven narrow wells."""
    return _shekel(x, 7)


@fixed(0, 10, [4.0007465316, 4.0005929341, 3.999663398, 3.9995098006], -10.536409816692045)
def shekel_10(x: Array) -> Array:
    """Ten narrow wells."""
    return _shekel(x, 10)


def schaffer_rings(square: Array) -> Array:
    """Schaffer's F6, given the squared distance from the origin."""
    return 0.5 + (sin_squared(jnp.sqrt(square)) - 0.5) / (1 + 0.001 * square) ** 2


@fixed(-100, 100, [0, 0], 0.0)
def schaffer(x: Array) -> Array:
    """Rings around the minimum."""
    return schaffer_rings(jnp.sum(x * x))
