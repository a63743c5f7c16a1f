"""The algorithms that the papers compare with: their rules, and their published figures."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOWL, KEY, median, states, steered
from numpy.testing import assert_allclose, assert_array_equal

import jaxswarm as js

pytestmark = pytest.mark.usefixtures("lenient")
RUGGED = js.problems.rastrigin(6)
SPHERE, RASTRIGIN = js.problems.sphere, js.problems.rastrigin


def cec_2013_f11(dim):
    """The suite's warped Rastrigin, with an optimum of our own drawing."""
    optimum, ramp = np.random.default_rng(0).uniform(-80, 80, dim), np.linspace(0, 1, dim)

    def f(x):
        z = 0.0512 * (x - optimum)
        log, up = jnp.log(jnp.maximum(jnp.abs(z), 1e-300)), z > 0
        waves = jnp.sin(jnp.where(up, 10, 5.5) * log) + jnp.sin(jnp.where(up, 7.9, 3.1) * log)
        z = jnp.where(ramp % 1 == 0, z * jnp.exp(0.049 * waves), z)  # only the ends oscillate
        z = jnp.where(up, jnp.abs(z) ** (1 + 0.2 * ramp * jnp.sqrt(jnp.abs(z))), z)
        z *= 10 ** (ramp / 2)
        return jnp.sum(z**2 + 10 - 10 * jnp.cos(2 * jnp.pi * z))

    return js.Problem(f, -100, 100, dim=dim)


# In 30 dimensions. Chen is its Table 9, Liang is Table IV of 2006, and Zheng is Table II of 2014.
PUBLISHED = {
    "AIWPSO, Chen, 0.166": (js.AIWPSO.paper(), RASTRIGIN, 0, 0.166),
    "AIWPSO, Chen, -12,569": (js.AIWPSO.paper(), js.problems.schwefel, -12_570, -12_560),
    "CPSO, Chen, 3.6e-13": (js.CPSO.paper(), RASTRIGIN, 0, 3.6e-13),
    "CPSOH, Liang, 0": (js.CPSOH.paper(), RASTRIGIN, 0, 1e-14),
    "CLPSO, Liang, 4.85e-10": (js.CLPSO.paper(), RASTRIGIN, 0, 1e-7),
    "FIPS, Liang, 2.69e-12": (js.FIPS.paper(population=40), SPHERE, 2e-13, 3e-11),
    "FDRPSO, Liang, 28.4": (js.FDRPSO.paper(population=40), RASTRIGIN, 18, 40),
    "SPSO, Chen, 5.2e-40": (js.SPSO.paper(version=2007), SPHERE, 0, 5.2e-40),
    "SPSO, Chen, 34.8": (js.SPSO.paper(version=2007), RASTRIGIN, 20, 65),
    "Frankenstein, Chen, 2.4e-16": (js.FrankensteinPSO.paper(), SPHERE, 1e-18, 1e-14),
    "Frankenstein, Chen, 73.8": (js.FrankensteinPSO.paper(), RASTRIGIN, 40, 140),
    "SPSO, Zheng, 105": (js.SPSO.paper(), cec_2013_f11, 50, 200),
    "EFWA, Zheng, 406": (js.EFWA.paper(), cec_2013_f11, 200, 700),
    "DynFWA, Zheng, 104": (js.DynFWA.paper(), cec_2013_f11, 50, 200),
}


@pytest.mark.full
@pytest.mark.parametrize("name", PUBLISHED)
def test_a_comparator_reaches_its_published_figure(name, x64):
    algo, problem, low, high = PUBLISHED[name]
    found = median(algo, problem(30), max_evals=300_000 if "Zheng" in name else 200_000)
    print(name, found)
    assert low <= found < high


@pytest.mark.full
def test_bbo_reaches_singhs_mean_cost_of_121512(x64, data):
    fleet = js.problems.dispatch(data / "dispatch_40_units.csv", 10_500)
    assert 121_412 < median(js.BBO.paper(population=200), fleet, max_evals=500_000) < 121_650


@pytest.mark.slow
@pytest.mark.parametrize("in_a_row", [False, True])
def test_clpso_changes_exemplars_after_five_idle_steps(in_a_row):
    s = states(js.CLPSO(in_a_row=in_a_row), RUGGED, 40)
    count, changed = np.zeros(40), np.diff(s.exemplar, axis=0).any(2)
    for step, idle in enumerate(np.diff(s.p_fitness.value, axis=0) == 0):
        count = np.where(idle, count + 1, 0 if in_a_row else count)
        assert not changed[step, count < 5].any()
        count[count == 5] = 0
        assert_array_equal(s.idle[step + 1], count)
    foreign = s.exemplar != np.arange(40)[:, None]
    assert changed.any() and foreign.any(2).all()
    assert foreign[:, -2:].mean() > foreign[:, :20].mean()


def test_clpso_does_not_evaluate_its_strays():
    s = states(js.CLPSO.paper(), RUGGED, 40)
    inside = (np.abs(s.x[1:]) <= np.float32(5.12)).all(2)
    assert not inside.all()
    assert_array_equal(np.diff(s.ledger.evals), inside.sum(1))


def test_aiwpso_inertia_is_the_share_that_improved():
    algo = js.AIWPSO(least_inertia=0.2, inertia=0.8, mutates=False)
    s = states(algo, RUGGED, 10)
    assert_allclose(s.success[1:], (np.diff(s.p_fitness.value, axis=0) < 0).mean(1), atol=1e-6)
    last = jax.tree.map(lambda leaf: leaf[-1], s)
    assert_allclose(algo._inertia(last), 0.2 + 0.6 * last.success, atol=1e-6)


