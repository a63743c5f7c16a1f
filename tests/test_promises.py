"""The eight promises, for every algorithm in both precisions.

Compiling is most of the cost, so one objective serves all: `args` picks its landscape, and it logs
what it is given.
"""

import dataclasses
import functools

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, compilations, python

import jaxswarm as js

LOWER, UPPER = np.array([-5, 2, 0, -1e3]), np.array([5, 2, 1e-3, 3e3])
CENTRE, STEPS, MAX_EVALS = np.array([1.5, 2, 0, 7]), 12, 1003
QUICK = ("pso-float32", "pso-float64", "hpsogsa-float32", "fwa-float32", "lshade-float64")
LANDSCAPES = ("bowl", "holes", "constant", "negative", "huge", "all NaN")


def landscape(x, which, numpy=jnp):
    value = numpy.sum((x - CENTRE.astype(x.dtype)) ** 2)
    holes = numpy.where(x[0] < -2, numpy.nan, numpy.where(x[0] > 3, numpy.inf, value))
    huge = numpy.finfo(x.dtype).max * (x[0] / 5.001)
    return numpy.stack([value, holes, 0 * value, -1e8 + value, huge, numpy.nan * value])[which]


class Logged:
    def __init__(self):
        self.points, self.values = [], []

    def on_host(self, x, which):
        self.points.append(x)
        self.values.append(landscape(x, which, np))
        return self.values[-1]

    def traced(self, x, which):
        # Poisons the run if a row, padding included, is ever outside the box.
        inside = jnp.all((x >= LOWER.astype(x.dtype)) & (x <= UPPER.astype(x.dtype)))
        return jnp.where(inside, landscape(x, which), -jnp.inf)


@dataclasses.dataclass
class Case:
    cls: type
    dtype: type
    log: Logged = dataclasses.field(default_factory=Logged)

    @property
    def algo(self):
        return self.cls(population=8)

    def problem(self, which=0, host=False, squeeze=1):
        f, box = self.log.on_host if host else self.log.traced, np.array([LOWER, UPPER], self.dtype)
        middle = box.mean(0)
        box = box if squeeze == 1 else middle + (box - middle) * self.dtype(squeeze)
        return js.Problem(f, *box, args=np.int32(which), host=host)

    def run(self, problem=None, key=KEY, algo=None, **options):
        options = {"steps": STEPS, "max_evals": MAX_EVALS} | options
        return js.run(algo or self.algo, problem or self.problem(), key, **options)


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(
            (cls, dtype),
            id=label,
            marks=[pytest.mark.xdist_group(label), *[pytest.mark.full] * (label not in QUICK)],
        )
        for name, cls in js.ALGORITHMS.items()
        for dtype in (np.float32, np.float64)
        for label in [f"{name}-{dtype.__name__}"]
    ],
)
def case(request):
    with jax.enable_x64(request.param[1] == np.float64):
        yield Case(*request.param)
    jax.clear_caches()


def close(actual, wanted):
    chex.assert_trees_all_close(actual, wanted, rtol=2e-3, atol=1e-4)


@pytest.mark.parametrize("max_evals", [3, 101, MAX_EVALS])
def test_1_to_3_best_box_and_count_as_seen_from_outside(case, max_evals):
    case.log.points.clear(), case.log.values.clear()
    problem = case.problem(LANDSCAPES.index("holes"), host=True)
    result = case.run(problem, max_evals=max_evals, steps=10**6, x0=CENTRE + np.array([1, 0, 0, 9]))
    points, values = np.array(case.log.points), np.array(case.log.values)
    assert result.value == np.nanmin(values) == problem(result.x)
    assert points.dtype == result.x.dtype == case.dtype
    assert ((points >= problem.lower) & (points <= problem.upper)).all()
    assert result.evals == len(values) <= max_evals
    assert result.evals == max_evals or result.status == js.Status.CONVERGED


