"""Objectives from inside JAX pipelines: a control task, networks, and curves to fit."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

EPISODE = 200  # steps


def policy(key):
    """49 weights, from the cart's and the pole's state to the direction of the push."""
    return eqx.nn.MLP(4, "scalar", 8, 1, activation=jnp.tanh, key=key)


def cart_pole(model, key):
    """The steps for which one episode keeps the pole up (Barto, Sutton and Anderson, 1983)."""
    cart, pole, half_length, gravity, push, tick = 1.0, 0.1, 0.5, 9.8, 10.0, 0.02

    def step(carry, _):
        state, is_up = carry
        _, speed, angle, spin = state
        force = jnp.where(model(state) > 0, push, -push)
        pull = (force + pole * half_length * spin**2 * jnp.sin(angle)) / (cart + pole)
        inertia = half_length * (4 / 3 - pole * jnp.cos(angle) ** 2 / (cart + pole))
        turn = (gravity * jnp.sin(angle) - jnp.cos(angle) * pull) / inertia
        thrust = pull - pole * half_length * turn * jnp.cos(angle) / (cart + pole)
        state += tick * jnp.stack([speed, thrust, spin, turn])
        return (state, is_up & (jnp.abs(state[0]) < 2.4) & (jnp.abs(state[2]) < 0.2095)), is_up

    start = jax.random.uniform(key, (4,), minval=-0.05, maxval=0.05)
    return jax.lax.scan(step, (start, True), length=EPISODE)[1].sum(dtype=start.dtype)


@eqx.filter_jit
def true_return(model):
    episodes = jax.random.split(jax.random.key(99), 500)
    return jax.vmap(lambda key: cart_pole(model, key))(episodes).mean()


def noisy_sphere(x, key):
    return jnp.sum((x - 1.5) ** 2) + jax.random.normal(key)


def sine_network(key):
    return eqx.nn.MLP("scalar", "scalar", 8, 2, activation=jnp.tanh, key=key)


def sine_error(model):
    t = jnp.linspace(-3, 3, 64)
    return jnp.mean((jax.vmap(model)(t) - jnp.sin(t)) ** 2)


def large_network(key):
    """4,801 weights."""
    return eqx.nn.MLP(8, "scalar", 64, 2, activation=jnp.tanh, key=key)


_INPUTS = np.random.default_rng(0).normal(size=(64, 8)).astype(np.float32)
_OUTPUTS = np.sin(_INPUTS[:, 0] + _INPUTS[:, 1]) + _INPUTS[:, 2] * _INPUTS[:, 3] / 2


def regression_error(model):
    return jnp.mean((jax.vmap(model)(_INPUTS) - _OUTPUTS) ** 2)


TIMES = np.linspace(0, 10, 60)


def ringing(t, height, decay, frequency, phase, numpy=np):
    return height * numpy.exp(-decay * t) * numpy.sin(frequency * t + phase)


def curves(count):
    """For each: noisy data, the error of its true parameters, its bounds, and a rough start."""
    random = np.random.default_rng(0)
    truth = random.uniform([0.5, 0.05, 1, -2], [50, 0.5, 6, 2], (count, 4))
    clean = np.array([ringing(TIMES, *row) for row in truth])
    data = clean + 0.02 * truth[:, :1] * random.normal(size=clean.shape)
    start = np.column_stack([truth[:, :3] * random.uniform(0.6, 1.6, (count, 3)), 0 * truth[:, 3]])
    lower, upper = start * [0.3, 0.3, 0.3, 0] - [0, 0, 0, 4], start * [3, 3, 3, 0] + [0, 0, 0, 4]
    return data, ((data - clean) ** 2).sum(1), {"lower": lower, "upper": upper, "x0": start}


def curve_error(x, data):
    return jnp.sum((ringing(TIMES.astype(x.dtype), *x, numpy=jnp) - data) ** 2)
