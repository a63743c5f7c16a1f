"""Three classic design problems with constraints. Lengths are in inches, loads in pounds."""

import math

import jax.numpy as jnp
from jax import Array

from jaxswarm.problems._catalogue import fixed


def _beam_limits(x: Array) -> Array:
    weld, length, height, breadth = x
    load, span, young, shear = 6000, 14, 30e6, 12e6
    direct = load / (math.sqrt(2) * weld * length)
    arm = ((weld + height) / 2) ** 2
    radius = jnp.sqrt(length**2 / 4 + arm)
    inertia = 2 * math.sqrt(2) * weld * length * (length**2 / 12 + arm)
    twist = load * (span + length / 2) * radius / inertia
    stress = jnp.sqrt(direct**2 + direct * twist * length / radius + twist**2)
    buckling = 4.013 * young * height * breadth**3 / (6 * span**2)
    buckling *= 1 - height / (2 * span) * math.sqrt(young / (4 * shear))
    return jnp.stack(
        [
            stress / 13600 - 1,
            6 * load * span / (breadth * height**2) / 30000 - 1,
            weld - breadth,
            (0.10471 * weld**2 + 0.04811 * height * breadth * (span + length)) / 5 - 1,
            0.125 - weld,
            4 * load * span**3 / (young * height**3 * breadth) / 0.25 - 1,
            1 - buckling / load,
        ]
    )


_BEAM = [0.20572964, 3.47048867, 9.03662391, 0.20572964]


@fixed(0.1, [2, 10, 10, 2], _BEAM, 1.7248523, constraints=_beam_limits)
def welded_beam(x: Array) -> Array:
    """The cost of a cantilever: weld thickness and length, bar height and breadth."""
    weld, length, height, breadth = x
    return 1.10471 * weld**2 * length + 0.04811 * height * breadth * (14 + length)


def _vessel_limits(x: Array) -> Array:
    shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
    volume = math.pi * radius**2 * (length + 4 / 3 * radius)
    return jnp.stack([0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1296000])


@fixed(
    [1, 1, 10, 10],
    [99, 99, 200, 200],
    [13, 7, 42.09844559, 176.63659592],
    6059.714335,
    constraints=_vessel_limits,
    integer=[True, True, False, False],
)
def pressure_vessel(x: Array) -> Array:
    """The cost of a tank: shell and head thickness in whole sixteenths, radius and length."""
    shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
    plates = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return plates + shell**2 * (3.1661 * length + 19.84 * radius)


def _spring_limits(x: Array) -> Array:
    wire, coil, turns = x
    stress = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4))
    return jnp.stack(
        [
            1 - coil**3 * turns / (71785 * wire**4),
            stress + 1 / (5108 * wire**2) - 1,
            1 - 140.45 * wire / (coil**2 * turns),
            (wire + coil) / 1.5 - 1,
        ]
    )


_SPRING = [0.051689061, 0.356717736, 11.288966]


@fixed([0.05, 0.25, 2], [2, 1.3, 15], _SPRING, 0.012665233, constraints=_spring_limits)
def tension_spring(x: Array) -> Array:
    """The weight of a spring: wire diameter, coil diameter and number of turns."""
    wire, coil, turns = x
    return (turns + 2) * coil * wire**2
