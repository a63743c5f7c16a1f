"""Each form for an accelerator, run on the CPU, gives what the CPU's own form gives."""

import contextlib
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOWL, KEY, bowl, cases, compilations, identical, keys, same, twin_draws
from numpy.testing import assert_allclose, assert_array_equal

import jaxswarm as js
from jaxswarm.algorithms.combinators.descents import Descents
from jaxswarm.algorithms.evolution import lshade
from jaxswarm.algorithms.local import lines
from jaxswarm.algorithms.local.grid import GridDescent
from jaxswarm.backends import compiler, sizes
from jaxswarm.backends.table import DeviceTable
from jaxswarm.core import platforms, samples
from jaxswarm.core.batching import one_of
from jaxswarm.core.box import Box, Window, redraw
from jaxswarm.core.evaluation import examine
from jaxswarm.core.forms import as_traced
from jaxswarm.core.masks import blended, first_least, running_count
from jaxswarm.drivers.blocks import Blocks
from jaxswarm.operators import _blocks, distances, folding, gravity, grouping, variation, velocity


@contextlib.contextmanager
def as_on_an_accelerator():
    with pytest.MonkeyPatch.context() as patch:
        taken = []
        patch.setattr(
            platforms.lax, "platform_dependent", lambda cpu, default: taken.append(1) or default()
        )
        jax.clear_caches()
        yield
        assert taken
    jax.clear_caches()


def both_forms(compute):
    """The accelerator's result, and the CPU's."""
    with as_on_an_accelerator():
        found = jax.jit(compute)()
    return found, jax.jit(compute)()


def test_normal_numbers_agree():
    assert_allclose(*both_forms(lambda: twin_draws()[0].normal((10**5,))), rtol=1e-5)


@pytest.mark.parametrize("crossover", [variation.crossed, variation.crossed_in_a_run])
@pytest.mark.parametrize(("dim", "is_open"), [(1, False), (7, True), (101, False)])
def test_trials_are_a_crossover_and_then_a_redraw(crossover, dim, is_open, lenient):
    x, mutant = np.random.default_rng(0).uniform(-1, 1, (2, 40, dim)).astype(np.float32)
    wall = jnp.linspace(1, 2, dim)
    window = Window(wall / 4, wall, wall) if is_open else None
    box, mutant = Box(-wall, wall + (np.inf if is_open else 0), window), 4 * mutant

    found = jax.jit(lambda: variation.trials(twin_draws()[0], box, x, mutant, 0.6, crossover))()
    draw = twin_draws()[0]
    crosses = crossover(draw, x, mutant, 0.6)
    assert not box.holds(crosses).all()
    assert_allclose(found, redraw(draw, box, crosses), atol=1e-6)


RNG = np.random.default_rng(0)
X, P, VALUES = RNG.normal(size=(9, 4)), RNG.normal(size=(9, 4)), RNG.normal(size=(2, 9))
MASS = RNG.dirichlet(np.ones(9))


@pytest.mark.slow
@pytest.mark.parametrize(
    "x",
    [X, 1e-200 * X, 1e200 * X, X + 1e6, X[[0, 0, 1, 1, 2, 3, 4, 5, 5]], 0 * X],
    ids=["plain", "tiny", "huge", "far", "twins", "one point"],
)
def test_the_operators(x, x64):
    def compute():
        points, mass, draw = jnp.array(x), jnp.array(MASS), twin_draws()[0]
        bests = jnp.where(P > 0, points, points[::-1])
        return (
            gravity.acceleration(draw, points, mass),
            gravity.sign_acceleration(draw, points, mass),
            distances.sums(points, jnp.arange(9) % 2),
            velocity.best_ratio_neighbour(points, VALUES[0], bests, jnp.array(VALUES[1]))
            / (abs(x).max() or 1),
            grouping.cluster(draw, points, 3),
        )

    for found, wanted in zip(*both_forms(compute), strict=True):
        assert_allclose(found, wanted, atol=1e-6)


