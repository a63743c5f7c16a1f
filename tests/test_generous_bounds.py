"""Fits in boxes that are far wider than their parameters: most of such a box is a plateau."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOWL, KEY, keys

import jaxswarm as js
from jaxswarm.algorithms.combinators.laps import DESCENTS


def misfit(model, true, times):
    """Relative to that of the model 0."""

    def f(b):
        t, wanted = (jnp.asarray(a, b.dtype) for a in (times, model(np, true, times)))
        return jnp.sum((model(jnp, b, t) - wanted) ** 2) / jnp.sum(wanted**2)

    return f


def viscosity(m, b, t):
    return b[0] * m.exp(b[1] / (t + b[2]))


def decay(m, b, t):
    return b[0] * m.exp(-b[1] * t) + b[2]


def power(m, b, t):
    return b[0] * (t + b[2]) ** b[1]


@pytest.mark.parametrize(
    ("dtype", "factor", "goal"), [(np.float64, 1e-9, 1e-20), (np.float32, 1e-4, 1e-9)]
)
@pytest.mark.parametrize("side", [1, -1])
def test_a_tiny_factor_next_to_its_wall_keeps_its_ties_to_the_others(
    dtype, factor, goal, side, x64
):
    f = misfit(viscosity, [side * factor, 600, 80], np.linspace(20, 120, 20))
    problem = js.Problem(f, *np.array([[min(side, 0), 0, 0], [max(side, 0), 2000, 300]], dtype))
    starts = np.array([[side * factor * share, 1000, 120] for share in np.geomspace(0.1, 1, 7)])
    found = [
        js.run(js.QuasiNewton(), problem, KEY, x0=x0, max_evals=1200).value
        for x0 in starts.astype(dtype)
    ]
    assert np.median(found) < goal


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "upper", "evals"),
    [
        (misfit(decay, [500, 0.03, 2], np.linspace(100, 200, 20)), [1e5, 10, 100], 1500),
        (misfit(power, [0.01, 3.2, 25], np.linspace(1, 80, 25)), [50, 10, 1e4], 3000),
    ],
    ids=["leaves a plateau", "follows a long valley"],
)
def test_on_a_small_budget_autos_opening(f, upper, evals, x64):
    problem = js.Problem(f, 0, np.array(upper))
    found = [js.run(js.Auto(), problem, key, max_evals=evals).value for key in keys(31)]
    assert np.median(found) < 1e-14


def evals_of_the_opening(problem, key, budget):
    result = js.run(js.Auto(), problem, key, max_evals=budget, pause_after=1)
    while result.state.running == DESCENTS and result.status == js.Status.PAUSED:
        result = js.resume(js.Auto(), problem, result.state, pause_after=1)
    return int(result.evals)


@pytest.mark.slow
def test_a_coordinate_without_effect_keeps_auto_in_its_opening_only_for_a_while(x64):
    problem = js.Problem(lambda x: jnp.sum(x[1:] ** 2 - jnp.cos(9 * x[1:])), -5, 4, dim=4)
    assert 150 < evals_of_the_opening(problem, KEY, 600) < 400


@pytest.mark.slow
def test_an_exact_minimum_is_no_plateau():
    assert np.median([evals_of_the_opening(BOWL, key, 10_000) for key in keys(5)]) < 500
