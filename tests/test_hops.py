"""Hopping from basin to basin, and when `Auto` gives that up."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOWL, KEY, bowl, keys, median
from numpy.testing import assert_allclose

import jaxswarm as js
from jaxswarm.algorithms.combinators import laps
from jaxswarm.algorithms.combinators.attempts import Rescaling
from jaxswarm.algorithms.combinators.descents import Descents
from jaxswarm.algorithms.combinators.hops import NEARBY, Hops
from jaxswarm.core.random import Draw

DESCENTS = Descents(algo=js.QuasiNewton())
TURN, OTHER_TURN = np.linalg.qr(np.random.default_rng(1).normal(size=(2, 8, 8)))[0]
SKEW = OTHER_TURN @ np.diag(np.geomspace(1, 4, 8)) @ TURN
GOAL = np.linspace(-3, 2, 8)


def egg_box(x):
    z = SKEW @ (x - GOAL)
    return jnp.sum(z**2 + 10 - 10 * jnp.cos(2 * np.pi * z))


def test_a_nearby_hop_lands_on_a_contour_and_leaves_fixed_coordinates_alone(lenient):
    problem = js.Problem(bowl, [-2, -2, -2, 1], [2, 2, 2, 1])
    hessian = np.float32([[9, 2, 1, 5], [2, 4, 0, 0], [1, 0, 1, 0], [5, 0, 0, 70]])
    blank = Hops(*jnp.zeros(8))
    hops = blank.replace(kind=jnp.int32(NEARBY), hessian=hessian, reach=jnp.float32(0.01))
    best, draw = jnp.array([0.5, 0, -1, 1]), Draw(jnp.uint32([1, 2]), np.float32)
    starts = jax.jit(lambda: hops.starts(problem, best, jnp.zeros((20, 4)), draw))()
    ways = np.asarray(starts - best) / 4
    wanted = 0.01**2 * np.linalg.det(hessian[:3, :3]) ** (1 / 3)
    assert_allclose(np.einsum("ni,ij,nj->n", ways, hessian, ways), wanted, rtol=1e-3)
    assert not ways[:, 3].any() and np.linalg.matrix_rank(ways) == 3


@pytest.mark.full
def test_descents_keep_the_terms_that_are_right():
    def f(x):  # of the 3 ** 12 basins, one is best
        return jnp.sum(((x - 1) * (x + 1) * x) ** 2 + 0.01 * (x - 1) ** 2)

    assert median(DESCENTS, js.Problem(f, -1.5, 1.5, dim=12), max_evals=60_000) < 1e-4


@pytest.mark.full
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_descents_hop_down_a_skewed_lattice_of_basins(dtype, x64):
    def f(x):
        return egg_box(x.astype(float)).astype(dtype)

    problem = js.Problem(f, dtype(-5), dtype(5), dim=8)
    assert median(DESCENTS, problem, runs=45, max_evals=60_000) < 1e-3  # a fifth of them can miss


@pytest.mark.full
def test_hops_cope_with_integers_open_bounds_and_failures(x64):
    def f(x):
        return jnp.where(x[1] > 3, jnp.nan, egg_box(x))

    problem = js.Problem(f, lower=-5, dim=8, integer=np.arange(8) == 0)
    options = {"x0": np.zeros(8), "scale": 5, "max_evals": 60_000}
    results = js.run_many(DESCENTS, problem, keys(5), **options)
    once = js.run(js.QuasiNewton(), problem, KEY, **options)
    assert np.all(results.evals == 60_000) and np.all(results.x >= -5)
    assert_allclose(results.value, jax.vmap(f)(results.x), atol=1e-9)
    assert np.median(results.value) < once.value / 4 and np.all(results.x[:, 0] % 1 == 0)


@pytest.mark.full
def test_auto_hops_only_where_there_are_smooth_basins(x64):
    def rough(x):
        waves = 3.0 ** np.arange(12)[:, None] * (TURN @ (x - GOAL))[None]
        return jnp.sum(0.5 ** np.arange(12)[:, None] * (1 - jnp.cos(2 * np.pi * waves))) + 1

    def shares(kind):
        def f(x, kind):
            return jax.lax.switch(kind, [bowl, rough, egg_box], x)

        problem = js.Problem(f, -5, 5, dim=8, args=kind)
        results = [js.run(js.Auto(), problem, key, max_evals=80_000) for key in keys(3)]
        assert all(result.evals == 80_000 for result in results)
        stages = laps.EVOLUTION, laps.LARGE
        used = [[result.state.stages[n].ledger.evals for n in stages] for result in results]
        return np.median(used, 0) / 80_000

    evolution, large = np.transpose([shares(kind) for kind in range(3)])
    assert np.all(evolution < 0.14)
    assert large[0] > 0.55 and large[1] > 0.55 and large[2] < 0.35


@pytest.mark.full
def test_with_constraints_descents_leave_countless_basins_to_lshade(x64):
    def f(x, roughness):
        return bowl(x) + roughness * jnp.sum(1 - jnp.cos(2 * np.pi * (x - 1.5)))

    def evolutions_share(roughness):
        problem = js.Problem(f, -5, 5, dim=12, constraints=lambda x, _: x[0] - 1, args=roughness)
        results = [js.run(js.Auto(), problem, key, max_evals=60_000) for key in keys(5)]
        assert all(result.evals == 60_000 and result.violation == 0 for result in results)
        return np.median([r.state.stages[laps.EVOLUTION].ledger.evals for r in results]) / 60_000

    assert evolutions_share(0.0) < 0.3 and evolutions_share(30.0) > 0.4


@pytest.mark.full
@pytest.mark.parametrize("lacking", [("hops", "may_give_up", "plateau"), ("plateau",)])
def test_a_state_that_was_stored_without_later_parts_goes_on(lacking, tmp_path):
    first = js.run(DESCENTS, BOWL, KEY, max_evals=2000, pause_after=2)
    js.save(tmp_path / "old.npz", first.state.replace(**dict.fromkeys(lacking)))
    result = js.resume(DESCENTS, BOWL, js.load(tmp_path / "old.npz", first.state))
    assert result.evals == 2000 and result.value < 1e-8


@pytest.mark.full
def test_cmaes_starts_wide_after_it_has_settled_and_narrow_after_it_has_wandered():
    algo = Rescaling(algo=js.CMAES(sigma=0.3), least_sigma=0.01, most_sigma=0.01, afresh=1)
    state = algo.init(BOWL, KEY)
    inner = state.inner.replace(ledger=state.inner.ledger.replace(converged=jnp.bool_(True)))

    def next_sigma(last):
        ended = inner.replace(gaussian=inner.gaussian.replace(sigma=jnp.float32(last)))
        return algo.step(BOWL, state.replace(inner=ended)).inner.gaussian.sigma

    assert_allclose([next_sigma(1e-6), next_sigma(0.2)], [0.3, 0.01], rtol=0.5)
