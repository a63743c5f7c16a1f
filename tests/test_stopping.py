"""`tol`, what `patience` does to `Auto`, and paying for a point only once."""

import contextlib

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOWL, KEY, bowl, cases, identical, keys, median
from scipy.optimize import LinearConstraint, NonlinearConstraint

import jaxswarm as js
from jaxswarm.algorithms.combinators import laps
from jaxswarm.drivers.memo import labels_of

RAISED = BOWL.replace(f=lambda x: bowl(x) + 10)
RUGGED = js.problems.rotated(js.problems.shifted(js.problems.rastrigin(5), KEY), KEY)


@pytest.mark.parametrize("name", cases(("de", "cmaes", "quasinewton", "auto"), quick=("de",)))
def test_tol_ends_a_run_that_is_near_enough(name):
    rough, fine = (
        js.run(js.ALGORITHMS[name](), RAISED, KEY, max_evals=50_000, tol=t) for t in (1e-2, 1e-5)
    )
    assert rough.status == fine.status == js.Status.CONVERGED
    assert rough.evals <= fine.evals < 10_000
    assert rough.value < 10.5 and fine.value < 10.001


@pytest.mark.full
def test_neighbouring_minima_in_a_wide_box_do_not_confirm_each_other():
    def f(x):
        return js.problems.rastrigin(3)(x) + 0.3 * x[0] * x[1] + 1

    assert median(js.Auto(), js.Problem(f, -5000, 4000, dim=3), max_evals=30_000, tol=1e-5) < 1.5


@pytest.mark.full
def test_tol_ends_an_exact_fit_that_has_many_minima(x64):
    t = np.linspace(0, 4, 24)

    def misfit(x):
        return jnp.sum((jnp.sin(3 * x[0] * t + x[1]) - np.sin(6.66 * t + 4.26)) ** 2)

    problem = js.Problem(misfit, 0, 6, dim=2)
    results = [js.run(js.Auto(), problem, key, max_evals=20_000, tol=1e-8) for key in keys(21)]
    assert np.median([result.value for result in results]) < 1e-12
    assert np.median([result.evals for result in results]) < 7000


@pytest.mark.parametrize("wrong", [-1, "small", np.nan, [1, 2]])
def test_a_wrong_tol_is_named(wrong):
    with pytest.raises((TypeError, ValueError), match="tol"):
        js.run(js.DE(), BOWL, KEY, tol=wrong)


@pytest.mark.full
def test_patience_takes_auto_through_all_its_stages():
    results = [js.run(js.Auto(), RUGGED, key, max_evals=50_000, patience=50) for key in keys(9)]
    assert all(result.state.stages[2].ledger.evals > 0 for result in results)
    assert np.median([result.evals for result in results]) < 40_000
    assert np.median([result.value for result in results]) < 3


@pytest.mark.full
def test_auto_uses_a_budget_in_full_and_searches_on_when_it_gets_more():
    short = js.run(js.Auto(), RUGGED, KEY, max_evals=500)
    assert short.evals == 500 and short.state.stages[2].ledger.evals == 0
    longer = js.resume(js.Auto(), RUGGED, short.state, max_evals=50_000)
    assert longer.evals == 50_000 and longer.state.stages[2].ledger.evals > 0 and longer.value < 2


def logging(calls, fails_at=None):
    def f(x):
        if len(calls) == fails_at:
            raise KeyboardInterrupt
        calls.append(tuple(x))
        return bowl(x - 0.2)

    return f


def test_minimize_stops_soon_and_pays_for_each_point_once():
    found = js.minimize(logging(calls := []), [(-5, 5)] * 2, rng=0)
    assert found.success and found.fun < 1e-15
    assert found.nfev == len(calls) == len(set(calls)) < 500


TIMES = np.linspace(0, 10, 40)


def hinge_fit(p):
    return ((np.maximum(p[0] * TIMES + p[1], 0) - np.maximum(TIMES - 9, 0)) ** 2).sum()


def decay_fit(x):
    t = np.linspace(0, 5, 30)
    return np.sum((x[0] * np.exp(-x[1] * t) + x[2] - 3 * np.exp(-1.3 * t) - 0.5) ** 2)


def side_well(x):
    return 1 + 0.01 * x @ x - np.exp(-2 * ((x - 3) ** 2).sum())


# In each, most descents end on one value that is not the least. The last entry lies between them.
FALSE_AGREEMENTS = {
    "a wide box": (lambda x: np.log1p(((x - 3) ** 2).sum()), [(0, 1e6)] * 2, (), 1e-6),
    "a kink in a corner": (lambda x: np.abs(x - 3).max(), [(0, 1e6)] * 2, (), 1e-3),
    "a plateau": (hinge_fit, [(-10, 10), (-100, 100)], (), 1e-6),
    "a generous bound on a rate": (decay_fit, [(0, 10), (0, 1e6), (-5, 5)], (), 1e-6),
    "a wide bowl": (side_well, [(-5, 5)] * 2, (), 0.5),
    "a plateau beside infeasible points": (
        lambda x: min(((x - 1) ** 2).sum(), 0.2),
        [(-5, 5)] * 2,
        NonlinearConstraint(lambda x: x @ x, 0, 20),
        1e-6,
    ),
    "a saddle at a vertex": (
        lambda x: 0.05 * x.sum() - np.tanh(x).prod(),
        [(-10, 100)] * 4,
        LinearConstraint(np.eye(4), 0, np.inf),
        -0.4,
    ),
}


