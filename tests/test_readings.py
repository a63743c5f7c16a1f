"""The options for what papers leave open: the clock of a schedule, and where a repair leads."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOWL, KEY, cases, keys
from numpy.testing import assert_allclose

import jaxswarm as js


@pytest.mark.slow
def test_schedules_by_steps_ignore_the_budget_of_evaluations():
    by_steps = js.run(js.HPSOGSA(), BOWL, KEY, steps=50, pause_after=8)
    paced, plain = (
        js.run(js.HPSOGSA(schedule_steps=steps), BOWL, KEY, max_evals=1200, pause_after=8)
        for steps in (50, None)
    )
    assert_allclose(paced.state.x, by_steps.state.x, atol=1e-3)
    assert not np.allclose(plain.state.x, by_steps.state.x, atol=1e-2)


def test_a_schedule_stays_at_its_end_and_can_be_swept():
    algo = js.PSO(inertia=js.linear(1, 0), schedule_steps=np.array([3, 300]), cognitive=0)
    results = js.run_many(algo.replace(social=js.linear(1, 0)), BOWL, keys(2), steps=9, history=9)
    assert not results.state.v[0].any() and results.state.v[1].any()
    assert (results.history.evals[:, -1] == 300).all()


def test_schedule_steps_belongs_to_the_inner_algorithm():
    with pytest.raises(ValueError, match="schedule_steps"):
        js.Auto(schedule_steps=5)


def balanced(x):
    return x / x.sum()


SOME = ("psogsa", "hpsogsa", "psfw", "de", "lshade", "bbo", "fwa", "lotfwa", "depso", "aiwpso")


@pytest.mark.slow
@pytest.mark.parametrize("name", cases(SOME, quick=["psogsa"]))
def test_a_repair_can_move_the_agents(name):
    problem = js.Problem(lambda x: ((x - 0.1) ** 2).sum(), 0.001, 1, dim=4, repair=balanced)
    results = [
        js.run(js.ALGORITHMS[name](), problem.replace(repair_moves=moves), KEY, steps=5)
        for moves in (True, False)
    ]
    moved, stayed = (np.median(np.abs(np.sum(result.state.x, 1) - 1)) for result in results)
    assert moved < 0.01 < stayed
    assert_allclose(results[0].x.sum(), 1, atol=1e-5)


def test_a_moving_repair_is_followed_in_the_users_own_units():
    def repair(x):
        return jnp.maximum(x, 10)

    problem = js.Problem(jnp.sum, 1e-3, 1e3, dim=2, log=True, repair=repair, repair_moves=True)
    state = js.run(js.PSO(), problem, KEY, steps=3).state
    assert_allclose(state.x.min(), np.log(10), rtol=1e-4)
