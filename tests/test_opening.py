"""How a search without `x0` begins: a blend of its first points, and then long probes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import keys

import jaxswarm as js

DIM, KEY = 8, jax.random.key(0)
CENTRE = np.linspace(-4.5, 4, DIM).tolist()


def bowl(x):
    return jnp.sum((x - jnp.array(CENTRE)) ** 2)


def rippled(x):
    """Its only zero is at the centre, and it has a local minimum in every ripple."""
    return bowl(x) * (1 + 0.1 * jnp.mean(jnp.sin(40 * (x - jnp.array(CENTRE)))))


def test_the_last_of_autos_first_points_is_a_blend_that_beats_the_others():
    problem = js.Problem(bowl, -5, 5, dim=DIM)
    states = jax.vmap(lambda key: js.Auto().init(problem, key))(keys(101))
    values = states.fitness.value
    assert np.median(values[:, -1] / values[:, :-1].min(1)) < 0.9
    np.testing.assert_allclose(values, jax.vmap(jax.vmap(bowl))(states.x), rtol=1e-5)
    assert (states.ledger.evals == js.Auto().size(DIM)).all()


@pytest.mark.parametrize("value", [np.nan, np.inf, 3.0])
def test_the_blend_is_a_point_of_the_box_whatever_the_values(value):
    lower, upper = np.array([0.1, -1e30, 7.0]), np.array([0.1, 1e30, 8.0])
    problem = js.Problem(lambda x, value: value + 0 * x[0], lower, upper, args=value)
    x = np.asarray(js.Auto(population=4).init(problem, KEY).x)
    assert ((np.asarray(problem.lower) <= x) & (x <= np.asarray(problem.upper))).all()


def test_long_probes_see_the_bowl_under_ripples(x64):
    problem, algo = js.Problem(rippled, -5, 5, dim=DIM), js.QuasiNewton()
    surveyed = js.run_many(algo, problem, keys(15), max_evals=300)
    started = js.run_many(algo, problem, keys(15), max_evals=300, x0=np.zeros(DIM))
    assert np.median(surveyed.value) < 1e-6 and np.median(started.value) > 1


def test_a_search_from_x0_probes_only_nearby():
    search = js.Search(
        js.QuasiNewton(population=1), js.Problem(None, 0, 1, dim=2), KEY, x0=[0.5] * 2
    )
    search.tell([1.0 for _ in search.ask()])
    assert np.abs(np.array(search.ask()) - 0.5).max() < 0.01


def test_a_probe_that_lands_in_a_better_basin_is_followed_to_its_minimum(x64):
    def eggs(x):
        return jnp.sum(jnp.sin(5 * x) + 0.3 * jnp.sin(3.1 * x))

    results = js.run_many(js.QuasiNewton(), js.Problem(eggs, -5, 5, dim=2), keys(64))
    slopes = np.where(np.abs(results.x) < 5, jax.vmap(jax.grad(eggs))(results.x), 0)
    assert (results.status == js.Status.CONVERGED).all() and np.abs(slopes).max() < 1e-4


def test_long_probes_that_gain_nothing_do_not_meet_tol(x64):
    def lopsided(x):
        return 1 + jnp.sum(jnp.exp(3 * x) - 3 * x - 1)

    problem = js.Problem(lopsided, -5, 5, dim=2)
    results = js.run_many(js.QuasiNewton(population=40), problem, keys(64), tol=1e-6)
    assert np.quantile(results.value, 0.9) < 1.0001


def test_a_probe_that_meets_a_penalty_does_not_freeze_its_coordinate(x64):
    def fenced(x):
        return jnp.where((x < 0).any(), 1e20, jnp.sum((x - 0.5) ** 2))

    results = js.run_many(js.QuasiNewton(population=40), js.Problem(fenced, -5, 5, dim=2), keys(64))
    assert np.median(results.value) < 1e-12


@pytest.mark.slow
def test_a_search_from_a_corner_of_a_wide_box_finds_a_minimum_close_by(x64):
    problem = js.Problem(lambda x: jnp.log1p(jnp.sum((x - 3) ** 2)), 0, 1e6, dim=3)
    assert js.run(js.QuasiNewton(), problem, KEY, x0=np.zeros(3)).value < 1e-6


@pytest.mark.slow
def test_auto_solves_a_rippled_bowl_with_twenty_evaluations_a_dimension(x64):
    problem = js.Problem(rippled, -5, 5, dim=DIM)
    values = [js.run(js.Auto(), problem, key, max_evals=20 * DIM).value for key in keys(15)]
    assert np.median(values) < 1e-2


class Peeking(js.Algorithm):
    def start(self, problem, first, draw):
        return first.replace(ledger=js.evaluate(problem, first.ledger, jnp.array(CENTRE)[None])[1])

    def move(self, problem, state, draw):
        return state


@pytest.mark.parametrize("algo", [js.restart(Peeking()), js.relay(Peeking(), js.PSO())])
def test_what_an_inner_algorithm_evaluates_as_it_starts_is_counted_and_kept(algo):
    ledger = algo.init(js.Problem(bowl, -5, 5, dim=DIM), KEY).ledger
    assert ledger.evals == 31 and ledger.best.value == 0
