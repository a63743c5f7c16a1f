"""Holonic PSO has real groups, and its adaptive form has real phases."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, keys, states, steered, twin_draws
from numpy.testing import assert_allclose, assert_array_equal

import jaxswarm as js
from jaxswarm.operators import grouping

pytestmark = pytest.mark.usefixtures("lenient")
RUGGED = js.problems.rastrigin(6)


def test_holonic_weights_its_three_levels():
    s, v, twin = steered(js.HolonicPSO.paper(inertia=0, speed_limit=None))
    values, group = np.asarray(s.p_fitness.value), np.asarray(s.group)
    leaders = s.p[np.where(group[:, None] == group, values, np.inf).argmin(1)]
    (r1, r2), r3 = twin.pair(v.shape), twin.like(v)
    wanted = r1 * (s.p - s.x) + r2 * (leaders - s.x) / 2 + r3 * (s.ledger.best_x - s.x) / 3
    assert_allclose(v, 1.3667 * wanted, atol=1e-4)


def test_holonic_regroups_on_its_period_and_once_at_the_switch():
    s = states(js.HolonicPSO(population=20, period=10, accurate_grouping="cluster"), RUGGED, 54)
    assert_array_equal(1 + np.flatnonzero(np.diff(s.group, axis=0).any(1)), [10, 20, 30, 40, 44])
    assert_array_equal(s.accurate, np.arange(55) >= 44)


def test_clusters_are_the_clumps_and_entropy_groups_span_them():
    rng, clump = np.random.default_rng(0), np.arange(100) % 5
    x = jnp.asarray(10 * rng.normal(size=(5, 30))[clump] + rng.normal(size=(100, 30)), float)
    near, far = (
        np.asarray(grouping.even(twin_draws()[0], x, 5, r)) for r in ("cluster", "entropy")
    )
    assert [len(set(clump[near == group])) for group in range(5)] == [1] * 5
    assert min(len(set(clump[far == group])) for group in range(5)) > 1
    assert_array_equal([np.bincount(near), np.bincount(far)], 20)


@pytest.mark.parametrize("rule", ["cluster", "entropy"])
def test_the_groups_of_a_real_swarm_are_even(rule):
    state = js.HolonicPSO.paper(extensive_grouping=rule).init(js.problems.sphere(30), KEY)
    assert_array_equal(np.bincount(state.group), [20] * 5)


def phases(algo, problem, steps):
    def record(state):
        return state.accurate, state.settling

    results = js.run_many(algo, problem, keys(8), steps=steps, history=steps, record=record)
    return results, *map(np.asarray, results.history.record)


@pytest.mark.full
def test_ahpso_spends_a_real_share_in_each_phase_and_ends_by_itself():
    results, accurate, _ = phases(js.AHPSO.paper(), js.problems.rastrigin(30), 4000)
    steps = np.asarray(results.steps)
    assert 0.15 < np.median(accurate.argmax(1) / steps) < 0.85
    assert np.median(np.abs(np.diff(accurate.astype(int))).sum(1)) <= 3
    assert np.median(steps) < 3600


@pytest.mark.slow
def test_every_ahpso_transition_occurs():
    results, accurate, settling = phases(
        js.AHPSO(population=30, period=10, gathered=1), RUGGED, 2000
    )
    turns = np.diff(accurate.astype(int))
    assert (turns == 1).any(1).all() and (turns == -1).any() and settling.any()
    assert accurate[settling].all()
    converged = np.asarray(results.status == js.Status.CONVERGED)
    assert converged.any() and (results.steps[converged] < 2000).all()
    # Each has become a point, or lies where `f` is level within rounding.
    spreads = np.ptp(np.asarray(results.state.x)[converged], axis=1).max(1)
    values = np.asarray(results.state.fitness.value)[converged]
    is_level = np.ptp(values, axis=1) <= 1e-6 * values.min(1)
    assert ((spreads < 1e-5) | is_level).all() and np.median(spreads) < 1e-4
    # A minimum rises by 190 d^2 or more, so values that are level leave it only so much room.
    assert (spreads < 1e-5 + 2 * np.sqrt(1e-6 * values.min(1) / 190)).all()


@pytest.mark.slow
def test_ahpso_ends_as_a_point_where_rounding_hides_nothing(x64):
    algo = js.AHPSO(population=30, period=10, gathered=1)
    results = js.run_many(algo, js.problems.rastrigin(6), keys(8), steps=2000)
    converged = np.asarray(results.status == js.Status.CONVERGED)
    assert converged.any() and results.state.x.dtype == np.float64
    assert np.ptp(np.asarray(results.state.x)[converged], axis=1).max() < 1e-6
