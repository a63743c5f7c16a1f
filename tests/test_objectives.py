"""Whatever a JAX objective is made of, a batch gives what single runs give."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOWL, KEY, bowl, cases, compilations, keys
from jax import lax
from numpy.testing import assert_allclose, assert_array_equal

import jaxswarm as js
from jaxswarm.backends import lanes

pytestmark = pytest.mark.usefixtures("lenient")


@pytest.fixture
def in_lanes(monkeypatch):
    """A list that gains an entry when a batch is traced for the lanes."""
    loops, loop = [], lanes._loop_in_lanes
    monkeypatch.setattr(lanes, "_loop_in_lanes", lambda *inputs: loops.append(1) or loop(*inputs))
    monkeypatch.setattr("jaxswarm.drivers.blocks.cores", lambda: 1)
    return loops


def check_batch(algo, problem, runs=32, steps=4):
    batch = js.run_many(algo, problem, keys(runs), steps=steps, block=32)
    assert_allclose(batch.value, jax.jit(jax.vmap(problem))(batch.x), rtol=1e-4, atol=1e-5)
    alone = [js.run(algo, problem, key, steps=steps).value for key in keys(runs)]
    # Rounding can tip a comparison, after which that run goes its own way.
    assert np.isclose(batch.value, alone, rtol=1e-3, atol=1e-4).mean() > 0.9
    return batch


def halved_often(x):
    turns = 1 + jnp.abs(x[0]).astype(int)
    return jnp.sum(lax.fori_loop(0, turns, lambda _, y: y / 2 + 1, x) ** 2)


def shrunk(x):
    return lax.while_loop(lambda y: y @ y > 1, lambda y: y / 2, x).sum()


def wide(x):
    with jax.enable_x64(True):
        return jnp.sum(((x.astype(jnp.float64) + 1e9) - 1e9) ** 2).astype(jnp.float32)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "dim", "population"), [(halved_often, 30, 30), (shrunk, 4, 4), (wide, 4, 5)]
)
def test_loops_and_wide_types_go_to_jax(f, dim, population, in_lanes):
    check_batch(js.PSO(population=population), js.Problem(f, -5, 5, dim=dim))
    assert not in_lanes


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        BOWL.replace(
            f=lambda x: jnp.arctan2(jnp.where(x[0] > -9, jnp.round(x / 20), x), -1.0).sum()
        ),
        BOWL.replace(f=lambda x: jnp.arctan2(x, -1.0).sum(), lower=-0.0, upper=1.0, integer=True),
    ],
    ids=["in f", "in the state"],
)
def test_the_lanes_keep_the_sign_of_a_zero(problem, in_lanes):
    check_batch(js.PSO(), problem)
    assert in_lanes


@jax.custom_jvp
def softened(x):
    return jnp.logaddexp(x, 0.0)


softened.defjvp(lambda x, dx: (softened(*x), dx[0] * jax.nn.sigmoid(x[0])))


@jax.custom_vjp
def clipped(x):
    return jnp.clip(x, -2, 2)


clipped.defvjp(lambda x: (clipped(x), None), lambda _, slope: (slope,))


def newton(x, c):
    def is_off(y):
        return jnp.abs(y**3 - x).max() > 1e-2

    return lax.while_loop(is_off, lambda y: y - (y**3 - x) / (3 * y**2 + 0.1), x + c)


def index(x, count):
    return jnp.abs(x * 3).astype(int) % count


# Each takes a vector and a constant, and gives a vector of the same length.
STRAIGHT = [
    lambda x, c: jnp.sin(x) * c + x[::-1],
    lambda x, c: jnp.where(x[0] > c, x, -x / 2),
    lambda x, c: x - x.mean() + jnp.tanh(x.max() - x.min()),
    lambda x, c: (x[:, None] * jnp.cos(x + c)[None]).sum(0) / len(x),
    lambda x, c: jnp.concatenate([x[1:], x[:1] * c]),
    lambda x, c: x + ((x * 4).astype(int) % 3 ^ 1) / 4,
    lambda x, c: x * (jnp.arange(len(x)) != x.argmin()),
    lambda x, c: softened(x + c) - clipped(x),
    lambda x, c: jnp.stack([x, x * c]).T.reshape(2, -1).min(0),
    lambda x, c: jax.jit(jnp.hypot)(x, c) - jnp.all(x > -4),
]
OTHER = [
    lambda x, c: lax.fori_loop(0, index(x[0], 4), lambda i, y: y / 2 + c * i, x),
    lambda x, c: jax.vmap(lambda a: lax.while_loop(lambda b: abs(b) > 1, lambda b: b / 2, a))(x),
    lambda x, c: newton(jnp.abs(x) + 1, abs(c)),
    lambda x, c: lax.scan(lambda total, a: (total / 2 + a, total), c, x)[1],
    lambda x, c: lax.fori_loop(0, 3, lambda _, y: jnp.sin(y) + c, x),
    lambda x, c: lax.cond(x[-1] > c, jnp.cos, lambda y: y * x[0] / 4, x),
    lambda x, c: lax.switch(index(x[1], 3), [jnp.sin, jnp.abs, jnp.sort], x),
    lambda x, c: x[index(x, len(x))] + c,
    lambda x, c: x.at[index(x[0], len(x))].add(c).cumsum() / 2,
    lambda x, c: jnp.linalg.solve(jnp.outer(x, x) + 9 * jnp.eye(len(x)), x + c),
    lambda x, c: jax.grad(lambda y: jnp.sum(softened(y).cumprod() ** 0.1))(x) + x,
]


def generated(seed):
    """Every part is in some objective. Even seeds have straight-line arithmetic only."""
    random, turn = np.random.default_rng(seed), seed // 2
    parts = [STRAIGHT[n % len(STRAIGHT)] for n in (3 * turn, 3 * turn + 1, 3 * turn + 2)]
    if seed % 2:
        parts[1:] = (OTHER[n % len(OTHER)] for n in range(3 * turn, 3 * turn + 3))
    parts = [(parts[n], np.float32(random.uniform(-1, 1))) for n in random.permutation(len(parts))]

    def f(x):
        for part, constant in parts:
            x = part(x, constant)
        return jnp.sum((x - 0.3) ** 2)

    # Sizes that coincide hide a mixed-up axis from the shape checks.
    dim = int(random.choice([3, 4, 32]))
    algo = [js.PSO, js.FIPS, js.GSA][turn % 3](population=int(random.choice([dim, 5])))
    return algo, js.Problem(f, -3, 3, dim=dim)


@pytest.mark.slow
@pytest.mark.parametrize("seed", cases(range(16), quick=range(4)))
def test_generated_objectives(seed, in_lanes):
    check_batch(*generated(seed))
    assert bool(in_lanes) == (seed % 2 == 0)


def test_a_loop_in_an_algorithm_goes_to_jax_too(in_lanes):
    class Shrinking(js.Algorithm):
        def move(self, problem, state, draw):
            shrink = jax.vmap(lambda x: lax.while_loop(lambda y: y @ y > 1, lambda y: y / 2, x))
            x = shrink(problem.box.sample(draw, state.x.shape))
            fitness, ledger = js.evaluate(problem, state.ledger, x)
            return js.State(ledger, x, fitness)

    check_batch(Shrinking(population=4), BOWL)
    assert not in_lanes


TIMES = np.linspace(0, 3, 8, dtype=np.float32)


def swing(x):
    term = diffrax.ODETerm(lambda t, y, p: jnp.stack([y[1], -p[0] * y[0] - p[1] * y[1]]))
    return diffrax.diffeqsolve(
        term,
        diffrax.Bosh3(),
        0.0,
        3.0,
        0.1,
        jnp.array([1.0, 0.0]),
        x,
        saveat=diffrax.SaveAt(ts=TIMES),
        stepsize_controller=diffrax.PIDController(1e-4, 1e-6),
    ).ys[:, 0]


@pytest.mark.full
def test_a_fit_of_an_ode_with_adaptive_steps():
    data = jax.jit(swing)(jnp.array([4.0, 0.5]))

    def fit():
        return js.Problem(lambda x: jnp.sum((swing(x) - data) ** 2), [0.1, 0], [9, 3])

    batch = check_batch(js.PSO(population=8), fit(), steps=15)
    assert_allclose(np.median(batch.x, 0), [4, 0.5], rtol=0.05)
    problem, batch_keys = fit(), keys(32)
    with compilations() as compiled:
        again = js.run_many(js.PSO(population=8), problem, batch_keys, steps=15, block=32)
    assert_array_equal(again.value, batch.value)
    assert not compiled


def test_random_keys_as_args():
    problem = BOWL.replace(f=lambda x, key: bowl(x - jax.random.normal(key, (4,))), args=KEY)
    wanted = jax.vmap(lambda key: js.run(js.PSO(), problem.replace(args=key), key, steps=9))(
        keys(3)
    )
    assert_allclose(
        js.run_many(js.PSO(), problem, keys(3), args=keys(3), steps=9).x, wanted.x, 1e-4
    )