@pytest.mark.parametrize("name", cases(FALSE_AGREEMENTS, quick=("a wide box",)))
def test_minimize_does_not_stop_where_descents_merely_gather(name):
    f, box, constraints, enough = FALSE_AGREEMENTS[name]
    options = {"constraints": constraints, "max_evals": 2000 * len(box), "tol": 1e-8}
    assert np.median([js.minimize(f, box, rng=seed, **options).fun for seed in range(5)]) < enough


@pytest.mark.full
@pytest.mark.parametrize("f", [np.sum, lambda x: (x[0] - 2) ** 2 + 2], ids=["corner", "valley"])
def test_minimize_still_stops_early_at_a_true_minimum_of_that_kind(f):
    found = [js.minimize(f, [(1, 10)] * 2, rng=seed) for seed in range(5)]
    assert all(one.fun < 2 + 1e-9 for one in found)
    assert np.median([one.nfev for one in found]) < 4000


def ripples(x):
    return np.sum((x - 1.3) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1.3)))


def far_wells(x):
    return -np.sum(100 * x * np.sin(np.sqrt(np.abs(100 * x))))


@pytest.mark.full
@pytest.mark.parametrize(("f", "least"), [(ripples, 0), (far_wells, -4 * 418.9828872)])
def test_minimize_stops_by_itself_on_a_rugged_sum(f, least):
    found = [js.minimize(f, [(-5, 5)] * 4, rng=seed) for seed in range(3)]
    assert all(one.status == js.Status.CONVERGED and one.fun < least + 1e-6 for one in found)
    assert np.median([one.nfev for one in found]) < 12_000


@pytest.mark.full
def test_wells_too_narrow_for_the_axes_keep_the_search_going(x64):
    random = np.random.default_rng(0)
    places, depths = random.uniform(0, 1, (2, 12)), random.uniform(0.5, 1, (2, 12))

    def f(x):
        wells = depths * jnp.exp(-(((x[:, None] - places) / 0.0005) ** 2))
        return ((x - 0.4) ** 2).sum() - wells.sum()

    problem = js.Problem(f, 0, 1, dim=2)
    results = [js.run(js.Auto(), problem, key, max_evals=20_000, tol=1e-8) for key in keys(9)]
    assert sum(int(result.evals) < 10_000 for result in results) <= 1


@pytest.mark.full
def test_minimize_on_a_grid():
    found = js.minimize(logging(calls := []), [(-5, 5)] * 2, integrality=True, rng=0)
    assert found.success and found.x.tolist() == [2, 2]
    assert found.nfev == len(calls) == len(set(calls)) <= 121


@pytest.mark.parametrize("options", [{"integer": True}, {"remember": True}])
def test_remembering_changes_nothing_but_the_calls_also_across_a_failure(options, tmp_path):
    def run(f, checkpoint=None, **changes):
        problem = js.Problem(f, -2, 1, dim=2, host=True, **options | changes)
        return js.run(js.PSO(boundary="clip"), problem, KEY, steps=20, checkpoint=checkpoint)

    plain = run(logging(repeated := []), remember=False)
    with contextlib.suppress(KeyboardInterrupt):
        run(logging(calls := [], fails_at=len(set(repeated)) - 2), tmp_path / "run")
    result = run(logging(calls), tmp_path / "run")
    identical((result.x, result.state.x, int(result.evals)), (plain.x, plain.state.x, len(calls)))
    assert sorted(calls) == sorted(set(repeated)) and len(calls) < len(repeated) / 2


def test_a_noisy_f_is_asked_again():
    calls = []
    f, options = logging(calls), {"host": True, "noisy": True, "integer": True, "remember": True}
    result = js.run(
        js.PSO(), lambda x, key: f(x), KEY, lower=0, upper=1, dim=1, max_evals=40, **options
    )
    assert len(calls) == result.evals == 40


def test_the_memo_tells_points_apart_by_their_values_alone():
    rows = np.array([[0, 1], [-0.0, 1], [1, 0], [0, 0], [0, 1 + 1e-15]])
    zero, negative_zero, *others = labels_of(np.asfortranarray(rows))
    assert zero == negative_zero == labels_of(np.float32([[0, 1]]))[0]
    assert len({zero, *others}) == 4


@pytest.mark.full
def test_with_tol_a_large_cmaes_attempt_ends_once_it_has_settled(x64):
    def large(state):
        return state.stages[laps.LARGE].fitness.spread(), state.running == laps.LARGE

    ripples = js.problems.rotated(js.problems.shifted(js.problems.rastrigin(5), KEY), KEY)
    problem = ripples.replace(f=lambda x: ripples(x) + 10)
    result = js.run(js.Auto(), problem, KEY, steps=3000, history=3001, record=large, tol=1e-6)
    spread, is_running = map(np.array, result.history.record)
    assert 1e-8 < spread[is_running].min() < 1e-5
