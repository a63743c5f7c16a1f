"""Problems, budgets, stopping rules, history and errors."""

import io
from contextlib import redirect_stderr

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from helpers import BOWL, KEY, bowl, keys
from numpy.testing import assert_allclose, assert_array_equal

import jaxswarm as js


def test_a_function_and_a_box_are_enough():
    result = js.run(js.PSO(), bowl, KEY, lower=-5, upper=5, dim=4)
    assert_allclose(result.x, 1.5, atol=1e-4)
    assert (result.steps, result.evals, result.status) == (1000, 30_030, js.Status.BUDGET)
    assert result.history is None and result.violation == 0
    assert "status=BUDGET" in repr(result)


def test_points_can_be_pytrees_with_bounds_for_each_part():
    like = {"w": jnp.zeros((2, 2)), "b": (jnp.zeros(()), jnp.zeros(3))}

    def f(x, goal):
        return -sum(jnp.sum((leaf - goal) ** 2) for leaf in jax.tree.leaves(x))

    problem = js.Problem(f, {"w": -1, "b": 0}, 2, like=like, args=-0.5, maximize=True)
    result = js.run(js.PSO(), problem, KEY, x0=like)
    chex.assert_trees_all_equal_shapes(result.x, problem.lower, like)
    assert_allclose(result.x["w"], -0.5, atol=1e-2)
    assert result.value == pytest.approx(-1, abs=1e-3)


def test_the_search_runs_in_the_type_of_the_bounds(x64):
    for lower, dtype in ((-5, "float64"), ([-5] * 4, "float64"), (np.float32(-5), "float32")):
        assert js.Problem(bowl, lower, 5, dim=4).lower.dtype == dtype


@pytest.mark.slow
def test_noise_gets_a_fresh_key_for_each_evaluation():
    problem = js.Problem(lambda x, key: jax.random.uniform(key), 0, 1, dim=1, noisy=True)
    result = js.run(js.PSO(), problem, KEY, steps=5, history=5, record=lambda s: s.fitness.value)
    assert len(np.unique(result.history.record)) == 150


def test_the_result_is_the_repaired_point():
    result = js.run(js.PSO(), BOWL.replace(repair=lambda x: x - x.mean()), KEY, steps=200)
    assert abs(result.x.sum()) < 1e-5 and result.value == pytest.approx(9, abs=1e-3)


def test_a_batched_function_gives_the_same():
    batched = BOWL.replace(f=lambda x: ((x - 1.5) ** 2).sum(1), batched=True)
    assert_allclose(*(js.run(js.PSO(), problem, KEY, steps=9).x for problem in (BOWL, batched)))


def test_each_seed_stops_on_its_own_target():
    problem = BOWL.replace(f=lambda x: -bowl(x), maximize=True)
    results = jax.vmap(lambda key: js.run(js.PSO(), problem, key, target=-1e-3))(keys(6))
    assert (results.status == js.Status.TARGET).all() and (results.value >= -1e-3).all()
    assert len(set(results.steps.tolist())) > 1
    assert "6 TARGET" in repr(results)


def test_patience_counts_steps_without_gain():
    result = js.run(js.PSO(), BOWL.replace(f=lambda x: 0 * x[0]), KEY, patience=7)
    assert (result.status, result.steps) == (js.Status.STALLED, 7)


def test_the_budget_that_ends_first_wins():
    assert js.run(js.PSO(), BOWL, KEY, steps=3, max_evals=1000).evals == 120
    assert js.run(js.PSO(), BOWL, KEY, steps=99, max_evals=1e3).evals == 1000
    assert js.run(js.PSO(), BOWL, KEY, max_evals=60_000).steps == 1999
    assert_array_equal(
        jax.vmap(lambda n: js.run(js.PSO(), BOWL, KEY, steps=n).steps)(jnp.arange(3)), [0, 1, 2]
    )


def test_x0_starts_the_first_agents():
    state = js.PSO().init(BOWL, KEY, x0=[[1.5] * 4, [0] * 4])
    assert_array_equal(state.x[:2, 0], [1.5, 0])
    assert state.ledger.best.value == 0 and len(np.unique(state.x[2:])) == 28 * 4


def test_history_is_spread_over_the_budget_and_survives_a_pause():
    options = {"steps": 100, "history": 10, "record": lambda state: state.x}
    whole = js.run(js.PSO(), BOWL, KEY, **options)
    assert_array_equal(whole.history.evals, 30 + 300 * np.arange(1, 11))
    assert whole.history.value[-1] == whole.value and (np.diff(whole.history.value) <= 0).all()
    assert_array_equal(whole.history.record[-1], whole.state.x)
    paused = js.run(js.PSO(), BOWL, KEY, pause_after=35, **options)
    assert_array_equal(paused.history.evals[3:], paused.evals)
    resumed = js.resume(js.PSO(), BOWL, paused.state, record=options["record"])
    chex.assert_trees_all_close(resumed.history, whole.history)
    assert_array_equal(
        js.run(js.PSO(), BOWL, KEY, steps=2, history=4).history.evals, [30, 60, 60, 90]
    )


