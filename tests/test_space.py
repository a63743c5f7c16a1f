"""Open bounds, `scale`, `log`, `has_aux`, and a repair that sees the data."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOWL, KEY, VARIED, bowl, cases, identical, keys, same
from numpy.testing import assert_allclose, assert_array_equal

import jaxswarm as js

SMALL, FAR = js.PSO(population=8), np.array([300, -2000, 0.5], np.float32)
DRAWN_TO_ZERO = ("mgbpso", "mgbpsogsa", "meanpso")


def distant(x):
    return jnp.sum((x - FAR) ** 2)


@pytest.mark.parametrize("name", cases(quick=("pso",)))
def test_the_search_goes_wherever_the_optimum_is(name):
    result = js.run_many(js.ALGORITHMS[name](), distant, keys(4), x0=np.ones(3), max_evals=30_000)
    assert np.isfinite(result.state.x).all()
    assert np.median(result.value) < distant(np.ones(3)) * (1 if name in DRAWN_TO_ZERO else 1e-3)


@pytest.mark.parametrize("name", cases(VARIED, quick=("pso",)))
def test_walls_hold_beside_open_sides_and_a_slope_without_end_does_no_harm(name):
    lower, upper = np.array([0, -np.inf, 2, -1], "f4"), np.array([np.inf, np.inf, 2, 1], "f4")

    def f(x):
        is_inside = jnp.all((x >= lower) & (x <= upper) & jnp.isfinite(x))
        return jnp.where(is_inside, x[0] + x[1] + x[3], -jnp.inf)

    result = js.run(js.ALGORITHMS[name](), f, KEY, lower=lower, upper=upper, x0=[1, 1, 2, 0])
    assert -np.inf < result.value < -10
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(result.state))


@pytest.mark.full
def test_an_optimum_on_the_one_wall_is_found():
    result = js.run(js.CMAES(), lambda x: jnp.sum((x + 1) ** 2), KEY, lower=0, x0=np.full(3, 50.0))
    assert_allclose(result.x, 0, atol=1e-4)


@pytest.mark.full
def test_scale_sets_the_first_step_and_by_default_follows_x0():
    def reach(problem, x0, **options):
        first = js.PSO(population=200).init(problem, KEY, x0=x0, **options).x
        return np.abs(first - first[:1]).max(0) / 2.5

    assert_allclose(reach(js.Problem(bowl), [1e-6, 1e3, 0]), [5e-7, 500, 1], rtol=0.1)
    assert_allclose(reach(js.Problem(bowl), [1, 1, 1], scale=[1, 2, 3]), [1, 2, 3], rtol=0.1)
    assert_allclose(reach(BOWL.replace(scale=0.01), np.ones(4)), 0.01, rtol=0.1)
    narrow = js.run(js.PSO(), BOWL, KEY, x0=np.full(4, -4.0), scale=0.01, steps=300)
    assert narrow.value < 1e-4


@pytest.mark.full
def test_traced_bounds_may_be_open_and_finite_ones_give_the_same():
    def one(lower):
        return js.run(SMALL, bowl, KEY, lower=lower, upper=5, x0=np.zeros(4), steps=4).x

    walls = np.array([-5, -np.inf], np.float32)
    same(jax.jit(jax.vmap(one))(walls), jnp.stack([one(wall) for wall in walls]))


@pytest.mark.parametrize("host", [False, True])
@pytest.mark.full
def test_an_open_run_is_saved_resumed_and_stepped_by_hand(host, tmp_path):
    problem, options = js.Problem(bowl, host=host), {"x0": np.ones(2), "steps": 6}
    whole = js.run(SMALL, problem, KEY, **options)
    js.run(SMALL, problem, KEY, checkpoint=tmp_path / "run", pause_after=2, **options)
    state = js.load(tmp_path / "run", SMALL.init(problem, KEY, **options))
    same(js.resume(SMALL, problem, SMALL.step(problem, state)).x, whole.x)
    identical(js.run(SMALL, problem, KEY, checkpoint=tmp_path / "run", **options).x, whole.x)
    with pytest.raises(ValueError, match="scale"):
        js.run(SMALL, problem, KEY, checkpoint=tmp_path / "run", scale=3, **options)


RATES = np.array([2e-5, 0.3, 4e4], np.float32)


def by_ratio(x):
    return ((x / RATES - 1) ** 2).sum()


@pytest.mark.parametrize("name", cases(("pso", "fwa", "cmaes"), quick=("pso",)))
def test_logarithms_reach_across_twelve_decades(name):
    problem = js.Problem(lambda x: jnp.sum(jnp.log(x / RATES) ** 2), 1e-6, 1e6, dim=3, log=True)
    result = js.run_many(js.ALGORITHMS[name](), problem, keys(4), max_evals=10_000)
    assert np.median(result.value) < (20 if name in DRAWN_TO_ZERO else 1)
    assert_allclose(problem(result.x[0]), result.value[0], rtol=1e-3, atol=1e-9)


@pytest.mark.full
def test_with_log_all_that_the_user_sees_is_in_their_units():
    seen = []

    def f(x):
        seen.append(x)
        return np.log(x["rate"] / 0.003) ** 2 + np.log(x["width"] / 64) ** 2 + (x["shift"] + 1) ** 2

    def tree(*leaves):
        return dict(zip(("rate", "width", "shift"), leaves, strict=True))

    masks = {"log": tree(True, True, False), "integer": tree(False, True, False)}
    problem = js.Problem(f, tree(1e-8, 1, -3), tree(1, 4096, 3), host=True, **masks)
    result = js.run(js.DE(), problem, KEY, x0=tree(0.1, 8, 0), steps=60)
    assert seen[0] == pytest.approx(tree(0.1, 8, 0), rel=1e-5)
    assert result.x == pytest.approx(tree(0.003, 64, -1), rel=0.02)
    assert all(1e-8 * 0.999 <= x["rate"] <= 1 and x["width"] in range(1, 4097) for x in seen)


@pytest.mark.full
def test_log_needs_no_bounds_and_is_polished_by_its_logarithm():
    problem = js.Problem(by_ratio, log=True)
    rough = js.run(js.CMAES(), problem, KEY, x0=RATES * 30, max_evals=200)
    assert_allclose(js.polish(problem, rough).x, RATES, rtol=1e-3)


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        (lambda: js.run(SMALL, js.Problem(bowl, 0, np.inf, dim=2), KEY), "needs x0"),
        (lambda: js.run(SMALL, js.Problem(bowl), KEY), "give x0"),
        (lambda: js.run(SMALL, BOWL, KEY, scale=1), "needs x0"),
        (lambda: js.run(SMALL, bowl, KEY, x0=[1, 2], scale=0), "scale.*positive"),
        (lambda: js.run(SMALL, bowl, KEY, x0=[1, 2], scale=[1, 2, 3]), "scale does not fit"),
        (lambda: js.run(SMALL, bowl, KEY, x0=[1, np.inf]), "x0 must lie inside"),
        (lambda: js.run(SMALL, bowl, KEY, x0=[1, -2], lower=0), "x0 must lie inside"),
        (lambda: js.run(SMALL, bowl, KEY, x0=[1, -2], log=True), "log, x0 must be positive"),
        (lambda: js.run(SMALL, bowl, KEY, x0="start"), "real numbers"),
        (lambda: js.Problem(bowl, np.inf, np.inf, dim=2), "finite"),
        (lambda: js.Problem(bowl, 0, 1e300, dim=2), "finite in float32"),
        (lambda: js.Problem(bowl, 0, 1, dim=2, log=True), "log, a bound must be positive"),
        (lambda: js.Problem(bowl, 1, 2, dim=3, log=[0, 2, 1]), "log is a mask"),
        (lambda: js.run(SMALL, BOWL.replace(has_aux=True), KEY), r"\(value, aux\)"),
        (lambda: js.run(SMALL, BOWL.replace(f=lambda x: (x[0], x)), KEY), "has_aux=True"),
        (lambda: js.problems.shifted(js.Problem(bowl, dim=2), KEY), "finite box"),
    ],
)
def test_mistakes_are_named(mistake, named):
    with pytest.raises((TypeError, ValueError), match=named):
        mistake()


def with_more(x):
    return bowl(x), {"twice": 2 * x, "label": "mine"}


@pytest.mark.parametrize("name", cases(("pso", "auto"), quick=("pso",)))
def test_aux_belongs_to_the_point(name):
    problem = BOWL.replace(f=with_more, has_aux=True, integer=[1, 0, 0, 0])
    result = js.run_many(js.ALGORITHMS[name](), problem, keys(2), steps=5)
    assert_array_equal(result.aux["twice"], 2 * result.x)
    assert result.aux["label"] == "mine"
    assert_allclose(problem(result.x[0]), result.value[0], rtol=1e-5)


@pytest.mark.full
def test_aux_follows_a_polish_and_lets_the_gradient_pass():
    problem = BOWL.replace(f=with_more, has_aux=True)
    polished = js.polish(problem, js.run(SMALL, problem, KEY, steps=2))
    assert_allclose(polished.aux["twice"], 3, atol=1e-3)

    def best(floor):
        result = js.run(SMALL, problem.replace(f=lambda x: (bowl(x) + 3 * floor, x)), KEY, steps=2)
        return result.value, (result.aux, result.x)

    slope, (aux, x) = jax.jit(jax.grad(best, has_aux=True))(1.0)
    assert slope == 3 and (aux == x).all()


def test_a_python_f_keeps_its_own_aux_and_is_not_paid_for_it(tmp_path):
    calls = []

    def f(x):
        calls.append(x)
        return bowl(x), {"x": x.astype(float) / 3, "log": {f"call {len(calls)}"}}

    problem = BOWL.replace(f=f, has_aux=True, host=True)
    result = js.run(SMALL, problem, KEY, steps=5, checkpoint=tmp_path / "run")
    assert len(calls) == result.evals and isinstance(result.aux["log"], set)
    assert_array_equal(result.aux["x"], np.asarray(result.x, float) / 3)
    again = js.run(SMALL, problem, KEY, steps=5, checkpoint=tmp_path / "run")
    assert_array_equal(again.aux["x"], result.aux["x"])
    many = js.run_many(SMALL, problem, keys(2), steps=2)
    assert_array_equal(many.aux["x"], np.asarray(many.x, float) / 3)
    at_once = problem.replace(f=lambda x: ((x**2).sum(1), 2 * x), batched=True)
    assert_array_equal((result := js.run(SMALL, at_once, KEY, steps=2)).aux, 2 * result.x)
    with pytest.raises(TypeError, match="has_aux cannot run under jit"):
        jax.jit(lambda key: js.run(SMALL, problem, key).value)(KEY)


@pytest.mark.parametrize("host", [False, True])
@pytest.mark.full
def test_a_repair_gets_the_data_only_if_it_asks(host):
    problem = js.Problem(lambda x, total: bowl(x), -9, 9, dim=2, args=1.0, host=host)
    totals = np.array([1.0, 2.0], np.float32)
    asking = problem.replace(repair=lambda x, total: x + (total - x.sum()) / 2)
    found = js.run_many(SMALL, asking, keys(2), args=totals, steps=2)
    assert_allclose(found.x.sum(1), totals, atol=1e-5)
    plain = problem.replace(repair=lambda x, to=3: x * 0 + to)
    assert_array_equal(js.run(SMALL, plain, KEY, steps=1).x, 3)
