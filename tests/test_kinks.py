"""Minima at a kink, where a descent stalls and `Auto` leaves the rest to CMA-ES."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import keys

import jaxswarm as js
from benchmarks.robust_fits import ABSOLUTE, LARGEST, QUANTILE, RobustFit
from jaxswarm.algorithms.combinators import laps
from jaxswarm.algorithms.combinators.homing import Homing

DIM = 10
FIT = RobustFit(DIM, seed=3)


def fits(kind, lower=-5, upper=5, **options):
    """The median relative error of five runs, and the runs."""
    problem = js.Problem(FIT.loss, lower, upper, dim=DIM, args=kind)
    results = [js.run(js.Auto(), problem, key, **options) for key in keys(5)]
    return np.median([result.value for result in results]) / FIT.least_loss(kind) - 1, results


def test_an_attempt_that_lags_is_spared_at_a_kink_and_not_in_a_smooth_basin():
    algo = Homing(algo=js.CMAES(), patience=50, hopeless=5)

    def restarts(power):
        problem = js.Problem(lambda x, power: jnp.sum(x**2) ** power, -5, 5, dim=5, args=power)
        results = js.run_many(algo, problem, keys(9), x0=np.zeros(5), steps=100)
        return np.median(results.state.restarts)

    assert restarts(0.5) == 0 and restarts(1.0) > 0


@pytest.mark.full
@pytest.mark.parametrize("kind", [ABSOLUTE, QUANTILE, LARGEST])
def test_auto_finishes_a_robust_fit(kind, x64):
    error, results = fits(kind, max_evals=30_000)
    assert abs(error) < 1e-9 and all(result.evals == 30_000 for result in results)


@pytest.mark.full
def test_auto_finishes_one_with_open_bounds_and_a_budget_in_steps(x64):
    error, results = fits(LARGEST, None, None, x0=np.zeros(DIM), scale=2, steps=2500)
    assert abs(error) < 1e-8 and all(result.steps == 2500 for result in results)


@pytest.mark.full
@pytest.mark.parametrize("kind", [ABSOLUTE, QUANTILE])
def test_tol_ends_a_robust_fit_long_before_its_budget(kind, x64):
    error, results = fits(kind, max_evals=100_000, tol=1e-8)
    assert abs(error) < 1e-8 and np.median([result.evals for result in results]) < 55_000


@pytest.mark.full
def test_tol_ends_the_search_at_a_kink_whose_value_is_zero(x64):
    problem = js.problems.shifted(js.problems.ackley(5), jax.random.key(1))
    results = [js.run(js.Auto(), problem, key, max_evals=50_000, tol=1e-8) for key in keys(5)]
    assert np.median([result.value for result in results]) < 1e-10
    assert np.median([result.evals for result in results]) < 25_000


@pytest.mark.full
def test_a_run_that_is_paused_beyond_the_end_of_a_lap_goes_on_alike(x64, tmp_path):
    algo, problem = js.Auto(), js.Problem(FIT.loss, -5, 5, dim=DIM, args=LARGEST)
    for key in keys(8):  # some runs have finished their kink by then
        paused = js.run(algo, problem, key, max_evals=30_000, pause_after=735)
        if paused.state.running == laps.SMALL:
            break
    # The lap's own part ends at 10,000 evaluations.
    assert paused.evals > 11_000 and paused.state.running == laps.SMALL
    js.save(tmp_path / "paused.npz", paused.state)
    resumed = js.resume(algo, problem, js.load(tmp_path / "paused.npz", paused.state))
    np.testing.assert_array_equal(resumed.x, js.run(algo, problem, key, max_evals=30_000).x)
