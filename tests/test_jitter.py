"""Values with fewer good digits than their type: from float32 models, solvers and printed files."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, keys, median
from jax import lax
from scipy.optimize import rosen

import jaxswarm as js

pytestmark = pytest.mark.usefixtures("x64", "lenient")

TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]


def valley(x):
    return 1 + jnp.sum(np.logspace(0, 3, 10) * (TURN @ (x - 1)) ** 2)


def banana(a, b):
    return 100 * (b - a**2) ** 2 + (1 - a) ** 2


def from_a_solver(x):
    return valley(x) * (1 + 1e-6 * jnp.sin(1e12 * x @ np.linspace(1, 2, 10)))


def one_of(*functions, dim=10, box=(-3, 3)):
    """Problems that share one compiled program."""
    problem = js.Problem(lambda x, n: lax.switch(n, functions, x), *box, dim=dim, args=np.int32(0))
    return [problem.replace(args=np.int32(n)) for n in range(len(functions))]


@pytest.mark.slow
def test_a_descent_gets_close_to_the_last_good_digit():
    in_float32, solved, printed = one_of(
        lambda x: lax.reduce_precision(valley(x), 8, 23),
        from_a_solver,
        lambda x: jnp.round(valley(x), 4),
    )
    for problem, error in ((in_float32, 1e-5), (solved, 0.01), (printed, 0.01)):
        assert median(js.QuasiNewton(), problem, runs=256, max_evals=1000) < 1 + error


@pytest.mark.slow
def test_few_descents_stall_on_a_value_that_jittered_low():
    problem = js.Problem(from_a_solver, -3, 3, dim=10)
    values = js.run_many(js.QuasiNewton(), problem, keys(256), max_evals=1000).value
    assert np.quantile(values, 0.8) < 1.01


@pytest.mark.slow
def test_idle_coordinates_and_sharp_features_are_no_jitter():
    for problem in one_of(
        lambda x: 5 + banana(x[-2], x[-1]),
        lambda x: 5 + jnp.log1p(100 * x[:2] @ x[:2]),
        lambda x: 5 + jnp.cosh(3 * x[0] - 1) - 1,
    ):
        values = js.run_many(js.QuasiNewton(), problem, keys(32), max_evals=1000).value
        assert np.quantile(values, 0.9) < 5 + 1e-11


@pytest.mark.slow
def test_a_descent_on_a_plateau_still_ends():
    for problem in one_of(lambda x: 0 * x[0], lambda x: 1 + 0 * x[0], dim=3):
        result = js.run(js.QuasiNewton(), problem, KEY, max_evals=1000)
        assert result.status == js.Status.CONVERGED and result.evals < 150


@pytest.mark.full
def test_minimize_follows_a_valley_whose_values_have_six_digits():
    def printed(x):
        return float(f"{1 + rosen(x):.6g}")

    found = [js.minimize(printed, [(-2, 2)] * 4, rng=n, max_evals=800).fun for n in range(9)]
    assert np.median(found) < 1.005