@pytest.mark.parametrize("pairs", [2**27, 2**16], ids=["whole", "in blocks"])
def test_large_swarms(pairs, x64, monkeypatch):
    monkeypatch.setattr(_blocks, "_ACCELERATOR_PAIRS", pairs)
    x, mass = jnp.array(RNG.normal(size=(700, 3))), jnp.full(700, 1 / 700)
    assert_allclose(*both_forms(lambda: gravity.acceleration(twin_draws()[0], x, mass)), atol=1e-9)


def test_ranks_agree():
    values, violations = jnp.array(
        np.random.default_rng(1).choice([-np.inf, -1, -0.0, 0, 2, np.inf], (2, 140))
    )
    many = js.Fitness(values), js.Fitness(values, violations)
    few = jax.tree.map(lambda leaf: leaf[:40], many)
    identical(*both_forms(lambda: [fitness.ranks() for fitness in (*few, *many)]))


@pytest.mark.parametrize("axis", [0, 1])
def test_the_first_least_is_the_argmin(axis):
    table = np.random.default_rng(0).choice([-np.inf, -0.0, 0.0, 1, np.inf, np.nan], (200, 3))
    table = np.moveaxis(table, 1, axis)
    np.testing.assert_array_equal(first_least(jnp.asarray(table), axis), table.argmin(axis))


@pytest.mark.parametrize("shape", [(64,), (181,), (5, 16)])
def test_the_best_of_many_is_the_first_of_the_best(shape):
    rng, batch = np.random.default_rng(3), (20, *shape)
    values = rng.choice([-np.inf, -1, -0.0, 0, 2, np.inf], batch, p=[0.01] * 4 + [0.48] * 2)
    violations = rng.choice([-1, 0, 1, np.inf], batch, p=[0.02, 0.02, 0.48, 0.48])
    values[0] = violations[0] = np.inf
    both = js.Fitness(jnp.asarray(values)), js.Fitness(*map(jnp.asarray, (values, violations)))
    found, plain = both_forms(lambda: [jax.vmap(js.Fitness.argbest)(one) for one in both])
    identical(found, plain)
    np.testing.assert_array_equal(found[0], values.argmin(-1))


def test_outside_a_program_a_second_ranking_compiles_nothing():
    values = np.random.default_rng(5).random((2, 70), np.float32)
    for row in values:
        with compilations() as seen:
            scores = js.Fitness(jnp.asarray(row))
            order, best = scores.order(), scores.argbest()
        assert order.tolist() == row.argsort().tolist() and int(best) == row.argmin()
    assert not seen


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_blend_keeps_every_bit(dtype, x64):
    rng = np.random.default_rng(4)
    chosen, otherwise = rng.choice([-np.inf, -0.0, 0.0, 1 / 3, np.nan], (2, 50, 3)).astype(dtype)
    mask = rng.random((50, 1)) < 0.5
    for found in both_forms(lambda: blended(*map(jnp.asarray, (mask, chosen, otherwise)))):
        assert np.asarray(found).tobytes() == np.where(mask, chosen, otherwise).tobytes()


def test_running_counts_are_sums():
    draws = np.random.default_rng(2).random(1100)
    masks = [draws[:size] < share for size in (1, 32, 33, 1024, 1100) for share in (0.5, 1)]
    for found in both_forms(lambda: [running_count(jnp.asarray(mask)) for mask in masks]):
        identical(found, [np.cumsum(mask, dtype=np.int32) for mask in masks])


def test_the_archive_gives_a_place_to_its_last_claimant():
    places = jnp.array([2, 5, 2, 0, 5, 2])  # 5 is no place
    found, wanted = both_forms(
        lambda: lshade._written(jnp.full((5, 1), -1), places, jnp.arange(6)[:, None])
    )
    assert found.ravel().tolist() == wanted.ravel().tolist() == [3, -1, 5, -1, -1]


