"""Constraints and integers."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOWL, KEY, bowl, cases, keys
from numpy.testing import assert_allclose, assert_array_equal

import jaxswarm as js


def scaled_bowl(x, scale):
    return scale * bowl(x)


MIXED = js.Problem(
    scaled_bowl,
    [-5, -5, 1.3],
    [5, 5, 4.2],
    args=1.0,
    constraints=lambda x, scale: x[0] + x[1] - 1,
    integer=[False, False, True],
)


@pytest.mark.slow
@pytest.mark.parametrize("name", cases(quick=("pso", "gsa", "lshade")))
def test_every_algorithm_obeys_both_whatever_the_scale(name):
    cls = js.ALGORITHMS[name]
    result, huge = (
        js.run(cls(), MIXED.replace(args=s), KEY, max_evals=5000) for s in (1.0, 2.0**60)
    )
    for one in (result, huge):
        assert one.violation == 0 and one.x[0] + one.x[1] <= 1 + 1e-6 and one.x[2] == 2
        # CPSO moves one coordinate at a time, so it cannot slide along a slanted limit.
        assert bowl(one.x) < 2.25 * 1.2 or cls is js.CPSO


@pytest.mark.slow
def test_equalities_hold_within_the_tolerance():
    result = js.run(js.LSHADE(), BOWL.replace(equalities=lambda x: x.sum() - 2), KEY)
    assert abs(result.x.sum() - 2) <= 1.01e-4
    assert_allclose(result.x, 0.5, atol=0.02)


def test_without_a_feasible_point_the_least_violation_wins():
    result = js.run(js.PSO(), BOWL.replace(constraints=lambda x: 7 - x), KEY, target=1e9)
    assert result.status == js.Status.INFEASIBLE and result.steps == 1000
    assert result.violation == pytest.approx(8, abs=1e-2)


def test_a_nan_constraint_is_never_feasible():
    problem = BOWL.replace(constraints=lambda x: jnp.where(x[0] > 0, jnp.nan, -1.0))
    assert js.run(js.PSO(), problem, KEY).x[0] <= 0


def test_the_end_values_are_as_likely_as_the_others():
    problem = js.Problem(lambda x: x[0], 0.5, 4, dim=1, integer=True)
    values = js.PSO(population=20_000).init(problem, KEY).fitness.value
    levels, counts = np.unique(values, return_counts=True)
    assert_array_equal(levels, [1, 2, 3, 4])
    assert_allclose(counts / 20_000, 0.25, atol=0.015)


@pytest.mark.full
def test_auto_solves_a_mixed_design_problem():
    problem = js.problems.pressure_vessel()
    results = js.run_many(js.Auto(), problem, keys(10), max_evals=40_000)
    assert np.median(results.value) == pytest.approx(problem.optimum, rel=0.01)