def test_schedules_over_the_budget_and_over_the_steps(lenient):
    ledger = js.run(js.PSO(), BOWL, KEY, max_evals=1200, pause_after=9).state.ledger
    assert_allclose(ledger.now(js.linear(1, 5)), 2)
    assert_allclose(ledger.now(js.geometric(1, 16)), 2, rtol=1e-6)
    traces = []
    problem = BOWL.replace(f=lambda x: traces.append(1) or bowl(x))
    algos = [js.PSO(inertia=optax.linear_schedule(0.8, end, 20)) for end in (0.4, 0.4, 0.1)]
    assert (
        jax.tree.structure(algos[0]) == jax.tree.structure(algos[1]) != jax.tree.structure(algos[2])
    )
    by_steps = js.run(algos[0], problem, KEY, steps=20)
    assert_allclose(by_steps.x, js.run(js.PSO(), problem, KEY, steps=20).x, atol=1e-3)
    assert len(traces) == 1


def test_a_sweep_is_a_vmap():
    sweep = jax.vmap(lambda w: js.run(js.PSO(inertia=w), BOWL, KEY, steps=20))(
        jnp.array([0.3, 0.9])
    )
    assert_allclose(sweep.x[1], js.run(js.PSO(inertia=0.9), BOWL, KEY, steps=20).x, atol=1e-4)


def test_progress_shows_one_bar_for_many_seeds_and_changes_nothing():
    def run(progress):
        return jax.vmap(lambda k: js.run(js.PSO(), BOWL, k, steps=30, progress=progress))(keys(4))

    with redirect_stderr(io.StringIO()) as shown:
        results = run(True)
        jax.effects_barrier()
    assert shown.getvalue().count("\n") == 1 and "100%" in shown.getvalue()
    assert f"best={float(results.value.min()):.8g}" in shown.getvalue()
    assert_allclose(results.x, run(False).x, atol=1e-5)


def test_counters_saturate_in_a_hand_written_loop():
    state, limit = js.PSO().init(BOWL, KEY), 2**31 - 1
    state = state.replace(
        ledger=state.ledger.replace(evals=jnp.int32(limit - 5), steps=jnp.int32(limit))
    )
    ledger = js.PSO().step(BOWL, state).ledger
    assert (ledger.evals, ledger.steps) == (limit, limit)


def run_with(algo=None, f=BOWL, key=KEY, **options):
    return js.run(algo or js.PSO(), f, key, **options)


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        (lambda: js.Problem(bowl, 5, -5, dim=2), "lower must not exceed upper"),
        (lambda: js.Problem(bowl, np.nan, 5, dim=2), "finite"),
        (lambda: js.Problem(bowl, -3e38, 3e38, dim=2), "difference"),
        (lambda: js.Problem(bowl, -5, 5), "dim="),
        (lambda: js.Problem(bowl, [0, 0], [1, 1, 1]), "lower does not fit"),
        (lambda: js.Problem(bowl, [None, 0], 1), "lower"),
        (lambda: js.Problem(bowl, np.float16(0), 1, dim=2), "float32"),
        (lambda: js.Problem(bowl, jnp.zeros(2, jnp.bfloat16), 1), "float32"),
        (lambda: js.Problem(bowl, 0, 1, dim=10**12), "dim.*limit"),
        (lambda: js.Problem(3, 0, 1, dim=2), "f must be"),
        (lambda: BOWL.replace(args="text"), "args"),
        (lambda: BOWL.replace(integer=[0, 2, 3, 1]), "mask"),
        (lambda: BOWL.replace(lower=0.2, upper=0.8, integer=True), "no whole value"),
        (lambda: BOWL.replace(map=map), "host=True"),
        (lambda: run_with(js.PSO), r"PSO\(\)"),
        (lambda: run_with(js.PSO(inertia=np.ones(3))), "inertia"),
        (lambda: run_with(js.PSO(population=2**20), js.Problem(bowl, 0, 1, dim=9999)), "limit"),
        (lambda: run_with(f=bowl), "lower="),
        (lambda: run_with(f=BOWL.replace(f=lambda x: x)), "one real number"),
        (lambda: run_with(f=BOWL.replace(f=lambda x: np.asarray(x).sum())), "host=True"),
        (lambda: run_with(f=BOWL.replace(repair=lambda x: x[:2])), "repair"),
        (lambda: run_with(key=0), "jax.random.key"),
        (lambda: run_with(key=keys(2)), "run_many"),
        (lambda: run_with(dim=3), "already a Problem"),
        (lambda: run_with(steps=-1), "steps"),
        (lambda: run_with(steps=10**9), "add max_evals"),
        (lambda: run_with(max_evals=2**31), "max_evals.*limit"),
        (lambda: run_with(target=np.nan), "target"),
        (lambda: run_with(patience=0), "patience"),
        (lambda: run_with(x0=[0, 0]), "x0"),
        (lambda: run_with(x0=[0, 0, 0, 9]), "x0 must lie inside"),
        (lambda: run_with(x0=np.zeros((31, 4))), "x0 has 31"),
        (lambda: run_with(record=len), "history"),
        (lambda: js.resume(js.MeanPSO(), BOWL, js.PSO().init(BOWL, KEY)), "state is from PSO"),
        (lambda: js.FWA(least_share=0.9), "most_share"),
    ],
)
def test_mistakes_are_named(mistake, named):
    with pytest.raises((ValueError, TypeError), match=named):
        mistake()