def test_aiwpso_replaces_its_worst_by_a_mutant_of_the_best():
    s = states(js.AIWPSO(inertia=0, cognitive=0, social=0), RUGGED, 4)
    worst = s.fitness.value[0].argmax()
    assert_array_equal(np.flatnonzero((s.x[1] != s.x[0]).any(1)), [worst])
    assert (s.x[1, worst] != s.ledger.best_x[0]).sum() == 1


@pytest.mark.full
def test_spso_2007_follows_an_informant_whose_links_last_while_it_gains():
    algo = js.SPSO(version=2007, inertia=0, acceleration=1)
    s, v, twin = steered(algo)
    r1, r2 = twin.pair(v.shape)
    social = np.asarray(v - r1 * (s.p - s.x))
    follows = np.abs(social[:, None] - r2[:, None] * (s.p[None] - s.x[:, None])).max(2) < 1e-4
    leads, values = np.abs(social).max(1) < 1e-5, np.asarray(s.p_fitness.value)
    assert len(v) == 14 and (leads | (follows & (values < values[:, None])).any(1)).all()
    assert len(set(follows[~leads].argmax(1))) > 1
    s = states(algo, RUGGED, 30)
    assert_array_equal((s.links[1:] != s.links[:-1]).any(1), np.diff(s.ledger.best.value) == 0)


@pytest.mark.full
def test_frankensteins_graph_thins_from_complete_to_a_ring():
    algo = js.FrankensteinPSO()
    state = algo.init(BOWL, KEY)
    links = np.array(
        [algo._links(state.replace(ledger=state.ledger.replace(steps=t))) for t in jnp.arange(22)]
    )
    assert links[0].all() and (links[1:] <= links[:-1]).all() and 60 < links[10].sum() < 300
    assert_array_equal(links, links.transpose(0, 2, 1))
    assert_array_equal(links[20], sum(np.roll(np.eye(20), shift, 0) for shift in (-1, 0, 1)))


@pytest.mark.full
def test_cpsoh_alternates_its_blocks_with_a_whole_swarm():
    seen = []
    problem = js.Problem(
        lambda x: seen.append(x) or x.sum(1), -1, 1, dim=3, host=True, batched=True
    )
    js.run(js.CPSOH(), problem, KEY, steps=1)
    assert_array_equal([np.ptp(x, axis=0) > 0 for x in seen[1:]], [*np.eye(3), np.ones(3)])


@pytest.mark.full
def test_nothing_flows_back_from_mcpsos_master():
    first, second = (states(js.MCPSO(migration=pull), RUGGED, 10).x[-1] for pull in (0, 2))
    assert_array_equal((first != second).any(1), np.arange(80) % 4 == 0)


@pytest.mark.full
def test_ps2o_follows_its_own_swarm_and_the_neighbouring_ones():
    s, v, twin = steered(js.PS2O(speed_limit=None))
    values, gap = np.asarray(s.p_fitness.value), (np.arange(50)[:, None] - np.arange(50)) % 10
    own, near = (s.p[np.where(np.isin(gap, g), values, np.inf).argmin(1)] for g in ([0], [9, 0, 1]))
    (r1, r2), r3 = twin.pair(v.shape), twin.like(v)
    pulls = r1 * (s.p - s.x) + r2 * (own - s.x) + r3 * (near - s.x)
    assert_allclose(v, 0.729 * (s.v + 4.1 / 3 * pulls), atol=1e-4)


@pytest.mark.full
def test_lpso_follows_the_best_within_its_radius():
    s, v, twin = steered(js.LPSO(inertia=0, cognitive=0, social=1, radius=0.5, speed_limit=None))
    gaps = np.linalg.norm(s.x[:, None] - s.x, axis=2)
    near = gaps <= 0.5 * gaps.max(1, keepdims=True)
    leaders = np.where(near, s.p_fitness.value, np.inf).argmin(1)
    assert len(set(leaders)) > 1
    assert_allclose(v, twin.pair(v.shape)[1] * (s.p[leaders] - s.x), atol=1e-4)


@pytest.mark.full
def test_ccpsoism_builds_a_new_guide_from_personal_bests_when_it_stalls():
    s = states(js.CCPSOISM(), RUGGED, 40)
    idle = np.diff(s.p_fitness.value, axis=0) == 0
    changes = np.argwhere(np.diff(s.guide, axis=0).any(2))
    assert len(changes) > 20
    for step, particle in changes:
        assert step >= 4 and idle[step - 4 : step + 1, particle].all()
        assert (s.guide[step + 1, particle] == s.p[step + 1]).any(0).all()


@pytest.mark.full
def test_the_papers_bbo_mutates_only_its_worse_half_and_its_copies():
    first, second = states(js.BBO.paper(mutation=1, distinct=False), RUGGED, 1).x
    assert_array_equal(np.isin(second, first).any(1), np.arange(50) < 25)
    plain, paper = (states(js.BBO(mutation=0, distinct=d), RUGGED, 60).x[-1] for d in (False, True))
    assert len(np.unique(plain, axis=0)) < 25 < 45 < len(np.unique(paper, axis=0))


@pytest.mark.full
def test_the_papers_dynfwa_has_no_cap():
    assert states(js.DynFWA.paper(), js.problems.sphere(30), 20).reach.max() > 1.1