OTHERS = {
    "sign": js.PSOGSA(force="sign"),
    "relay": js.relay(js.PSO(), js.restart(js.CMAES(), patience=2), js.DE(population=8)),
    "large lshade": js.LSHADE(population=120),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", cases([*js.ALGORITHMS, *OTHERS], quick=("pso",)))
def test_whole_runs_stop_on_the_same_step(name, x64):
    algo, problem = OTHERS.get(name) or js.ALGORITHMS[name](), js.Problem(bowl, -5, 5, dim=4)

    def run(key):
        result = js.run(algo, problem, key, steps=21, target=0.02, patience=9, history=3)
        return result.replace(state=None)

    same(*both_forms(lambda: jax.vmap(run)(keys(3))))


@pytest.mark.full
def test_repairs_are_the_same_and_have_no_loop_or_factorization_behind_their_branch(x64):
    problem = js.Problem(bowl, 0, 5, dim=4, equalities=lambda x: jnp.stack([x @ x - 2, x[0] - 1.4]))
    algo = js.DE(population=40)
    same(*both_forms(lambda: js.run(algo, problem, KEY, steps=9).replace(state=None)))
    traced = jax.jit(algo.step).trace(problem, algo.init(problem, KEY))
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert not re.search("while|cholesky|solver|triangular", text)


@pytest.mark.full
def test_a_descent_on_a_grid_takes_the_same_steps(x64):
    problem = js.problems.rosenbrock(4).replace(integer=[True, True, False, True])
    same(*both_forms(lambda: js.run(GridDescent(), problem, KEY, steps=7).replace(state=None)))


@pytest.mark.full
def test_a_descent_on_a_grid_with_an_equality_takes_the_same_steps(x64):
    problem = js.problems.rosenbrock(4).replace(integer=True, equalities=lambda x: x.sum() - 9)
    same(*both_forms(lambda: js.run(GridDescent(), problem, KEY, steps=3).replace(state=None)))


def test_a_costly_f_is_not_evaluated_past_the_end():
    calls = []

    def costly(x):
        jax.debug.callback(lambda _: calls.append(1), x)
        return bowl(x)

    with as_on_an_accelerator():
        algo = js.FDRPSO(population=3)
        result = jax.jit(lambda: js.run(algo, BOWL.replace(f=costly), KEY, steps=18))()
    jax.block_until_ready(result), jax.effects_barrier()
    assert len(calls) == result.evals


def lowered(platform, algo, problem=BOWL):
    run = jax.jit(jax.vmap(lambda key: js.run(algo, problem, key).value))
    return re.sub(
        r"loc\(.*", "", jax.export.export(run, platforms=[platform])(keys(32)).mlir_module()
    )


def test_the_platform_that_is_lowered_for_picks_the_form():
    on_cpu, on_gpu = (
        lowered(name, js.PSOGSA(population=5, force="sign")) for name in ("cpu", "cuda")
    )
    seeds_last, all_pairs = "<5x4x32xf32>", re.compile(r"<(32x5x5x4|5x32x5x4)xf32>")
    assert seeds_last in on_cpu and not all_pairs.search(on_cpu)
    assert seeds_last not in on_gpu and all_pairs.search(on_gpu)


def test_the_classifier_multiplies_in_full_precision():
    problem = js.problems.classifier(X, np.arange(9) % 2, 3)
    products = [
        line for line in lowered("cuda", js.PSO(), problem).splitlines() if "dot_general" in line
    ]
    assert products and all("HIGHEST" in line for line in products)


def test_results_joined_on_the_device(monkeypatch):
    def run():
        return js.run_many(js.PSO(), BOWL, keys(7), steps=5, history=2, block=3)

    wanted = run()
    monkeypatch.setattr(Blocks, "_new_table", lambda blocks: DeviceTable(3))
    identical(run(), wanted)


@pytest.mark.parametrize(
    ("fixed", "each", "most", "compiled"),
    [
        (0, 1, 100, [100]),
        (0, 1, 5000, [256, 5000]),
        (0, 10, 5000, [256, 1000]),
        (0, 100, 5000, [256, 100]),
        (20_000, 1, 100, [100, 49, 24, 11, 5, 2, 1]),
    ],
)
def test_a_block_fits_the_memory(fixed, each, most, compiled):
    tried = []

    class Program:
        def __init__(self, block):
            tried.append(block)
            self.memory = fixed + each * block

    sizes.fitted(Program, most, room=10_000, runs=100_000, devices=1)
    assert tried == compiled


@pytest.mark.slow
def test_lshade_skips_its_padding_and_finds_the_same(x64, monkeypatch):
    def run():
        jax.clear_caches()
        return js.run(
            js.LSHADE(population=120),
            js.Problem(bowl, -5, 5, dim=4, constraints=lambda x: x[0] - 1),
            KEY,
            max_evals=1500,
        )

    by_parts = run()
    monkeypatch.setattr(lshade, "_WORTH_CUTTING", 10**6)
    whole = run()
    monkeypatch.setattr(lshade, "is_costly", lambda problem: True)
    for result in (by_parts, run()):
        jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-7), result, whole)


