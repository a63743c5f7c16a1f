"""Fits in boxes that are far wider than their parameters: most of such a box is a plateau."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOWL, KEY, keys
from scipy.optimize import LinearConstraint, minimize

import jaxswarm as js
from jaxswarm.algorithms.combinators.descents import Descents
from jaxswarm.algorithms.combinators.laps import DESCENTS


def misfit(model, true, times):
    """Relative to that of the model 0."""

    def f(b):
        t, wanted = (jnp.asarray(a, b.dtype) for a in (times, model(np, true, times)))
        return jnp.sum((model(jnp, b, t) - wanted) ** 2) / jnp.sum(wanted**2)

    return f


def viscosity(m, b, t):
    return b[0] * m.exp(b[1] / (t + b[2]))


def decay(m, b, t):
    return b[0] * m.exp(-b[1] * t) + b[2]


def power(m, b, t):
    return b[0] * (t + b[2]) ** b[1]


@pytest.mark.parametrize(
    ("dtype", "factor", "goal"), [(np.float64, 1e-9, 1e-20), (np.float32, 1e-4, 1e-9)]
)
@pytest.mark.parametrize("side", [1, -1])
def test_a_tiny_factor_next_to_its_wall_keeps_its_ties_to_the_others(
    dtype, factor, goal, side, x64
):
    f = misfit(viscosity, [side * factor, 600, 80], np.linspace(20, 120, 20))
    problem = js.Problem(f, *np.array([[min(side, 0), 0, 0], [max(side, 0), 2000, 300]], dtype))
    starts = np.array([[side * factor * share, 1000, 120] for share in np.geomspace(0.1, 1, 7)])
    found = [
        js.run(js.QuasiNewton(), problem, KEY, x0=x0, max_evals=1200).value
        for x0 in starts.astype(dtype)
    ]
    assert np.median(found) < goal


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "upper", "evals"),
    [
        (misfit(decay, [500, 0.03, 2], np.linspace(100, 200, 20)), [1e5, 10, 100], 1500),
        (misfit(power, [0.01, 3.2, 25], np.linspace(1, 80, 25)), [50, 10, 1e4], 3000),
    ],
    ids=["leaves a plateau", "follows a long valley"],
)
def test_on_a_small_budget_autos_opening(f, upper, evals, x64):
    problem = js.Problem(f, 0, np.array(upper))
    found = [js.run(js.Auto(), problem, key, max_evals=evals).value for key in keys(31)]
    assert np.median(found) < 1e-14


def evals_of_the_opening(problem, key, budget):
    result = js.run(js.Auto(), problem, key, max_evals=budget, pause_after=1)
    while result.state.running == DESCENTS and result.status == js.Status.PAUSED:
        result = js.resume(js.Auto(), problem, result.state, pause_after=1)
    return int(result.evals)


@pytest.mark.slow
def test_a_coordinate_without_effect_keeps_auto_in_its_opening_only_for_a_while(x64):
    problem = js.Problem(lambda x: jnp.sum(x[1:] ** 2 - jnp.cos(9 * x[1:])), -5, 4, dim=4)
    assert 150 < evals_of_the_opening(problem, KEY, 600) < 400


@pytest.mark.slow
def test_an_exact_minimum_is_no_plateau():
    assert np.median([evals_of_the_opening(BOWL, key, 10_000) for key in keys(5)]) < 500


TIMES = np.linspace(0, 10, 50)


def decay_misfit(b):
    """Relative to the data, whose ripple no decay can follow."""
    data = decay(np, [3, 1.3, 0.5], TIMES) + np.sin(9 * TIMES) / 50
    t, data = jnp.asarray([TIMES, data], b.dtype)
    return jnp.sum((decay(jnp, b, t) - data) ** 2) / jnp.sum(data**2)


LEAST_MISFIT = 1e-3  # the ripple leaves a fifth of that, and the plateau 200 times as much
BOXES = {
    "a rate": ([0, 0, -10], [100, 1e4, 10]),
    "all three": ([0, 0, 0], [1e6, 1e6, 1e6]),
    "both signs": ([-1e3, -1e3, -1e3], [1e3, 1e3, 1e3]),
}


@pytest.mark.full
@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        (np.float64, {}),
        (np.float32, {}),
        (np.float64, {"constraints": lambda b: b[2] - b[0]}),
        (np.float64, {"repair": lambda b: b.at[2].min(b[0])}),
    ],
    ids=["float64", "float32", "constrained", "repaired"],
)
def test_tol_does_not_end_a_fit_on_its_plateau(box, dtype, options, x64):
    problem = js.Problem(decay_misfit, *np.array(BOXES[box], dtype), **options)
    results = [js.run(js.Auto(), problem, key, max_evals=30_000, tol=1e-4) for key in keys(20)]
    assert sum(float(result.value) < LEAST_MISFIT for result in results) >= 19
    if dtype == np.float64:
        assert np.median([result.evals for result in results]) < 15_000


@pytest.mark.slow
def test_minimize_fits_two_rates_in_a_given_order():
    def f(b):
        fast, slow = np.exp(-np.outer(b[2:], TIMES))
        return np.sum(
            (b[0] * fast + b[1] * slow - 3 * np.exp(-2.5 * TIMES) - np.exp(-TIMES / 4)) ** 2
        )

    ordered = LinearConstraint([0, 0, 1, -1], 0, np.inf)
    box = [(0, 100)] * 2 + [(0, 1e4)] * 2
    found = [js.minimize(f, box, constraints=ordered, rng=seed).fun for seed in range(3)]
    assert max(found) < 1e-10


@pytest.mark.full
def test_a_small_budget_is_enough_to_leave_a_plateau(x64):
    problem = js.Problem(decay_misfit, *np.array(BOXES["a rate"], float))
    found = [js.run(js.Auto(), problem, key, max_evals=450).value for key in keys(31)]
    assert np.median(found) < LEAST_MISFIT


@pytest.mark.full
@pytest.mark.parametrize("constraints", [None, lambda b: b[0] - 50], ids=["free", "constrained"])
def test_a_likelihood_that_overflows_nearly_everywhere_is_fitted(constraints, x64):
    random = np.random.default_rng(0)
    features = random.normal(size=(200, 8))
    labels = 1.0 * (features @ random.normal(size=8) > random.logistic(size=200))

    def loss(b):
        chance = 1 / (1 + jnp.exp(-features @ b))
        return -jnp.mean(labels * jnp.log(chance) + (1 - labels) * jnp.log(1 - chance))

    least = minimize(loss, np.zeros(8), jac=jax.grad(loss)).fun
    problem = js.Problem(loss, -100, 100, dim=8, constraints=constraints)
    found = [js.run(js.Auto(), problem, key, max_evals=2400).value for key in keys(15)]
    assert np.median(found) < least + 1e-6


@pytest.mark.full
def test_a_descent_that_a_repair_blinds_is_followed_by_one_just_past_the_repair(x64):
    """Coordinates above the first have no effect, and their best places are just below it."""
    best = 1000 - np.arange(8) / 4
    problem = js.Problem(
        lambda x: jnp.sum((x - best) ** 2), 0, 2000, dim=8, repair=lambda x: jnp.minimum(x, x[0])
    )
    algo, x0 = Descents(algo=js.QuasiNewton()), np.array([990.0] + [1800] * 7)
    found = [js.run(algo, problem, key, x0=x0, max_evals=800).value for key in keys(15)]
    assert np.median(found) < 1e-6


@pytest.mark.slow
def test_many_runs_with_a_repair_leave_a_plateau():
    bounds = np.array(BOXES["a rate"], np.float32)
    problem = js.Problem(decay_misfit, *bounds, repair=lambda b: b.at[2].min(b[0]))
    found = js.run_many(js.Auto(), problem, keys(16), max_evals=6000).value
    assert np.median(found) < LEAST_MISFIT


@pytest.mark.full
def test_starts_near_zero_do_not_confirm_a_valley_where_only_a_product_matters(x64):
    f = misfit(lambda m, b, t: b[0] * m.sin(b[1] * t), [0.5, 41], np.linspace(0, 3, 200))
    problem = js.Problem(lambda b: f(b) + 1e-3, 0, np.array([1e3, 60]))
    results = [js.run(js.Auto(), problem, key, max_evals=20_000, tol=1e-8) for key in keys(100)]
    assert sum(float(result.value) > 0.01 for result in results) <= 3


@pytest.mark.full
def test_a_coordinate_without_effect_proves_a_plateau_and_twin_minima_do_not(x64):
    """Only a plateau draws starts towards the centre of this box."""

    def share_with_proof(weights):
        problem = js.Problem(lambda x, w: 1 + w @ (x**2 - 4) ** 2, -5, 5, dim=2, args=weights)
        algo = Descents(algo=js.QuasiNewton())
        results = [js.run(algo, problem, key, max_evals=2000) for key in keys(16)]
        return np.mean([result.state.plateau.is_proven for result in results])

    assert share_with_proof(np.array([1.0, 0])) == 1
    assert share_with_proof(np.array([1.0, 1])) == 0
