"""A noisy run returns what it believes, and not its luckiest draw."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOWL, KEY, VARIED, bowl, cases, identical, keys, same
from numpy.testing import assert_allclose

import jaxswarm as js

SMALL = js.PSO(population=8)


def blurred(x, noise, key):
    return bowl(x) + noise * jax.random.normal(key)


NOISY = BOWL.replace(f=blurred, noisy=True, args=np.float32(1))


def truth(result):
    return ((np.asarray(result.x) - 1.5) ** 2).sum(-1)


@pytest.mark.slow
@pytest.mark.parametrize("name", cases(VARIED, quick=("pso",)))
def test_the_value_is_unbiased_and_its_error_is_the_true_one(name):
    result = js.run_many(js.ALGORITHMS[name](), NOISY, keys(48), max_evals=4000, history=4)
    scores = (result.value - truth(result)) / result.stderr
    assert abs(scores.mean()) < 0.5 and 0.7 < scores.std() < 1.4
    assert ((result.evals == 4000) | (result.status == js.Status.CONVERGED)).all()
    assert np.median(truth(result)) < 1
    identical(result.history.value[:, -1], result.value)
    identical(result.history.evals[:, -1], result.evals)


@pytest.mark.full
def test_auto_gets_far_below_the_noise():
    result = js.run_many(
        js.Auto(), NOISY.replace(dim=10, lower=-5, upper=5), keys(8), max_evals=20_000
    )
    assert np.median(truth(result)) < 0.07


@pytest.mark.full
def test_a_trace_of_noise_costs_little_precision():
    result = js.run_many(
        js.PSO(), NOISY.replace(args=np.float32(1e-7)), keys(48), max_evals=4000, history=4
    )
    assert np.median(truth(result)) < 1e-5


@pytest.mark.full
def test_luck_meets_no_target_and_renews_no_patience():
    def ended(problem, target, patience):
        return js.run_many(js.PSO(), problem, keys(16), steps=400, target=target, patience=patience)

    assert (ended(NOISY, -0.3, 10**6).status == js.Status.BUDGET).all()
    reached = ended(NOISY, 2, 10**6)
    assert (reached.status == js.Status.TARGET).all() and (truth(reached) < 2).all()
    assert np.median(reached.steps) < 100
    stalled = ended(NOISY, -9, 60)
    assert (stalled.status == js.Status.STALLED).all() and np.median(truth(stalled)) < 0.6


@pytest.mark.full
def test_a_lucky_draw_does_not_rule_the_swarm_for_ever():
    def f(x, key):  # the jackpots are all far from the optimum, and are not worth the way
        chance, fate = jax.random.normal(key, (2,))
        return bowl(x) + 0.1 * chance - jnp.where((fate > 1.3) & (bowl(x) > 60), 200, 0)

    result = js.run_many(js.PSO(), BOWL.replace(f=f, noisy=True), keys(16), steps=200)
    assert np.median(((result.state.ledger.best_x - 1.5) ** 2).sum(1)) < 0.3
    assert np.median(truth(result)) < 0.1


@pytest.mark.parametrize("name", cases(("pso", "cpso", "psfw", "lshade", "auto"), quick=("pso",)))
@pytest.mark.parametrize("max_evals", [1, 5, 333])
def test_each_evaluation_is_counted_and_has_a_key_of_its_own(name, max_evals):
    seen, values = [], []

    def f(x, key):
        seen.append((tuple(key), x))
        values.append(bowl(x) + np.random.default_rng(key).normal())
        return values[-1]

    problem = BOWL.replace(f=f, noisy=True, host=True)
    result = js.run(js.ALGORITHMS[name](population=8), problem, KEY, max_evals=max_evals)
    assert result.evals == len(seen) == len({key for key, _ in seen}) == max_evals
    if max_evals == 333:
        assert all((x == result.x).all() for _, x in seen[-8:])
        assert_allclose(result.value, np.mean(values[-8:]), rtol=1e-4, atol=1e-5)
        assert_allclose(result.stderr, np.std(values[-8:], ddof=1) / 8**0.5, rtol=1e-3)


@pytest.mark.full
def test_however_it_is_driven_the_answer_is_the_same(tmp_path):
    def answer(result):
        return result.x, result.value, result.stderr, result.evals, result.status

    def run(key=KEY, **options):
        return js.run(SMALL, NOISY, key, steps=5, **options)

    whole = run()
    assert "+-" in repr(whole) and js.run(SMALL, BOWL, KEY, steps=1).stderr == 0
    same(answer(jax.jit(run)(KEY)), answer(whole))
    assert run(checkpoint=tmp_path / "run", pause_after=2).status == js.Status.PAUSED
    for _ in range(2):
        identical(answer(run(checkpoint=tmp_path / "run")), answer(whole))
    state = SMALL.init(NOISY, KEY, steps=5)
    while not state.ledger.finished:
        state = SMALL.step(NOISY, state)
    same(state.ledger.belief, whole.state.ledger.belief)
    longer = js.resume(SMALL, NOISY, whole.state, max_evals=2000)
    assert longer.evals == 2000 and longer.stderr < 0.3 and truth(longer) < truth(whole)


@pytest.mark.full
def test_constraints_integers_failures_and_maxima_hold_under_noise():
    def f(x, key):
        chance, fate = jax.random.normal(key, (2,))
        return jnp.where(fate > 1.5, jnp.nan, chance - bowl(x))

    options = {"integer": [0, 0, 0, 1], "constraints": lambda x: x[0] - 0.5, "maximize": True}
    problem = BOWL.replace(f=f, noisy=True, constraints_first=True, **options)
    result = js.run_many(js.DE(), problem, keys(8), max_evals=6000)
    assert (result.x[:, 0] <= 0.5).all() and (result.x[:, 3] % 1 == 0).all()
    assert np.median(truth(result)) < 1.25 + 0.5
    assert_allclose(result.value, -truth(result), atol=0.4)


def test_the_papers_functions_keep_the_papers_score():
    problem = js.problems.quartic(4)
    result = js.run(SMALL, problem, KEY, steps=20, history=20, record=lambda s: s.fitness.value)
    assert result.value == result.history.record.min() and result.evals == 8 * 21