@pytest.mark.parametrize("on_cpu", [False, True])
def test_both_forms_of_a_choice_make_only_that_change(on_cpu):
    def choices(x):
        changes = [lambda x, n=n: x + n for n in (10, 20, 40)]
        with platforms.tracing_for_cpu(on_cpu):
            return [one_of(jnp.int32(n), changes, x) for n in range(3)]

    assert np.array(jax.vmap(choices)(jnp.arange(2))).tolist() == [[10, 11], [20, 21], [40, 41]]


def test_xla_moves_no_work_out_of_a_branch_that_is_a_loop():
    def branch(choice, x, other):
        with platforms.tracing_for_cpu(True):
            return one_of(choice, [lambda _: jnp.sin(other), jnp.negative], x)

    x = jnp.ones(10**5)
    text = jax.jit(branch).lower(0, x, x).compile().as_text()
    around = [part for part in text.split("\n\n") if " while(" in part or "ENTRY" in part]
    assert " sine(" in text and " while(" in text
    assert not any(re.search(r"\bsin|_sine", part) for part in around)


def test_an_option_that_xla_lacks_is_left_out():
    real = ("xla_backend_optimization_level", 0)
    assert compiler._known((("xla_no_such_option", True), real)) == (real,)


@pytest.mark.parametrize(("algo", "dim"), [(js.LSHADE(population=96), 4), (js.QuasiNewton(), 10)])
def test_a_costly_f_sees_little_padding(algo, dim):
    calls = []

    def costly(x):
        jax.debug.callback(lambda _: calls.append(1), x)
        return jnp.sum((x - 1.5) ** 4)

    result = js.run(algo, js.Problem(costly, -5, 5, dim=dim), KEY, max_evals=1500)
    jax.effects_barrier()
    assert result.evals <= len(calls) < 1.2 * int(result.evals)


@pytest.mark.slow
def test_a_line_search_skips_its_idle_trials_and_finds_the_same(x64, monkeypatch):
    def found():
        jax.clear_caches()
        return js.run(js.QuasiNewton(), js.problems.rosenbrock(3), KEY, steps=8).state

    wanted = found()
    monkeypatch.setattr(lines, "is_costly", lambda problem: True)
    skipping = found()
    same(skipping, wanted)
    assert skipping.ledger.evals == wanted.ledger.evals


@pytest.mark.slow
def test_a_path_within_the_constraints_is_the_same(x64):
    ball = js.Problem(bowl, -5, 5, dim=4, constraints=lambda x: x @ x - 1, constraints_first=True)
    found, wanted = both_forms(lambda: js.run(js.QuasiNewton(), ball, KEY, steps=6))
    same(found.x, wanted.x)
    assert found.violation == 0 and found.evals == wanted.evals


@pytest.mark.slow
def test_a_batch_of_lshade_passes_through_all_its_sizes_like_one_program(x64):
    def values(run):
        return run(js.LSHADE(population=120), problem, keys(3), max_evals=1500).state.fitness.value

    problem = js.Problem(bowl, -5, 5, dim=4)
    whole = jax.jit(lambda: values(js.run_many))()
    assert_allclose(values(js.run_many), whole, rtol=1e-7)