@pytest.mark.parametrize("name", LANDSCAPES)
def test_4_hard_values_leave_the_search_sound(case, name):
    problem = case.problem(LANDSCAPES.index(name))
    result = case.run(problem)
    assert np.isfinite(result.state.x).all()
    assert np.isfinite(getattr(result.state, "v", 0)).all()
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(result.state))
    if name == "all NaN":
        assert (result.status, result.value) == (js.Status.FAILED, np.inf)
    else:
        assert np.isfinite(result.value)
        np.testing.assert_allclose(problem(result.x), result.value, rtol=1e-5)


def test_5_same_key_same_result_however_it_is_driven(case):
    whole = case.run()
    chex.assert_trees_all_equal(whole, case.run(key=jax.random.PRNGKey(0)))

    paused, other = (case.run(key=key, pause_after=2) for key in (KEY, jax.random.key(1)))
    # Keys are told apart on the way, since two runs can end exactly at the optimum.
    assert not np.array_equal(paused.state.x, other.state.x)
    assert (paused.status, paused.steps) == (js.Status.PAUSED, 2)
    resumed = js.resume(case.algo, case.problem(), paused.state)
    close((resumed.x, resumed.evals, resumed.status), (whole.x, whole.evals, whole.status))


def test_5_to_7_a_hand_written_scan_under_vmap_agrees_and_keeps_its_shapes(case):
    first = case.run(pause_after=0).state

    @jax.jit
    @functools.partial(jax.vmap, in_axes=(0, 0, 0, 0))
    def by_hand(algo, key, problem, offset):  # every input is batched, and f closes over one
        problem = problem.replace(f=lambda x, which: case.log.traced(x, which) + offset)
        state = algo.init(problem, key, steps=STEPS, max_evals=MAX_EVALS)
        return jax.lax.scan(lambda s, _: (algo.step(problem, s), None), state, length=3)[0]

    def twice(a, b):
        return jax.tree.map(lambda *leaves: jnp.stack(leaves), a, b)

    narrow, other = case.problem(1, squeeze=0.5), jax.random.key(5)
    inputs = (
        (case.algo, KEY, case.problem(), case.dtype(0)),
        (case.algo, other, narrow, case.dtype(0)),
    )
    batch = by_hand(*twice(*inputs))
    for row, (_, key, problem, _) in enumerate(inputs):
        state = jax.tree.map(lambda leaf, row=row: leaf[row], batch)
        wanted = case.run(problem, key, pause_after=3).state
        close((state.ledger.best, state.ledger.evals), (wanted.ledger.best, wanted.ledger.evals))
        chex.assert_trees_all_equal_shapes_and_dtypes(state, first, case.run(steps=50).state)


def test_6_new_data_compiles_nothing(case):
    case.run()
    nudged = jax.tree.map(lambda number: number * 1.01, case.algo)
    problem, key = case.problem(3, squeeze=0.5), jax.random.key(9)
    with compilations() as compiled:
        result = case.run(problem, key, nudged, steps=5, max_evals=77)
    assert not compiled
    assert result.value < 0


@pytest.mark.parametrize("cls", js.ALGORITHMS.values())
def test_8_bad_settings_are_refused_by_name(cls):
    for wrong in (0, -3, 2.5, "many", 2**21):
        with pytest.raises((ValueError, TypeError), match="population"):
            cls(population=wrong)
    for field in dataclasses.fields(cls):
        with pytest.raises((ValueError, TypeError), match=field.name):
            cls.paper(**{field.name: "nonsense"})


def test_8_importing_changes_prints_and_loads_nothing():
    code = """
import sys, jax
before = dict(jax.config.values)
import jaxswarm
assert before == jax.config.values
assert not {"pandas", "scipy", "matplotlib", "scikit_posthocs", "sklearn"} & set(sys.modules)
assert not jax._src.xla_bridge.backends_are_initialized()  # else jax.distributed could not start
"""
    assert python(code) == ""
