"""The quasi-Newton search, its parts, and what it does for `Auto`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOWL, KEY, bowl, keys, median, same
from numpy.testing import assert_allclose
from scipy import optimize

import jaxswarm as js
from jaxswarm.algorithms.combinators import laps
from jaxswarm.algorithms.local.differences import Probes
from jaxswarm.core.excess import as_columns
from jaxswarm.core.quadratic import Slopes, best_step

RANDOM = np.random.default_rng(0)
TURN = np.linalg.qr(RANDOM.normal(size=(4, 4)))[0]


def test_probes_give_a_quadratics_slopes_exactly_and_stay_inside(x64, lenient):
    hessian, slope = TURN * [1, 1e2, 1e4, 1e6] @ TURN.T, np.array([1, -2, 3, 0.5])
    below, above = np.array([0, 0.5, 1e-5, 1]), np.array([1, 0.5, 1, 0])
    probes = Probes.around(hessian, (below, above), np.float64(1), np.full(4, 1e-12), 0.01)
    moves = np.asarray(probes.offsets)
    assert ((moves >= -below * 1.000001) & (moves <= above)).all()
    rises = moves @ slope + np.einsum("ni,ij,nj->n", moves, hessian, moves) / 2
    for usable in (np.full(8, True), np.arange(8) < 4):
        along, bend = probes.fitted(rises, usable, 1)
        assert_allclose(probes.factor @ along, slope, atol=1e-6)
        assert_allclose(bend, 1, rtol=1e-4)


def test_the_best_step_is_scipys_and_an_impossible_one_says_so(x64, lenient):
    hessian, walls = TURN * [1, 3, 9, 27] @ TURN.T, (np.full(4, -0.3), np.full(4, 0.4))
    solve = jax.jit(best_step)
    for random in map(np.random.default_rng, range(10)):
        slope, rows = 5 * random.normal(size=4), random.normal(size=(3, 4))
        room = rows @ random.uniform(-0.3, 0.3, 4)
        wanted = optimize.minimize(
            lambda d, slope=slope: slope @ d + d @ hessian @ d / 2,
            np.zeros(4),
            bounds=optimize.Bounds(*walls),
            constraints=optimize.LinearConstraint(rows, ub=room),
            tol=1e-13,
        )
        found = solve(hessian, slope, Slopes(-room, rows), *walls)
        assert found.is_feasible
        assert_allclose(found.step, wanted.x, atol=1e-5)
    beyond = solve(hessian, slope, Slopes(np.full(3, 9.0), np.ones((3, 4))), *walls)
    assert not beyond.is_feasible
    assert_allclose(beyond.step, -0.3, atol=1e-6)


def test_constraints_fill_their_columns_and_share_them_if_they_must():
    over, off = np.array([1.0, -2, 5]), np.array([3.0])
    assert as_columns(np, over, off, 0.5, 6).tolist() == [1, -2, 5, 2.5, -3.5, -np.inf]
    assert as_columns(np, over, off, 0.5, 2).tolist() == [5, 2.5]


@pytest.mark.slow
def test_it_follows_a_narrow_valley_to_an_optimum_on_a_wall(x64):
    def f(x):
        return jnp.sum(np.array([1, 1e3, 1e6, 1e9]) * (TURN @ (x - 1.5)) ** 2)

    problem = js.Problem(f, -5, np.array([5, 5, 5, 1.0]))
    wanted = optimize.lsq_linear(
        matrix := np.sqrt([[1], [1e3], [1e6], [1e9]]) * TURN,
        matrix @ np.full(4, 1.5),
        (-5, problem.upper),
        "bvls",
    )
    result = js.run_many(js.QuasiNewton(), problem, keys(8))
    assert (result.status == js.Status.CONVERGED).all() and np.median(result.evals) < 800
    assert_allclose(np.median(result.value), 2 * wanted.cost, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("box", [(0, 1e3), (0, 1e6), (-1e6, 4)])
def test_it_finds_a_minimum_that_lies_close_to_a_wall_of_a_wide_box(box, x64):
    problem = js.Problem(lambda x: jnp.log1p(((x - 3) ** 2).sum()), *box, dim=3)
    assert median(js.QuasiNewton(), problem) < 1e-9


def hock_schittkowski_71(**options):
    limits = {"constraints": lambda x: 25 - x.prod(), "equalities": lambda x: x @ x - 40}
    return js.Problem(lambda x: x[0] * x[3] * x[:3].sum() + x[2], 1, 5, dim=4, **limits, **options)


@pytest.mark.full
def test_it_solves_a_constrained_problem_alike_for_jax_python_and_tell(x64):
    algo, start = js.QuasiNewton(), {"x0": [1, 5, 5, 1]}
    compiled = js.run(algo, hock_schittkowski_71(), KEY, **start)
    assert compiled.violation == 0 and compiled.evals < 300
    assert_allclose(compiled.value, 17.0140173, atol=1e-4)
    python = hock_schittkowski_71(host=True)
    same(js.run(algo, python, KEY, **start).x, compiled.x)
    same(jax.jit(lambda key: js.run(algo, python, key, **start).x)(KEY), compiled.x)
    search = js.Search(algo, js.Problem(None, 1, 5, dim=4), KEY, **start)
    while not search.done:
        rows = search.ask()
        told = {role: [*map(getattr(python, role), rows)] for role in ("constraints", "equalities")}
        search.tell([*map(python, rows)], **told)
    same(search.result.x, compiled.x)


@pytest.mark.full
def test_polish_slides_along_constraints():
    problem = BOWL.replace(equalities=lambda x: x @ x - 1, constraints=lambda x: x[0] - 0.1)
    rough = js.run(js.PSO(), problem, KEY, x0=[0, 0, 0, 1], max_evals=1)
    polished = js.polish(problem, rough)
    assert polished.violation == 0 and polished.evals > 1
    assert_allclose(polished.x, [0.1, *[0.33**0.5] * 3], atol=3e-3)


def well(x):
    return -np.exp(-np.sum((x - 2) ** 2) / 0.02) + 1e-3 * x @ x


@pytest.mark.full
def test_auto_is_quick_on_a_small_budget_and_starts_from_x0(x64):
    def run(f, **options):
        return js.run(js.Auto(), js.Problem(f, -10, 10, dim=4, host=True), KEY, **options)

    assert run(bowl, max_evals=60, x0=np.full(4, 9)).value < 1e-12
    for start in (2.08, 2.2):  # the second is worse than some random points
        assert run(well, x0=np.full(4, start), max_evals=400).value < -0.98


@pytest.mark.full
def test_auto_fits_a_sum_of_exponentials(x64):
    times = np.linspace(0, 1.5, 30)

    def curve(b):
        return sum(b[n] * jnp.exp(-b[n + 1] * times) for n in (0, 2, 4))

    data = curve(np.array([0.3, 0.7, 1.1, 2.4, 0.9, 6]))
    problem = js.Problem(lambda b: jnp.sum((curve(b) - data) ** 2), 0, [9, 4, 40, 50, 70, 80])
    assert (
        np.median([js.run(js.Auto(), problem, key, max_evals=6000).value for key in keys(5)])
        < 1e-18
    )


@pytest.mark.full
def test_auto_follows_a_curved_valley_for_most_of_its_budget(x64):
    heat = np.linspace(5, 11, 40)

    def curve(b):
        return b[0] * (b[1] + heat) ** (-1 / b[2])

    data = curve(np.array([1200, 30, 1.1]))
    problem = js.Problem(lambda b: jnp.sum((curve(b) - data) ** 2), 0, [15_000, 400, 10])
    results = [js.run(js.Auto(), problem, key, max_evals=30_000) for key in keys(5)]
    assert_allclose(np.median([result.x for result in results], 0), [1200, 30, 1.1], rtol=1e-4)


@pytest.mark.full
def test_with_a_repair_auto_cuts_a_long_part_of_lshade_into_rounds():
    problem = js.Problem(bowl, -10, 10, dim=4, repair=jnp.round)

    def laps_of_lshade(max_evals):
        def noted(carry):
            state, seen = carry
            state = js.Auto().step(problem, state)
            return state, seen.at[state.stage].max(state.running == laps.EVOLUTION)

        first = js.Auto().init(problem, KEY, max_evals=max_evals)
        none = jnp.zeros(len(laps.ROUTE.laps), bool)
        last, seen = jax.lax.while_loop(lambda c: ~c[0].ledger.finished, noted, (first, none))
        return seen.sum(), last.ledger.evals

    budgets = jnp.array([3000, 12_000, 30_000, 90_000])
    rounds, spent = jax.lax.map(laps_of_lshade, budgets)
    assert rounds.tolist() == [0, 1, 3, 7] and spent.tolist() == budgets.tolist()


def cigar(x, bend=0):
    z = np.float32(TURN) @ (x - 1)
    return 100 + z[0] ** 2 + 1e6 * jnp.sum((z[1:] - bend * z[0] ** 2) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("bend", [0, 0.1], ids=["straight", "curved"])
def test_in_float32_it_follows_a_valley_whose_gains_rounding_hides(bend, lenient):
    problem = js.Problem(cigar, -5, 5, dim=4, args=np.float32(bend))
    results = js.run_many(js.QuasiNewton(), problem, keys(15), max_evals=4000)
    assert np.median(results.value) < 100.001
    assert np.median(results.status) == js.Status.CONVERGED
    assert np.all(results.value <= results.state.fitness.value[:, 0])


@pytest.mark.slow
def test_a_small_budget_is_not_spent_on_climbs(lenient):
    def rises(max_evals):
        options = {"max_evals": max_evals, "steps": 40, "history": 40}
        result = js.run(js.QuasiNewton(), problem, KEY, record=lambda s: s.height, **options)
        return np.max(result.history.record)

    problem = js.Problem(cigar, -5, 5, dim=4)
    assert rises(799) == 0 < rises(800)
