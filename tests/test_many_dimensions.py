"""`QuasiNewton` and `Auto` with hundreds of coordinates."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, keys, like
from numpy.testing import assert_allclose
from scipy import optimize

import jaxswarm as js
from jaxswarm.algorithms.combinators.stages import RelayState
from jaxswarm.algorithms.local.curvature import MOST_FOR_A_MATRIX, Full, Recent

WIDE = MOST_FOR_A_MATRIX + 20


def centre(dim):
    return np.random.default_rng(0).uniform(-3, 3, dim).astype(np.float32)


def chain(x):
    error = x - centre(len(x)).astype(x.dtype)
    return (error**2).sum() + 10 * ((error[1:] - error[:-1]) ** 2).sum()


def rastrigin(x):
    error = x - centre(len(x))
    return jnp.sum(error**2 + 10 - 10 * jnp.cos(2 * np.pi * error))


def middle(algo, problem, evals):
    """The median value of three runs, with so many evaluations for each dimension."""
    results = [js.run(algo, problem, k, max_evals=evals * problem.dim) for k in keys(3)]
    assert all(result.violation == 0 for result in results)
    return np.median([result.value for result in results])


def after_moves(count, dim=50):
    """A model of a quadratic, and the matrix that plain BFGS makes of the moves that it keeps."""
    random = np.random.default_rng(0)
    root, moves = random.normal(size=(dim, dim)), random.normal(size=(count, dim))
    truth = root @ root.T / dim + np.eye(dim)
    update = jax.jit(lambda model, move: model.updated(None, np.ones(dim), move, move @ truth, 0))
    model = Recent.blank(jnp.diag(truth))
    for move in moves:
        model = update(model, move)
    matrix = np.diag(model.scale * model.diagonal)
    for move in moves[-len(model.moves) :]:
        change, foretold = truth @ move, matrix @ move
        matrix = matrix + np.outer(change, change) / (move @ change)
        matrix -= np.outer(foretold, foretold) / (move @ foretold)
    return model, matrix, random.normal(size=dim)


@pytest.mark.parametrize("count", [0, 3, 40])
def test_recent_moves_stand_for_the_matrix_of_bfgs(count, x64, lenient):
    model, matrix, vector = after_moves(count)
    none = np.zeros(len(vector), bool)
    assert_allclose(model.times(vector), matrix @ vector, rtol=1e-8)
    assert_allclose(model.along(vector), Full(matrix).along(vector), rtol=1e-8)
    assert_allclose(model.divided(vector, none), np.linalg.solve(matrix, vector), rtol=1e-8)


def test_a_coordinate_at_a_wall_has_no_ties_to_the_others(x64, lenient):
    model, _, slope = after_moves(10)
    alone = np.arange(len(slope)) < 20
    step, other = model.divided(slope, alone), model.divided(np.where(alone, 0, slope), alone)
    assert_allclose(step[:20], (slope / model.diagonal)[:20])
    assert_allclose(step[20:], other[20:])
    assert other @ slope > 0


@pytest.mark.slow
def test_quasi_newton_finds_a_minimum_with_many_coordinates_on_the_walls(x64):
    random = np.random.default_rng(0)
    matrix, data = random.normal(size=(2 * WIDE, WIDE)), random.normal(size=2 * WIDE)
    problem = js.Problem(lambda x: jnp.sum((matrix @ x - data) ** 2), 0, 1, dim=WIDE)
    least = optimize.nnls(matrix, data)[1] ** 2
    assert_allclose(middle(js.QuasiNewton(), problem, 150), least, rtol=1e-9)


@pytest.mark.full
def test_a_descent_that_long_probes_have_misled_does_not_creep():
    problem = js.problems.shifted(js.problems.rastrigin(1000), jax.random.key(1))
    runs = [js.run(js.QuasiNewton(), problem, key, max_evals=300_000) for key in keys(5)]
    assert np.median([run.evals for run in runs]) < 150_000


@pytest.mark.full
@pytest.mark.parametrize("dim", [101, WIDE, 2000])
def test_auto_is_far_ahead_of_cmaes_in_a_valley_on_a_small_budget(dim):
    problem = js.Problem(chain, -5, 5, dim=dim)
    assert middle(js.Auto(), problem, 30) < 1e-3 * middle(js.CMAES(), problem, 30)


@pytest.mark.full
@pytest.mark.parametrize("dim", [120, WIDE])
def test_auto_solves_a_long_sum_of_rugged_terms(dim):
    assert middle(js.Auto(), js.Problem(rastrigin, -5, 5, dim=dim), 300) < 0.01


@pytest.mark.full
def test_auto_meets_an_equality_among_hundreds_of_coordinates():
    weights = np.linspace(1, 10, 150, dtype=np.float32)
    problem = js.Problem(lambda x: weights @ x**2, 0, 1, dim=150, equalities=lambda x: x.sum() - 1)
    assert middle(js.Auto(), problem, 60) < 1.01 / np.sum(1 / weights)


@pytest.mark.full
def test_auto_fills_a_large_knapsack_by_many_items_at_once():
    worth, weight = np.random.default_rng(0).uniform(1, 10, (2, 100)).astype(np.float32)
    problem = js.Problem(
        lambda x: -worth @ x, 0, 1, dim=100, integer=True, constraints=lambda x: weight @ x - 200
    )
    bound = optimize.linprog(-worth, [weight], [200], bounds=(0, 1)).fun
    assert middle(js.Auto(), problem, 20) < 0.75 * bound


@pytest.mark.full
def test_cmaes_gets_time_to_catch_up_with_a_descent_in_many_dimensions():
    problem = js.problems.rotated(js.Problem(rastrigin, -5, 5, dim=120), KEY)
    runs = [js.run(js.Auto(), problem, key, max_evals=120_000) for key in keys(3)]
    assert np.median([run.state.stages[0].restarts for run in runs]) < 100


@pytest.mark.full
def test_minimize_stops_by_itself_in_many_dimensions():
    found = js.minimize(lambda x: 1 + chain(x), [(-5, 5)] * WIDE, rng=0)
    assert found.success and found.fun < 1 + 1e-8 and found.nfev < 1000 * WIDE


@pytest.mark.full
def test_a_budget_of_steps_is_not_all_spent_on_steps_that_probe_every_axis():
    dim, algo = 1000, js.Auto()
    result = js.run(algo, js.problems.rosenbrock(dim), KEY, steps=300, history=300)
    assert result.steps == 300 and 10 * dim < result.evals < 100 * dim
    assert np.diff(result.history.evals).max() <= algo.most_evals_per_step(dim)


@pytest.mark.full
def test_many_steps_are_not_refused_for_the_sake_of_a_few_long_ones():
    problem = js.Problem(chain, -5, 5, dim=1000)
    assert js.run(js.Auto(), problem, KEY, steps=3_000_000, target=1).status == js.Status.TARGET
    with pytest.raises(ValueError, match="could pass the limit"):
        js.run(js.QuasiNewton(), problem, KEY, steps=3_000_000)


@pytest.mark.full
def test_a_batch_of_wide_runs_reports_true_values():
    problem = js.Problem(chain, -5, 5, dim=WIDE)
    results = js.run_many(js.Auto(), problem, keys(4), max_evals=50 * WIDE)
    assert np.median(results.value) < 1e-3
    assert_allclose(jax.vmap(chain)(results.x), results.value, rtol=1e-4)


@pytest.mark.full
def test_a_wide_checkpoint_with_only_three_stages_goes_on_to_the_descents(tmp_path):
    """Version 0.2.0 wrote such files, each of a megabyte or more."""
    algo, problem, path = js.Auto(), js.Problem(chain, -5, 5, dim=WIDE), tmp_path / "old.npz"
    state = js.run(algo, problem, KEY, max_evals=400 * WIDE, pause_after=400).state
    assert state.stage == 0
    js.save(path, RelayState(state.ledger, state.x, state.fitness, state.stages[:3], state.stage))
    result = js.resume(algo, problem, js.load(path, like(algo, problem)))
    assert result.evals == 400 * WIDE and result.state.stages[3].ledger.evals > 0


@pytest.mark.parametrize(
    ("most", "options"),
    [(2000, {}), (300, {"constraints": lambda x: x[0]}), (100, {"repair": jnp.abs})],
)
def test_auto_has_its_descents_up_to_the_stated_sizes(most, options):
    problems = (js.Problem(chain, -5, 5, dim=dim, **options) for dim in (most, most + 1))
    assert [len(js.Auto().relay(problem).algos) for problem in problems] == [5, 3]
