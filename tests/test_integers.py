"""`Auto` and its stages, where coordinates are whole numbers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOWL, KEY, keys

import jaxswarm as js
from benchmarks import integers
from benchmarks.stopping import solved
from jaxswarm.algorithms.combinators import laps
from jaxswarm.algorithms.local.axes import Axes

GOAL = np.array([3, -4, 0, 5, -1, 2, -5, 1], np.float32)


@pytest.mark.parametrize("log", [False, pytest.param(True, marks=pytest.mark.full)])
def test_the_search_along_the_axes_tries_each_whole_number_once(log):
    def f(x):
        return jnp.sum(jnp.abs(x - 6 - GOAL) + 3 * ((x - GOAL) % 2))

    problem = js.Problem(f, 1, 11, dim=8, integer=True, log=log)
    results = js.run_many(Axes(), problem, keys(8))
    assert np.all(np.asarray(results.x) == GOAL + 6) and np.all(results.evals <= 11 * 8 + 11)


@pytest.mark.full
def test_auto_solves_a_narrow_valley_and_a_knapsack_on_a_grid():
    random = np.random.default_rng(0)
    turn, weights = np.linalg.qr(random.normal(size=(8, 8)))[0], np.geomspace(1, 1000, 8)
    valley = js.Problem(lambda x: weights @ (turn @ (x - GOAL)) ** 2, -6, 6, dim=8, integer=True)
    assert np.median([js.run(js.Auto(), valley, key, max_evals=8000).value for key in keys(9)]) == 0

    worth, sizes = random.integers(10, 100, 30), random.integers(5, 50, 30)
    most = np.zeros(301)  # for each capacity
    for gain, size in zip(worth, sizes, strict=True):
        most[size:] = np.maximum(most[size:], most[:-size] + gain)
    worth, sizes = np.float32([worth, sizes])
    options = {"dim": 30, "integer": True, "maximize": True}
    sack = js.Problem(lambda x: worth @ x, 0, 1, constraints=lambda x: sizes @ x - 300, **options)
    found = [js.run(js.Auto(), sack, key, max_evals=30_000).value for key in keys(9)]
    assert np.median(found) == most[-1]


@pytest.mark.full
@pytest.mark.parametrize("tol", [None, 1e-8])
def test_on_a_grid_with_a_repair_no_descents_are_made_before_the_last_lap(tol):
    def restarts_early(state):
        return (state.stages[laps.DESCENTS].restarts > 0) & (state.stage != laps.ROUTE.laps[-1])

    options = {"history": 200, "record": restarts_early, "tol": tol}
    problem = BOWL.replace(integer=True, repair=jnp.sort)
    result = js.run(js.Auto(), problem, KEY, max_evals=8000, **options)
    assert result.value == 1 and not result.history.record.any()
    assert result.evals == 8000 or tol is not None


@pytest.mark.full
@pytest.mark.parametrize(
    ("name", "most_calls"),
    [
        ("linear fit, 4 integers of 8", 4000),
        ("linear fit, 12 integers up to 1,000", 6000),
        ("quadratic in 16 bits", 2500),
        ("knapsack of 20 items", 2500),
    ],
)
def test_minimize_stops_soon_at_the_minimum_with_integers(name, most_calls):
    task = integers.tasks()[name]
    hits, calls = np.median([solved(js.minimize, task, seed) for seed in range(15)], 0)
    assert hits == 1 and calls < most_calls


@pytest.mark.full
def test_points_that_round_alike_are_one_place_for_tol():
    problem = js.Problem(lambda x: jnp.sum((x - GOAL[:4]) ** 2), -9, 9, dim=4, integer=True)
    results = js.run_many(js.Auto(), problem, keys(5), max_evals=40_000, tol=1e-6)
    assert np.all(results.value == 0) and np.median(results.evals) < 2000


@pytest.mark.full
def test_with_tol_a_round_of_lshade_ends_once_it_has_settled():
    def curved(x):
        return 1 + jnp.sum(100 * (x[1:] / 4 - (x[:-1] / 4) ** 2) ** 2 + (1 - x[:-1] / 4) ** 2)

    problem = js.Problem(curved, -20, 20, dim=6, integer=True)
    results = js.run_many(js.Auto(), problem, keys(15), max_evals=60_000, tol=1e-6)
    assert np.median(results.value) == 1 and np.median(results.evals) < 50_000


@pytest.mark.full
def test_a_mask_that_marks_nothing_leaves_autos_budget_as_it_is():
    def late_laps(integer):
        init = jax.jit(lambda problem: js.Auto().init(problem, KEY, max_evals=4000))
        return int(np.sum(~init(BOWL.replace(integer=integer)).is_idle))

    assert late_laps(None) == late_laps([False] * 4) < late_laps([True] + [False] * 3)
