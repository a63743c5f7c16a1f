"""Whole numbers that constraints tie together."""

from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, keys

import jaxswarm as js
from benchmarks import tied_integers
from benchmarks.stopping import solved
from jaxswarm.algorithms.local import grid_inside, lattice
from jaxswarm.algorithms.local.grid import GridDescent
from jaxswarm.algorithms.local.tabu import Lattice
from jaxswarm.core.quadratic import Slopes
from jaxswarm.core.random import Draw

SEED = np.uint32([1, 2])
VARIANCES = np.float32([1, 4, 9, 16, 25, 36])
BEST_SIZES = 10 * np.sqrt(VARIANCES)  # of a survey's 210 samples, by Neyman's rule


def linear(slope, rows, room, least, most, is_whole=True):
    """`rows @ step <= room`, with the spare columns of a real model."""
    dim, spare = len(slope), 48 - len(rows)
    excess = np.r_[-np.asarray(room), np.full(spare, -np.inf)]
    parts = np.zeros((dim, dim)), slope, excess, np.r_[rows, np.zeros((spare, dim))]
    hessian, slope, excess, jacobian = map(np.float32, parts)
    least, most = (np.full(dim, wall, np.float32) for wall in (least, most))
    return Lattice(hessian, slope, Slopes(excess, jacobian), least, most, np.full(dim, is_whole))


@jax.jit
def best_new_step(model, tried):
    with jax.numpy_rank_promotion("allow"):
        return lattice.best_new_step(model, tried, np.False_, Draw(SEED, np.float32))


def survey(**options):
    options = {"equalities": lambda x: x.sum() - 210, "lower": 1, "upper": 200} | options
    return js.Problem(
        lambda x: (VARIANCES.astype(x.dtype) / x).sum(), dim=6, integer=True, **options
    )


def test_the_model_is_solved_as_by_trying_every_step_and_a_tried_step_is_not_given_again():
    every, are_best = np.float32(list(product((0, 1), repeat=12))), []
    for seed in range(20):
        random = np.random.default_rng(seed)
        slope, rows = -random.integers(10, 100, 12), random.integers(10, 100, (2, 12))
        model = linear(slope, rows, [250, 250], 0, 1)
        step = np.asarray(best_new_step(model, np.zeros((1, 12), np.float32)))
        other = np.asarray(best_new_step(model, step[None]))
        assert np.all(rows @ step <= 250) and np.any(other != step)
        are_best.append(slope @ step == (every[(every @ rows.T <= 250).all(1)] @ slope).min())
    assert sum(are_best) >= 16


def test_the_other_coordinates_make_up_for_a_whole_number_as_far_as_their_walls_allow():
    # 3 n + y = 10.5, and y is best at 3.6. That makes n 2.3, but n = 2 would need y = 4.5.
    model = linear([0, -3.6], [[3, 1], [-3, -1]], [10.501, -10.499], 0, 4, [True, False])
    model = model._replace(hessian=np.diag(np.float32([0, 1])))
    whole, other = best_new_step(model, np.zeros((1, 2), np.float32))
    assert whole == 3 and abs(other - 1.5) < 0.1  # a trial's repair sees to the rest


def test_probes_are_brought_onto_an_equality_and_still_show_the_slopes_along_it(lenient):
    slope, axes = np.float32([3, -1, 4, 1, -5, 9]), np.float32(np.r_[np.eye(6), -np.eye(6)])
    model = linear(0 * slope, [np.ones(6), -np.ones(6)], [1e-4, 1e-4], -5, 5)
    inside = jax.jit(lambda model: grid_inside.brought_inside(model, axes, slope, Draw(SEED, "f")))
    steps = np.asarray(inside(model))
    assert np.all(steps.sum(1) == 0) and np.all((steps * axes).sum(1) == 1)
    fitted = jax.jit(grid_inside.regressed)(model, steps, steps @ slope).slope
    assert np.allclose(np.diff(fitted), np.diff(slope), atol=0.1)


@pytest.mark.slow
def test_auto_shares_out_a_sum_of_whole_numbers_within_a_small_budget():
    results = js.run_many(js.Auto(), survey(), keys(5), max_evals=400)
    assert np.all(results.violation == 0) and np.all(np.median(results.x, 0) == BEST_SIZES)


