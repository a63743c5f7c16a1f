"""The leeway and the repair, by which any algorithm meets equalities."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, VARIED, bowl, cases, fitness, keys, median
from numpy.testing import assert_allclose, assert_array_equal

import jaxswarm as js
from jaxswarm.core import relaxing, strays
from jaxswarm.core.projection import projected
from jaxswarm.core.quadratic import Slopes
from jaxswarm.core.situating import situated

ON_A_SPHERE = js.Problem(lambda x: -(6**3) * x.prod(), 0, 1, dim=6, equalities=lambda x: x @ x - 1)


@pytest.mark.slow
@pytest.mark.parametrize("name", cases(VARIED, quick=("lshade",)))
def test_a_curved_equality_is_relaxed_and_repaired(name):
    results = js.run_many(js.ALGORITHMS[name](), ON_A_SPHERE, keys(6), max_evals=30_000)
    assert np.median(results.violation) == 0 and (results.evals <= 30_000).all()
    assert (results.state.fitness.violation >= 0).all()
    wanted = {"lshade": -0.999, "cmaes": -0.999, "auto": -0.999, "openes": -0.3}.get(name, -0.8)
    assert np.median(results.value) < wanted


@pytest.mark.full
def test_without_relaxing_it_is_stuck_and_with_it_every_call_is_counted():
    assert median(js.LSHADE(), ON_A_SPHERE.replace(relax=False), 6, max_evals=30_000) > -0.9
    calls = []
    python = ON_A_SPHERE.replace(equalities=lambda x: calls.append(x) or x @ x - 1, host=True)
    wanted = js.run(js.DE(), python, KEY, max_evals=500)
    assert len(calls) == wanted.evals == 500
    search = js.Search(js.DE(), js.Problem(None, 0, 1, dim=6), KEY, max_evals=500)
    while not search.done:
        rows = search.ask()
        search.tell([*map(python, rows)], equalities=[x @ x - 1 for x in rows])
    assert_array_equal(search.result.x, wanted.x)


def test_an_excused_violation_counts_as_none():
    strict = fitness([1, 2, 0], [0.1, 0, 0.5])
    assert strict.order().tolist() == [1, 0, 2]
    assert (
        strict.excusing(0.2).order().tolist() == [0, 1, 2] and strict.excusing(0.2).argbest() == 0
    )
    assert_array_equal(strict.excusing(0.2).excusing(None).violation, strict.violation)


def defects(z):
    """Of twelve steps of a system, whose states are the first half and its controls the second."""
    x = jnp.append(jnp.ones_like(z[0]), z[:12])
    return x[1:] - x[:-1] - 0.2 * (jnp.sin(2 * x[:-1]) + z[12:])


def effort(z):
    return z[:12] @ z[:12] + 0.1 * z[12:] @ z[12:]


def on_a_ball_and_a_plane(x):
    return jnp.stack([x @ x - 10, x[0] - x[1]])


# With their minima; the second is SLSQP's. Without the equalities, each has a minimum close by.
NEAR_A_FREE_MINIMUM = {
    "ball": (js.Problem(bowl, -5, 5, dim=10, equalities=on_a_ball_and_a_plane), 2.5),
    "control": (js.Problem(effort, -1.5, 1.5, dim=24, equalities=defects), 4.11395),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", cases(NEAR_A_FREE_MINIMUM, quick=("ball",)))
def test_cmaes_does_not_shrink_to_a_point_while_the_leeway_is_wide(name):
    problem, least = NEAR_A_FREE_MINIMUM[name]
    results = js.run_many(js.CMAES(), problem, keys(8), max_evals=3000 * problem.dim)
    assert np.median(results.violation) == 0
    assert np.median(results.value) == pytest.approx(least, rel=0.003)


@pytest.mark.full
def test_lshade_has_leeway_until_its_population_is_small():
    problem, least = NEAR_A_FREE_MINIMUM["ball"]
    assert median(js.LSHADE(), problem, max_evals=30_000) == pytest.approx(least, rel=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "algo",
    [js.PSO(), pytest.param(js.restart(js.CMAES()), marks=pytest.mark.full)],
    ids=["pso", "restart"],
)
def test_patience_waits_for_the_leeway(algo):
    problem, least = NEAR_A_FREE_MINIMUM["ball"]
    results = js.run_many(algo, problem, keys(8), max_evals=100_000, patience=100)
    assert np.median(results.violation) == 0 and (results.status == js.Status.STALLED).any()
    assert np.median(results.value) == pytest.approx(least, rel=0.01)


@pytest.mark.slow
def test_patience_still_ends_a_run_with_a_huge_budget_soon():
    level = ON_A_SPHERE.replace(f=lambda x: 0 * x[0])
    result = js.run(js.PSO(), level, KEY, steps=10**6, patience=10)
    assert result.status == js.Status.STALLED and result.steps < 400


@pytest.mark.full
def test_with_tol_cmaes_stops_long_before_the_schedule_would_end_its_leeway():
    problem, least = NEAR_A_FREE_MINIMUM["ball"]
    results = js.run_many(js.CMAES(), problem, keys(8), max_evals=10**6, tol=1e-4)
    assert np.median(results.evals) < 40_000
    assert np.median(results.value) == pytest.approx(least, rel=0.001)


@pytest.mark.full
def test_de_gathers_around_its_best_excused_point_and_not_the_first_feasible_one():
    problem, least = NEAR_A_FREE_MINIMUM["ball"]
    assert median(js.DE(), problem, steps=10**6, pause_after=3000) == pytest.approx(least, rel=0.01)


def test_within_a_step_the_best_point_is_excused_too_but_never_after_it(lenient):
    problem = js.Problem(lambda x: x[0], -1, 1, dim=1, equalities=lambda x: x, tolerance=0.05)
    state = js.DE(population=4).init(problem, KEY, x0=[[0.0], [-0.1], [-0.5], [0.5]])
    leeway = jnp.float32(0.2)
    state = relaxing.relaxed(state, leeway)
    assert_allclose(state.ledger.best_x, [-0.1])
    rows = jnp.array([[-0.2], [-0.03], [-0.9]])
    ledger = js.evaluate(situated(problem, leeway=leeway), state.ledger, rows)[1]
    assert_allclose(ledger.best_x, [-0.2])
    ledger = relaxing.tightened(state.replace(ledger=ledger)).ledger
    assert_allclose([ledger.best_x[0], ledger.best.value, ledger.best.violation], [-0.03, -0.03, 0])


@pytest.mark.parametrize(
    ("violations", "shrinks"),
    [([0.99, -0.98, 1.01, np.inf], True), ([0.1, -0.5, 1.5, np.inf], False)],
)
def test_the_leeway_shrinks_sooner_for_a_population_that_has_gathered(violations, shrinks):
    ledger = js.DE().init(ON_A_SPHERE, KEY).ledger.replace(leeway=jnp.float32(1))
    after = relaxing.hastened(ledger, fitness([1, 2, 3, np.inf], violations), 1e-4)
    assert 0.9 < after.leeway <= 1 and (after.leeway < 1) == shrinks


@pytest.mark.slow
def test_a_repair_gets_within_the_tolerance_of_curved_equalities(lenient):
    problem = js.Problem(
        bowl, -2, 2, dim=15, equalities=lambda x: (x.reshape(5, 3) ** 2).sum(1) - 1
    )
    rng, ledger = np.random.default_rng(0), js.DE().init(problem, KEY).ledger
    points = rng.normal(size=(50, 5, 3))
    points *= rng.uniform(0.95, 1.05, (50, 5, 1)) / np.linalg.norm(points, axis=2, keepdims=True)
    way_in = partial(strays.past_the_edge, problem.tolerance)
    repair = jax.jit(jax.vmap(lambda x: strays.repaired(problem, ledger, x, way_in)))
    x, found, after = repair(jnp.asarray(points.reshape(50, 15), float))
    assert np.mean(found.violation == 0) > 0.9
    assert np.abs(x - points.reshape(50, 15)).max() < 0.06
    assert (after.evals - ledger.evals <= strays.evals_per_repair(15)).all()


def step_for(jacobian, excess, least=-1, most=1):
    walls = (
        jnp.broadcast_to(jnp.asarray(wall, float), jacobian.shape[1:]) for wall in (least, most)
    )
    return np.asarray(
        jax.jit(projected)(Slopes(jnp.asarray(excess), jnp.asarray(jacobian)), *walls)
    )


@pytest.mark.parametrize("seed", range(5))
def test_equalities_alone_get_the_shortest_move_even_if_some_repeat_others(seed, x64):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(4, 9)) * 10.0 ** rng.uniform(-6, 6, (4, 1))
    shortest = np.linalg.pinv(rows / abs(rows).max(1, keepdims=True))
    shortest = shortest @ rng.uniform(-0.1, 0.1, 4)
    rows = np.vstack([rows, rows[0] / abs(rows[0]).max() + rows[1] / abs(rows[1]).max()])
    both_sides = np.vstack([rows, -rows])
    assert_allclose(step_for(both_sides, -both_sides @ shortest), shortest, atol=1e-9)


def test_a_move_keeps_within_the_walls_and_ignores_constraints_without_a_slope(x64):
    jacobian = np.array([[1, 1, 1], [0, 0, 0], [np.nan, 0, 0], [1, 0, 0], [0, 0, -1.0]])
    step = step_for(jacobian, [0.9, 5, 5, -np.inf, -0.9], least=[0, -0.1, -1])
    assert_allclose(step, [0, -0.1, -0.8], atol=1e-12)
    assert not step_for(jacobian, [-0.1, 5, 5, np.nan, 0]).any()


def test_constraints_that_contradict_each_other_give_a_move_to_the_most_broken(x64):
    assert_allclose(step_for(np.array([[1.0, 0], [-1, 0]]), [0.5, 0.2]), [-0.5, 0])


def test_a_coordinate_that_meets_a_wall_lands_right_on_it():
    rng = np.random.default_rng(0)
    for x in rng.uniform(0.01, 0.1, (20, 5)).astype(np.float32):
        jacobian = np.float32([[*rng.uniform(1, 2, 4), 0.5]])
        least = np.append(-x[:4], -1)  # the last must go below 0, once the others are there
        step = step_for(jacobian, jacobian @ x + 0.05, least)
        assert (x + step <= 0).all()
        assert_allclose(x + step, [0, 0, 0, 0, -0.1], atol=1e-5)
