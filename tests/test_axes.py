"""The search along each axis, on sums of one term for each coordinate."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, cases, keys, median

import jaxswarm as js
from jaxswarm.algorithms.local.axes import Axes

BEST = np.random.default_rng(0).uniform(-4, 4, 6)


def sum_of(term, least=0.0):
    return js.Problem(lambda x: least + term(x - BEST.astype(x.dtype)).sum(), [-5] * 6, [5] * 6)


def lopsided(z):
    return jnp.where(z > 0, 300 * z**2, z**2)


def shortage(z):
    """Having too little costs twenty times as much as having too much."""
    return jnp.maximum(-20 * z, z)


def skewed_ripples(z):
    z = jnp.where(z > 0, 8 * z, z)
    return z**2 + 20 * jnp.sin(jnp.pi * z) ** 2


@pytest.mark.full
def test_the_axes_solve_a_sum_of_terms_and_give_up_on_anything_else():
    rugged = js.problems.shifted(js.problems.rastrigin(8), KEY)
    assert median(Axes(), rugged, max_evals=1000) < 1e-3
    result = js.run(Axes(), js.problems.rotated(rugged, KEY), KEY)
    assert (result.status, result.evals) == (js.Status.CONVERGED, 1 + 8 + 1)


@pytest.mark.parametrize(
    "term", [lopsided, pytest.param(shortage, marks=pytest.mark.full)], ids=lambda f: f.__name__
)
def test_the_search_does_not_creep_up_to_a_steep_wall(x64, term):
    assert median(Axes(), sum_of(term), max_evals=500) < 1e-4


HOLES = {
    "at the walls": lambda x: 0 * jnp.log(25 - x**2),
    "on one side": lambda x: 0 * jnp.sqrt(x + 4.2),
    "on one axis": lambda x: jnp.where(jnp.abs(x[2]) > 4.8, jnp.inf, 0),
}


def holed(problem, hole):
    return problem.replace(f=lambda x: problem.f(x) + HOLES[hole](x).sum())


@pytest.mark.parametrize("hole", cases(HOLES, ["at the walls"]))
def test_places_without_a_value_do_not_end_the_search(x64, hole):
    rugged = holed(sum_of(lambda z: z**2 + 20 * jnp.sin(jnp.pi * z) ** 2), hole)
    assert median(Axes(), rugged, max_evals=900, x0=np.zeros(6)) < 1e-6


@pytest.mark.full
@pytest.mark.parametrize("hole", HOLES)
def test_with_such_places_it_still_gives_up_on_coupled_coordinates(hole):
    coupled = holed(sum_of(lambda z: jnp.cumsum(z) ** 2), hole)
    result = js.run(Axes(), coupled, KEY, x0=np.zeros(6))
    assert result.status == js.Status.CONVERGED and result.steps <= 3


@pytest.mark.full
def test_it_gives_up_where_there_is_hardly_any_value():
    problem = js.Problem(lambda x: jnp.sqrt(1e-4 - x @ x), -5, 4, dim=6)
    assert js.run(Axes(), problem, KEY, x0=np.zeros(6)).steps == 5
    assert js.run(Axes(), problem, KEY, x0=np.ones(6)).steps == 1


@pytest.mark.parametrize("least", [0, pytest.param(1000, marks=pytest.mark.full)])
def test_a_single_bowl_ends_the_search_early(least):
    results = js.run_many(Axes(), sum_of(jnp.square, least), keys(8))
    assert np.median(results.steps) < 40 and np.median(results.value) < least + 1e-3


@pytest.mark.full
def test_a_bowl_with_a_well_beside_it_does_not(x64):
    def term(z):
        return z**2 - 3 * jnp.exp(-(((z - 0.8) / 0.1) ** 2))

    assert median(Axes(), sum_of(term), x0=BEST) < 6 * (0.64 - 3)


@pytest.mark.full
@pytest.mark.parametrize(("waves", "least"), [(1, 0), (1, 7), (20, 7)])
def test_an_axis_is_resolved_only_if_its_ripples_are_wider_than_the_samples(x64, waves, least):
    """At a minimum of 0, rounding makes a tiny plateau, which must not draw all the samples."""
    problem = sum_of(lambda z: z**2 + 10 - 10 * jnp.cos(2 * jnp.pi * waves * z), least)
    state = js.run(Axes(), problem, KEY).state
    assert state.is_complete and state.profiles().are_resolved().tolist() == [waves == 1] * 6


@pytest.mark.full
def test_a_high_first_value_does_not_blur_the_minimum_in_float32():
    assert median(Axes(), sum_of(lambda z: z**4 + jnp.abs(z)), max_evals=900) < 1e-5


@pytest.mark.full
def test_values_that_jitter_do_not_end_the_search_before_each_axis_is_explored(x64):
    def jittery(z):
        return skewed_ripples(z) + 1e-5 * jnp.sin(1e9 * z.sum())

    assert median(Axes(), sum_of(jittery), max_evals=900) < 1e-2


@pytest.mark.full
@pytest.mark.parametrize("is_wide", [False, True], ids=["float32", "float64"])
def test_auto_finishes_a_rugged_sum_with_steep_walls(is_wide):
    with jax.enable_x64(is_wide):
        assert median(js.Auto(), sum_of(skewed_ripples, 1.0), max_evals=3000) < 1 + 1e-4
