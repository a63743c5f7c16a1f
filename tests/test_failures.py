"""Objectives that fail, by NaN or a penalty: in most of the box, here and there, or at an edge."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, keys, median

import jaxswarm as js

DIM, PENALTY = 5, 1e10
CENTRE, WEIGHTS = np.array([-2.5, 1, 3, -1, 2]), np.geomspace(1, 100, DIM)
SEARCHES = {
    "quasinewton": js.QuasiNewton(),
    "cmaes": js.CMAES(),
    "restarts": js.restart(js.CMAES()),
    "auto": js.Auto(),
}


def searches(*names):
    slow = {"auto": pytest.mark.slow, "restarts": pytest.mark.slow}
    return [pytest.param(SEARCHES[name], id=name, marks=slow.get(name, ())) for name in names]


def offset(x):
    return x - CENTRE.astype(x.dtype)


def bowl(x):
    return jnp.sum(WEIGHTS.astype(x.dtype) * offset(x) ** 2)


def in_a_cube(x, args):
    share, otherwise = args
    half = 5 * share ** (1 / DIM)
    return jnp.where(jnp.abs(offset(x) + half / 2).max() < half, bowl(x), otherwise)


def cube(share, otherwise=np.nan, **options):
    """`f` has values in this share of the box."""
    return js.Problem(in_a_cube, -5, 5, dim=DIM, args=(share, otherwise), **options)


def fails_by_chance(x, args):
    share, otherwise = args
    bits = jax.lax.bitcast_convert_type(x, jnp.uint32).sum(dtype=jnp.uint32)
    fails = jax.random.uniform(jax.random.fold_in(KEY, bits), dtype=x.dtype) < share
    return jnp.where(fails, otherwise, bowl(x))


def reached(algo, problem, goal, runs=16, **options):
    """The share of the runs."""
    return np.mean(js.run_many(algo, problem, keys(runs), **options).value < goal)


@pytest.mark.parametrize("algo", searches(*SEARCHES))
def test_a_search_finds_and_finishes_the_small_part_of_the_box_that_has_values(algo):
    assert reached(algo, cube(1e-3), 1e-6, max_evals=12_000) > 0.7


@pytest.mark.parametrize("algo", searches("quasinewton", "auto"))
def test_a_penalty_in_most_of_the_box_holds_no_descent_up(algo):
    assert median(algo, cube(0.05, PENALTY), runs=16, max_evals=300) < 1e-6


@pytest.mark.parametrize(
    "options",
    [{"constraints": lambda x, args: x[0] - x[1]}, {"integer": [False] + [True] * 4}],
    ids=["constraints", "integers"],
)
@pytest.mark.slow
def test_auto_finds_the_part_that_has_values_on_other_kinds_of_problem(options):
    assert reached(js.Auto(), cube(1e-3, **options), 1e-4, runs=8, max_evals=12_000) > 0.7


def test_a_descent_from_an_x0_without_a_value_finds_one():
    result = js.run(js.QuasiNewton(), cube(0.01), KEY, x0=[4.9] * DIM, max_evals=3000)
    assert result.value < 1e-6


@pytest.mark.parametrize(("share", "otherwise"), [(0.1, PENALTY), (0.3, np.nan)])
def test_failures_here_and_there_do_not_end_a_descent(share, otherwise, x64):
    problem = js.Problem(fails_by_chance, -5, 5, dim=DIM, args=(share, otherwise))
    assert reached(js.QuasiNewton(), problem, 1e-8, max_evals=2000) > 0.7


def test_a_steep_function_is_not_taken_for_a_penalty(x64):
    problem = js.Problem(lambda x: jnp.cosh(8 * offset(x)).sum() - DIM, -5, 5, dim=DIM)
    assert median(js.QuasiNewton(), problem, max_evals=3000) < 1e-8


@pytest.mark.parametrize("algo", searches("cmaes", "auto"))
def test_tol_is_met_at_a_minimum_on_the_edge_of_the_values(algo, x64):
    least = 1 / (1 / WEIGHTS).sum()
    problem = js.Problem(
        lambda x: jnp.where(offset(x).sum() <= -1, bowl(x), jnp.nan), -5, 5, dim=DIM
    )
    results = js.run_many(algo, problem, keys(8), tol=1e-8, max_evals=100_000)
    assert np.median(results.value) < least * (1 + 1e-6)
    assert np.median(results.evals) < 20_000


@pytest.mark.parametrize("algo", searches("quasinewton", "cmaes"))
def test_a_search_that_never_sees_a_value_says_so(algo):
    result = js.run(algo, cube(0.0), KEY, max_evals=2000)
    assert result.status == js.Status.FAILED
    assert result.evals <= 2000


@pytest.mark.parametrize("algo", searches("quasinewton", "cmaes"))
def test_a_search_on_a_constant_ends_soon(algo):
    result = js.run(algo, cube(0.0, 3.0), KEY, max_evals=20_000)
    assert (result.value, result.status) == (3, js.Status.CONVERGED)
    assert result.evals < 300


@pytest.mark.slow
def test_minimize_finds_the_part_in_which_a_numpy_model_works():
    def f(x):
        inside = np.abs(x - CENTRE + 0.5).max() < 1
        return 1 + WEIGHTS @ (x - CENTRE) ** 2 if inside else np.nan

    values = [js.minimize(f, [(-5, 5)] * DIM, rng=seed).fun for seed in range(3)]
    assert np.median(values) == pytest.approx(1, abs=1e-6)