@pytest.mark.full
def test_the_code_generator_for_small_kernels_gives_what_single_runs_give(x64):
    algo, problem = js.LSHADE(), js.problems.rastrigin(6)
    batch = js.run_many(algo, problem, keys(4), steps=10)
    for row, key in enumerate(keys(4)):
        assert_allclose(batch.state.x[row], js.run(algo, problem, key, steps=10).state.x, atol=1e-5)


@pytest.mark.slow
def test_a_loop_for_each_stage_gives_what_stepping_by_hand_gives():
    algo = js.relay(js.PSO(population=6), js.DE(population=5), js.GSA(population=4))
    state = algo.init(BOWL, KEY, steps=12)
    for _ in range(12):
        state = algo.step(BOWL, state)
    driven = js.run(algo, BOWL, KEY, steps=12).state
    same(driven, state)
    assert_array_equal(driven.stage, 2)


@pytest.mark.full
def test_hops_that_are_planned_before_their_branch_are_the_same(x64):
    algo, problem = Descents(algo=js.QuasiNewton()), js.problems.rastrigin(3)
    run = jax.vmap(lambda key: js.run(algo, problem, key, steps=25).state)
    found, wanted = both_forms(lambda: run(keys(3)))
    assert_array_equal(found.restarts, wanted.restarts)
    assert_array_equal(found.hops.kind, wanted.hops.kind)
    assert_allclose(found.ledger.best.value, wanted.ledger.best.value, atol=1e-6)
    assert np.all(wanted.restarts >= 2)


def test_a_subclass_of_auto_keeps_its_own_step():
    class Idle(js.Auto):
        def move(self, problem, state, draw):
            return state

    assert js.run(Idle(), BOWL, KEY, steps=3).evals == Idle().size(4)


@pytest.mark.parametrize("shape", [(140, 10), (64, 2), (15, 10)])
def test_the_samples_of_cmaes_agree(shape, x64, lenient):
    size, dim = shape
    rng = np.random.default_rng(3)
    factor, weight = np.tril(rng.normal(size=(dim, dim))), rng.normal(size=size)
    scale, mean = rng.random(dim), rng.normal(size=dim)
    box = Box(jnp.arange(-dim, 0.0), jnp.ones(dim))

    def compute():
        z = samples.drawn(twin_draws()[0], size, dim)
        x = samples.transformed(z, *map(jnp.asarray, (factor, scale, mean)))
        return z, x, samples.second_moment(z, weight), folding.folded(box, 9 * x)

    found, wanted = both_forms(compute)
    z, x, moment, _ = wanted
    assert_allclose(z, twin_draws()[0].normal(shape), rtol=1e-6)  # as stored journals have them
    assert_allclose(x, mean + scale * (z @ factor.T), atol=1e-12)
    assert_allclose(moment, (z.T * weight) @ z, atol=1e-12)
    for pair in zip(found, wanted, strict=True):
        assert_allclose(*pair, atol=1e-11)


@pytest.mark.slow
def test_a_costly_f_gets_many_probes_in_pieces_and_gives_the_same_values():
    dim, data = 600, np.linspace(0, 1, 2000, dtype=np.float32)
    features = np.cos(np.outer(data, np.arange(dim, dtype=np.float32)))
    problem = js.Problem(lambda x: jnp.mean(jnp.tanh(features @ x / 99) ** 2), -5, 5, dim=dim)
    ledger = js.QuasiNewton().init(problem, KEY, steps=1).ledger
    rows = np.random.default_rng(0).uniform(-5, 5, (2 * dim + 1, dim)).astype(np.float32)
    wanted = np.arange(len(rows)) % 3 > 0
    plain = np.where(wanted, jax.vmap(problem.f)(rows), np.inf)
    for form in (contextlib.nullcontext, as_on_an_accelerator):
        with form():
            probe = jax.jit(lambda rows: examine(as_traced(problem), ledger, rows, wanted, 2)[0])
            assert_allclose(probe(rows).value, plain, rtol=1e-4)
            program = probe.lower(rows).as_text()
        assert "<2000x241x" in program and "<2000x1201x" not in program
