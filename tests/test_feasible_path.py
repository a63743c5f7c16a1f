"""Descents where `f` has a value only within the constraints, as in `minimize`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, bowl, keys, median
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog, rosen

import jaxswarm as js

HS71_MINIMUM = 17.01400  # Hock and Schittkowski's problem 71, with the equality's tolerance used
HS71_LIMITS = [
    NonlinearConstraint(lambda x: x.prod(0), 25, np.inf),
    NonlinearConstraint(lambda x: (x**2).sum(0), 40, 40),
]


def hs71(x):
    return x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]


def guarded_hs71():
    limits = {"constraints": lambda x: 25 - x.prod(), "equalities": lambda x: (x**2).sum() - 40}
    return js.Problem(hs71, 1, 5, dim=4, constraints_first=True, **limits)


def guarded_bowl(constraints):
    return js.Problem(bowl, -5, 5, dim=4, constraints=constraints, constraints_first=True)


def test_a_descent_slides_along_a_curved_constraint(x64):
    ball = guarded_bowl(lambda x: x @ x - 1)
    assert median(js.QuasiNewton(), ball, max_evals=400) == pytest.approx(4, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("is_double", "error"), [(False, 0.3), (True, 1e-4)])
def test_a_descent_finds_an_equality_and_follows_it(is_double, error):
    with jax.enable_x64(is_double):
        found = js.run_many(js.QuasiNewton(), guarded_hs71(), keys(32), max_evals=1000)
    values = np.where(np.asarray(found.violation) == 0, found.value, np.inf)
    assert np.median(values) == pytest.approx(HS71_MINIMUM, abs=error)


@pytest.mark.slow
def test_values_that_jitter_do_not_stop_it_far_from_the_optimum(x64):
    problem = guarded_hs71().replace(f=lambda x: hs71(x) * (1 + 1e-8 * jnp.sin(1e12 * x.sum())))
    found = median(js.QuasiNewton(), problem, runs=32, max_evals=1200)
    assert found == pytest.approx(HS71_MINIMUM, abs=1e-2)


@pytest.mark.slow
def test_a_start_on_the_edge_or_beyond_it(x64):
    plane = guarded_bowl(lambda x: x.sum() - 2)
    for start in ([2.0, 0, 0, 0], [5.0, 5, -3, -5], [5.0, 5, 5, 5]):
        found = js.run(js.QuasiNewton(population=1), plane, KEY, x0=start, max_evals=400)
        assert_allclose(found.x, 0.5, atol=1e-5)


@pytest.mark.slow
def test_a_python_f_is_asked_only_inside_and_gives_the_same(x64):
    calls, problem = [], guarded_hs71()
    host = problem.replace(f=lambda x: calls.append(x) or hs71(x), host=True)
    options = {"x0": [1.0, 5, 5, 1], "max_evals": 600}
    ours, wanted = (js.run(js.QuasiNewton(), one, KEY, **options) for one in (host, problem))
    assert_allclose([ours.value, wanted.value], HS71_MINIMUM, atol=1e-4)
    assert_allclose(ours.x, wanted.x, atol=1e-5)
    assert (np.prod(calls, 1) >= 25).all() and np.abs(np.square(calls).sum(1) - 40).max() <= 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("vectorized", [False, True])
def test_minimize_reports_success_at_the_optimum(vectorized):
    found = js.minimize(hs71, [(1, 5)] * 4, constraints=HS71_LIMITS, vectorized=vectorized, rng=0)
    assert found.success and found.maxcv == 0 and found.nfev < 3000
    assert found.fun == pytest.approx(HS71_MINIMUM, abs=1e-4)


@pytest.mark.full
def test_minimize_with_values_in_float32():
    options = {"constraints": HS71_LIMITS, "max_evals": 2000}
    found = [
        js.minimize(lambda x: hs71(x.astype(np.float32)), [(1, 5)] * 4, rng=seed, **options).fun
        for seed in range(5)
    ]
    assert np.median(found) == pytest.approx(HS71_MINIMUM, abs=1e-3)


@pytest.mark.full
def test_minimize_finds_the_corner_of_a_linear_program():
    rng = np.random.default_rng(0)
    needs, costs = rng.uniform(0.1, 1, (6, 8)), -rng.uniform(0.5, 1.5, 8)
    options = {"constraints": LinearConstraint(needs, -np.inf, 3), "max_evals": 800}
    found = js.minimize(lambda x: costs @ x, [(0, 5)] * 8, rng=0, **options)
    assert found.fun == pytest.approx(linprog(costs, needs, [3] * 6, bounds=(0, 5)).fun, abs=1e-7)


@pytest.mark.full
@pytest.mark.parametrize(
    ("lower", "upper", "wanted"),
    [(-np.inf, np.inf, 1), ([-np.inf, -1], [0.5, np.inf], 0.5), ([1.2, -np.inf], [1.5, 9], 1.2)],
)
def test_each_bound_of_a_constraint_may_be_infinite(lower, upper, wanted):
    limit = NonlinearConstraint(lambda x: x, lower, upper)
    found = js.minimize(rosen, [(-2, 2)] * 2, constraints=limit, max_evals=1000, rng=0)
    assert_allclose(found.x, [wanted, wanted**2], atol=1e-5)
    assert found.constr[0].shape == (2,) and found.maxcv == 0


@pytest.mark.slow
def test_a_constraint_that_has_no_value_in_places(x64):
    limits = {"constraints": lambda x: 1 - jnp.sqrt(x).prod(), "constraints_first": True}
    problem = js.Problem(jnp.sum, -2, 2, dim=2, **limits)
    assert median(js.QuasiNewton(population=16), problem) == pytest.approx(2, abs=1e-6)
