"""What sets each algorithm apart."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOWL, KEY, cases, keys, median, states, steered, twin_draws
from numpy.testing import assert_allclose, assert_array_equal

import jaxswarm as js
from jaxswarm.operators import gravity

pytestmark = pytest.mark.usefixtures("lenient")
RUGGED = js.problems.rastrigin(6)


@pytest.mark.parametrize(
    ("algo", "own", "shared"),
    [
        (js.PSO, lambda p, g: p, lambda p, g: g),
        (js.MGBPSO, lambda p, g: 0, lambda p, g: 0.5 * g),
        (js.MeanPSO, lambda p, g: (p + g) / 2, lambda p, g: (p - g) / 2),
    ],
)
def test_two_pull_velocity_rules(algo, own, shared):
    s, v, twin = steered(algo(inertia=js.linear(1, 0), cognitive=2, social=3, speed_limit=None))
    (r1, r2), bests = twin.pair(v.shape), (s.p, s.ledger.best_x)
    wanted = 0.7 * s.v + 2 * r1 * (own(*bests) - s.x) + 3 * r2 * (shared(*bests) - s.x)
    assert_allclose(v, wanted, atol=1e-4)


@pytest.mark.parametrize(("algo", "mu"), [(js.PSOGSA, 1), (js.MGBPSOGSA, 0.5)])
def test_gravity_hybrids_follow_their_equation(algo, mu):
    s, v, twin = steered(algo.paper(gravity=100))
    a = 100 * np.exp(-20 * 0.3) * gravity.acceleration(twin, s.x, gravity.masses(s.fitness))
    w, (r1, r2) = twin.like(v), twin.pair(v.shape)
    assert_allclose(v, w * s.v + 0.5 * r1 * a + 1.5 * r2 * (mu * s.ledger.best_x - s.x), atol=1e-4)


def test_a_bounce_stops_at_the_wall_and_turns_back():
    state = js.PSO().init(BOWL, KEY)
    state = state.replace(v=jnp.zeros_like(state.v).at[0].set(jnp.array([20, -20, 0, 0])))
    moved = state.moved(BOWL, twin_draws()[0], "bounce")
    assert_array_equal([moved.x[0, :2], moved.v[0, :2]], [[5, -5], [-10, 10]])


def test_fips_listens_to_both_neighbours_and_not_to_itself():
    s, v, twin = steered(js.FIPS(speed_limit=None))
    pulls = sum(
        r * (np.roll(s.p, k, 0) - s.x) for r, k in zip(twin.pair(v.shape), (1, -1), strict=True)
    )
    assert_allclose(v, 0.7298 * (s.v + 2.05 * pulls), atol=1e-4)


def test_fdrpso_pulls_each_coordinate_to_another_particles_best():
    s, v, twin = steered(js.FDRPSO(inertia=0, cognitive=0, social=0, speed_limit=None))
    target = np.asarray(s.x + v / (2 * twin.like(v)))
    gaps = np.abs(target[:, None] - np.asarray(s.p)[None]) + 9 * np.eye(len(v))[..., None]
    assert gaps.min(1).max() < 1e-3


@pytest.mark.parametrize(("interval", "stagnation"), [(7, None), (None, 3), (7, 3), (None, None)])
def test_the_gsa_stage_fires_on_exactly_the_right_steps(interval, stagnation):
    s = states(js.HPSOGSA(population=10, interval=interval, stagnation=stagnation), RUGGED, 80)
    quiet, wanted = 0, []
    for step, gain in enumerate(-np.diff(s.last_best.value), 1):
        quiet = quiet + 1 if gain <= 0.01 else 0
        wanted.append(
            bool(interval and step % interval == 0) or bool(stagnation and quiet >= stagnation)
        )
    assert_array_equal(np.diff(s.ledger.evals), 10 + 10 * np.array(wanted))
    assert not all(wanted) and any(wanted) == bool(interval or stagnation)


def test_psfw_replaces_a_falling_share_of_its_worst_particles():
    algo = js.PSFW(inertia=0, cognitive=0, social=0)  # so that only replacement moves a particle
    s = states(algo, RUGGED, 6)
    for step in range(1, 7):
        abandoned = round(20 + 10 * (1 - step / 6) ** 2)
        order = s.fitness.value[step - 1].argsort(kind="stable")
        changed = (s.x[step] != s.x[step - 1]).any(1)[order]
        assert not changed[:-abandoned].any() and changed[-abandoned]
        assert s.fitness.value[step, order[-abandoned]] <= s.fitness.value[step].min()


def test_psfw_starts_its_best_spark_at_rest():
    algo = js.PSFW(inertia=1, cognitive=0, social=0)
    state = algo.init(RUGGED, KEY)
    state = algo.step(RUGGED, state.replace(v=jnp.full_like(state.v, 1e-3)))
    (resting,) = np.flatnonzero((state.v == 0).all(1))
    assert state.fitness.value[resting] == state.fitness.value.min()


@pytest.mark.full
def test_psfw_adapts_its_amplitudes():
    algo = js.PSFW.paper(neighbours=1, least_factor=1e-4)
    state, live = js.run(algo, BOWL, KEY, steps=4, pause_after=1).state, jnp.ones(50, bool)
    found = algo._adaptive_amplitudes(BOWL, state, twin_draws()[0], live, jnp.int32(50))[:, 0]
    values = np.asarray(state.fitness.value, float)
    wanted = 40 * (values - values.min()) / (values - values.min()).sum()
    best, second = state.x[values.argsort(kind="stable")[:2]]
    wanted *= 1e-4 * 1e4 ** (1 / 1.25)
    wanted = np.where(wanted > 1e-6, wanted, np.abs(best - second).mean())
    assert_allclose(found, wanted, rtol=1e-3, atol=1e-6)


@pytest.mark.full
def test_psfw_mutation_sparks_can_be_a_share_of_the_explosion():
    fixed, shared = (
        int(js.run(js.PSFW(mutation_share=share), BOWL, KEY, steps=1).evals) - 100
        for share in (None, 0.7)
    )
    explosion_sparks = (fixed - 30) / (2 * 4)
    assert explosion_sparks >= 50 and shared == fixed - 30 + round(0.7 * explosion_sparks)


def test_cpso_varies_one_block_at_a_time():
    seen = []
    problem = js.Problem(
        lambda x: seen.append(x) or x.sum(1), -1, 1, dim=6, host=True, batched=True
    )
    js.run(js.CPSO(blocks=3), problem, KEY, steps=1)
    assert_array_equal([np.ptp(x, axis=0) > 0 for x in seen[1:]], np.eye(3).repeat(2, 1))


@pytest.mark.parametrize("cls", [js.DEPSO, js.GAPSO])
def test_pso_hybrids_improve_their_memory_without_moving(cls):
    s = states(cls(inertia=0, cognitive=0, social=0), RUGGED, 10)
    assert_array_equal(s.x[-1], s.x[0])
    assert (np.diff(s.p_fitness.value, axis=0) <= 0).all() and s.ledger.best.value[
        -1
    ] < s.ledger.best.value[0]
    assert_array_equal(np.diff(s.ledger.evals), 60)


@pytest.mark.parametrize("algo", [js.DEGSA(gravity=0), js.GAGSA(gravity=0), js.DE()], ids=type)
def test_trials_replace_an_agent_only_for_the_better(algo):
    values = states(algo, RUGGED, 10).fitness.value
    assert (np.diff(values, axis=0) <= 1e-4).all() and values[-1].mean() < 0.8 * values[0].mean()


def test_bbo_only_copies_coordinates_and_keeps_its_elites():
    s = states(js.BBO(mutation=0), RUGGED, 5)
    assert all(np.isin(s.x[-1, :, d], s.x[0, :, d]).all() for d in range(6))
    assert_array_equal(s.fitness.value[1:, :2], np.sort(s.fitness.value[:-1])[:, :2])
    assert s.fitness.value[-1].mean() < 0.7 * s.fitness.value[0].mean()


@pytest.mark.full
def test_efwa_has_an_amplitude_floor_and_no_love_for_the_origin():
    algo = js.EFWA(amplitude=0)
    state = js.run(algo, BOWL, KEY, steps=10, pause_after=5).state
    assert_allclose(algo._amplitudes(BOWL, state), 10 * (0.02 - 0.019 * 0.75**0.5), rtol=1e-5)
    moved = js.problems.shifted(js.problems.sphere(10), KEY)
    assert median(js.EFWA(), moved) < 0.01 * median(js.FWA(), moved)


def test_dynfwa_widens_on_gain_and_narrows_otherwise():
    s = states(js.DynFWA(), RUGGED, 60)
    factor = np.where(np.diff(s.ledger.best.value) < 0, 1.2, 0.9)
    assert_allclose(s.reach[1:], np.minimum(s.reach[:-1] * factor, 1), rtol=1e-6)


def test_lotfwa_restarts_a_loser_when_it_has_gained_and_pays_for_its_new_place():
    algo = js.LoTFWA()
    s = states(algo, RUGGED, 200)
    out = np.diff(s.fitness.value, axis=0) > 0
    assert out[:150].any() and (s.reach[1:][out] == 1).all()
    assert (np.diff(s.gain, axis=0)[out] != 0).all()
    assert_allclose(jax.vmap(RUGGED)(s.x[1:][out]), s.fitness.value[1:][out], rtol=1e-4)
    unpaid = np.diff(s.ledger.evals) - algo.sparks - algo.population
    assert (unpaid >= out.sum(1)).all() and unpaid.sum() < 1.5 * out.sum()  # a few land better
    assert_array_equal(s.fitness.value.min(1), s.ledger.best.value)


def test_lshade_shrinks_linearly_and_learns():
    s = states(js.LSHADE(population=44), RUGGED, 40)
    assert_array_equal(np.diff(s.ledger.evals), np.arange(43, 3, -1))
    assert (s.scales[-1] != 0.5).all() and s.archived.max() > 44


@pytest.mark.full
def test_restart_beats_one_attempt_and_counts_them_all():
    results = jax.vmap(lambda k: js.run(js.restart(js.CMAES()), RUGGED, k, max_evals=20_000))(
        keys(8)
    )
    assert (results.state.restarts > 2).all() and (results.evals == 20_000).all()
    assert np.median(results.value) < median(js.CMAES(), RUGGED, max_evals=20_000)


def test_relay_hands_the_best_points_on_at_its_share():
    seen = []
    problem = BOWL.replace(f=lambda x: seen.append(x) or (x**2).sum(1), host=True, batched=True)
    algo = js.relay(js.DE(population=10), js.PSO(population=7), shares=(1, 3), keep=3)
    assert js.run(algo, problem, KEY, max_evals=200).evals == 200
    assert [len(x) for x in seen[:6]] == [10] * 5 + [7]
    before = np.concatenate(seen[:5])
    assert_array_equal(seen[5][0], before[(before**2).sum(1).argmin()])
    assert [np.isin(x, before).all() for x in seen[5]] == [True] * 3 + [False] * 4


@pytest.mark.full
def test_combinators_nest_and_agree_under_vmap():
    algo = js.relay(js.restart(js.PSO(), patience=2), js.DE())
    batch = jax.jit(jax.vmap(lambda k: js.run(algo, RUGGED, k, max_evals=1500)))(keys(3))
    singles = [js.run(algo, RUGGED, k, max_evals=1500) for k in keys(3)]
    assert_allclose(batch.value, [one.value for one in singles], rtol=1e-3)
    assert_array_equal(batch.steps, [one.steps for one in singles])


def test_combinators_refuse_bad_arguments():
    for call in (lambda: js.relay(js.PSO()), lambda: js.relay(js.PSO(), js.DE(), shares=(1, 0))):
        with pytest.raises(ValueError, match="shares"):
            call()
    with pytest.raises(TypeError, match="algorithm object"):
        js.restart(js.PSO)


@pytest.mark.parametrize("algo", [js.CMAES(), js.LSHADE(), js.Auto()], ids=type)
def test_a_subclass_that_steers_gets_fresh_numbers(algo):
    def next_numbers(key):
        state, (draw, unused) = algo.init(BOWL, key), twin_draws()
        with jax.numpy_rank_promotion("allow"):
            algo.move(BOWL, state, draw)
        return draw.bits((9,)), unused.bits((99_999,))

    assert not np.isin(*jax.jit(next_numbers)(KEY)).any()


MUTANTS = {  # the weights of the point itself, the best, and the other rows, for F = 1/4
    "best1": (0, 1, [1 / 4, -1 / 4]),
    "rand1": (0, 0, [1, 1 / 4, -1 / 4]),
    "best2": (0, 1, [1 / 4, 1 / 4, -1 / 4, -1 / 4]),
    "rand2": (0, 0, [1, 1 / 4, 1 / 4, -1 / 4, -1 / 4]),
    "currenttobest1": (3 / 4, 1 / 4, [1 / 4, -1 / 4]),
    "randtobest1": (0, 1 / 4, [3 / 4, 1 / 4, -1 / 4]),
}


def first_trials(strategy, crossover, x0):
    algo = js.DE(population=len(x0), strategy=strategy, scale=0.25, dither=0, crossover=crossover)
    search = js.Search(algo, js.Problem(None, -9, 9, dim=x0.shape[1]), KEY, x0=x0)
    search.tell(np.arange(len(search.ask())))
    return np.array(search.ask())


@pytest.mark.parametrize("rule", cases(MUTANTS, quick=["rand2"]))
@pytest.mark.parametrize("kind", ["bin", "exp"])
def test_each_of_scipys_strategies_makes_its_mutant(rule, kind):
    own, best, others = MUTANTS[rule]
    for row, trial in enumerate(first_trials(rule + kind, 1, corners := np.eye(8))):
        rest = trial - own * corners[row] - best * corners[0]
        assert rest[row] == 0 and sorted(rest[rest != 0]) == sorted(others)


def test_exponential_crossover_takes_one_run_of_geometric_length():
    x0 = np.random.default_rng(0).random((2000, 8), np.float32)
    taken = first_trials("rand1exp", 0.5, x0) != x0
    assert ((taken & ~np.roll(taken, 1, 1)).sum(1) <= 1).all()
    assert np.allclose(taken.mean(0), (1 - 0.5**8) / 0.5 / 8, atol=0.04)