@pytest.mark.full
@pytest.mark.parametrize(
    "options",
    [
        {"log": True},
        {"constraints_first": True},
        {"equalities": None, "constraints": lambda x: x.sum() - 210},
        {"upper": np.inf},
    ],
    ids=["log", "constraints first", "inequality", "open"],
)
def test_the_descent_asks_only_for_whole_numbers_in_the_box_and_counts_them(options):
    seen = []

    def f(x):
        seen.append(x)
        return np.sum(VARIANCES / x)

    problem, found = survey(host=True, remember=False, **options).replace(f=f), []
    for key in keys(5):
        seen.clear()
        result = js.run(GridDescent(), problem, key, steps=40, history=41, x0=np.full(6, 20))
        assert np.all(np.round(seen) == seen) and np.min(seen) >= 1
        assert np.diff(result.history.evals).max() <= GridDescent().most_evals_per_step(6)
        if problem.constraints_first:
            assert np.all(np.sum(seen, 1) == 210)
        else:
            assert len(seen) == result.evals
        found.append(result.x)
    assert np.all(np.median(found, 0) == BEST_SIZES)


@pytest.mark.full
def test_a_seed_of_a_batch_descends_as_it_does_alone(x64):
    many = js.run_many(GridDescent(), survey(), keys(3), max_evals=150)
    alone = js.run(GridDescent(), survey(), keys(3)[1], max_evals=150)
    assert np.all(many.x[1] == alone.x) and many.evals[1] == alone.evals <= 150


@pytest.mark.full
def test_probes_without_a_value_do_not_spoil_the_model():
    def f(x):
        return jnp.where(x[0] > BEST_SIZES[0], jnp.nan, (VARIANCES / x).sum())

    results = js.run_many(GridDescent(), survey().replace(f=f), keys(5), x0=[5, 5, 5, 5, 5, 185])
    assert np.all(np.median(results.x, 0) == BEST_SIZES)


@pytest.mark.full
def test_a_thinner_vessel_is_found_although_its_curved_volume_must_be_restored():
    with jax.enable_x64(True):
        second_best = [14, 7, 45.336, 140.26]
        results = js.run_many(GridDescent(), js.problems.pressure_vessel(), keys(5), x0=second_best)
        assert np.all(results.violation == 0) and np.median(results.value) < 6059.72


@pytest.mark.full
def test_a_sum_that_no_whole_numbers_have_is_reported_with_the_nearest():
    result = js.run(js.Auto(), survey(equalities=lambda x: x.sum() - 210.3), KEY, max_evals=600)
    assert result.status == js.Status.INFEASIBLE and result.x.sum() == 210


@pytest.mark.full
def test_coordinates_that_a_constraint_pins_to_their_walls_land_right_on_them(x64):
    def f(x):
        return jnp.sum((x - 0.7) ** 2)

    problem = js.Problem(f, 0, 1, dim=5, constraints=lambda x: x[:3].sum())
    results = js.run_many(js.QuasiNewton(), problem, keys(9))
    assert np.median(results.violation) == 0 and np.median(results.value) < 3 * 0.49 + 1e-6


@pytest.mark.full
@pytest.mark.parametrize("name", tied_integers.tasks())
def test_auto_reaches_the_minimum_within_300_evaluations_a_dimension(name):
    task = tied_integers.tasks()[name]
    limits = task.constraints

    def excess(x):
        sums = limits.fun(x) if hasattr(limits, "fun") else limits.A @ x
        return np.r_[limits.lb - sums, sums - limits.ub]

    with jax.enable_x64(True):
        options = {"integer": task.integrality, "constraints": excess, "host": True}
        problem = js.Problem(task.f, *np.transpose(task.bounds), remember=False, **options)
        results = js.run_many(js.Auto(), problem, keys(5), max_evals=300 * problem.dim)
        values = np.where(results.violation == 0, results.value, np.inf)
    assert np.median(values) <= task.minimum * (1 + 1e-6)


@pytest.mark.full
@pytest.mark.parametrize("name", ["assignment, 4 by 4", "one of 3 options for 6 items"])
def test_minimize_stops_soon_at_the_minimum(name):
    task = tied_integers.tasks()[name]
    hits, calls = np.median([solved(js.minimize, task, seed) for seed in range(5)], 0)
    assert hits == 1 and calls < 1000
