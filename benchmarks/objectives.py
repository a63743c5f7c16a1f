"""Objectives as users write them, for timing beside the sphere."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxswarm as js
from benchmarks.timing import DIM

_SHIFT = np.linspace(-3, 3, DIM, dtype=np.float32)
_INPUTS = np.linspace(-3, 3, 64, dtype=np.float32)


def _rastrigin(x):
    z = x - _SHIFT
    return jnp.sum(z * z + 10 - 10 * jnp.cos(2 * jnp.pi * z))


def _network_error(x):
    """A 1-10-1 tanh network, fitted to a sine at 64 points."""
    slopes, offsets, weights = x.reshape(3, 10)
    return jnp.mean(
        (jnp.tanh(_INPUTS[:, None] * slopes + offsets) @ weights - np.sin(_INPUTS)) ** 2
    )


def _prey(rates):
    """Lotka and Volterra's model, by 50 steps of the midpoint rule."""

    def slope(y):
        return y * (jnp.array([rates[0], -rates[3]]) + y[::-1] * jnp.array([-rates[1], rates[2]]))

    def step(y, _):
        return (y := y + 0.1 * slope(y + 0.05 * slope(y))), y

    return jax.lax.scan(step, jnp.array([2.0, 1.0]), length=50)[1]


def problems() -> dict[str, js.Problem]:
    observed = _prey(jnp.array([1.1, 0.4, 0.3, 0.8]))
    return {
        "Rastrigin": js.Problem(_rastrigin, -5.12, 5.12, dim=DIM),
        "network": js.Problem(_network_error, -3, 3, dim=30),
        "ODE": js.Problem(lambda rates: jnp.mean((_prey(rates) - observed) ** 2), 0.1, 2, dim=4),
    }
