import json
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, keys
from numpy.testing import assert_allclose
from sklearn.datasets import load_iris

import jaxswarm as js
from jaxswarm.core import trig
from jaxswarm.problems._catalogue import CATALOGUE

pytestmark = pytest.mark.usefixtures("x64")
PI = np.pi


@pytest.mark.parametrize(
    ("name", "size"), [("yao23", 23), ("jiang10", 10), ("chen22", 22), ("chen15_shifted", 15)]
)
def test_each_function_has_its_minimum_at_its_minimizer(name, size):
    problems = js.problems.suite(name)
    assert len(problems) == size
    for problem in problems.values():
        best = problem.minimizer
        assert ((problem.lower <= best) & (best <= problem.upper)).all()
        near = best + 1e-3 * np.random.default_rng(0).normal(size=(20, problem.dim))
        values = jax.jit(jax.vmap(problem))(np.vstack([best, near]))
        assert values[0] == pytest.approx(problem.optimum, rel=1e-10, abs=1e-11), problem
        assert (values >= values[0] - 1e-12).all(), problem


def wall(x, a):
    return np.sum(np.where(x > a, 100 * (x - a) ** 4, np.where(x < -a, 100 * (-x - a) ** 4, 0)))


def penalized_1(x, i):
    y = 1 + (x + 1) / 4
    inner = np.sum((y[:-1] - 1) ** 2 * (1 + 10 * np.sin(PI * y[1:]) ** 2))
    return PI / len(x) * (10 * np.sin(PI * y[0]) ** 2 + inner + (y[-1] - 1) ** 2) + wall(x, 10)


def penalized_2(x, i):
    inner = np.sum((x[:-1] - 1) ** 2 * (1 + np.sin(3 * PI * x[1:]) ** 2))
    last = (x[-1] - 1) ** 2 * (1 + np.sin(2 * PI * x[-1]) ** 2)
    return 0.1 * (np.sin(3 * PI * x[0]) ** 2 + inner + last) + wall(x, 5)


def levy(x, i):
    y = 1 + (x - 1) / 4
    inner = np.sum((y[:-1] - 1) ** 2 * (1 + 10 * np.sin(PI * y[:-1] + 1) ** 2))
    return np.sin(PI * y[0]) ** 2 + inner + (y[-1] - 1) ** 2 * (1 + np.sin(2 * PI * y[-1]) ** 2)


# The functions that are rearranged for accuracy, as they are usually printed. CEC 2005 checks more.
AS_PRINTED = {
    "rastrigin": lambda x, i: np.sum(x**2 - 10 * np.cos(2 * PI * x) + 10),
    "schwefel": lambda x, i: np.sum(-x * np.sin(np.sqrt(np.abs(x)))),
    "griewank": lambda x, i: x @ x / 4000 - np.prod(np.cos(x / np.sqrt(i))) + 1,
    "rotated_hyper_ellipsoid": lambda x, i: np.cumsum(x**2).sum(),
    "mishra_7": lambda x, i: (x.prod() - i.prod()) ** 2,
    "mishra_11": lambda x, i: (np.abs(x).mean() - np.abs(x).prod() ** (1 / len(x))) ** 2,
    "penalized_1": penalized_1,
    "penalized_2": penalized_2,
    "levy": levy,
    "powell_sum": lambda x, i: np.sum(np.abs(x) ** (i + 1)),
    "weierstrass": lambda x, i: sum(
        0.5**k * np.sum(np.cos(2 * PI * 3**k * (x + 0.5)) - np.cos(PI * 3**k)) for k in range(21)
    ),
}


@pytest.mark.parametrize("name", AS_PRINTED)
def test_rearranged_formulas(name):
    problem = CATALOGUE[name](5)
    for x in np.random.default_rng(0).uniform(problem.lower, problem.upper, (3, 5)):
        assert_allclose(problem(x), AS_PRINTED[name](x, np.arange(1, 6)), rtol=1e-11)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_polynomial_sines_are_as_good_as_their_input(dtype):
    x, eps = np.linspace(-40, 40, 20_001).astype(dtype), np.finfo(dtype).eps
    for ours, theirs in ((trig.sin, np.sin), (trig.cos, np.cos)):
        assert (
            np.abs(np.asarray(ours(jnp.array(x))) - theirs(x)) <= 2 * eps * (2 + np.abs(x))
        ).all()


def test_the_polynomial_tangent():
    x = np.linspace(-1.55, 1.55, 999, dtype=np.float32)
    np.testing.assert_allclose(trig.tan(jnp.array(x)), np.tan(x), rtol=2e-5, atol=1e-7)


def test_yao_constants(data):
    problems = js.problems.suite("yao23")
    for name, facts in json.loads((data / "yao_constants.json").read_text()).items():
        problem = problems[name]
        assert [problem.lower[0], problem.upper[0]] == facts["bounds"]
        assert_allclose(problem(np.array(facts["minimiser"])), facts["minimum"], rtol=1e-12)


@pytest.mark.parametrize("name", ["welded_beam", "pressure_vessel", "tension_spring"])
def test_design_problems_at_their_known_optimum(name):
    problem = CATALOGUE[name]()
    assert_allclose(problem(problem.minimizer), problem.optimum, rtol=1e-6)
    assert abs(problem.constraints(jnp.array(problem.minimizer)).max()) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rosenbrock", "schwefel", "quartic"])
def test_moving_and_turning_keep_the_minimum(name):
    problem = CATALOGUE[name](4)
    shifted = js.problems.shifted(problem, KEY)
    turned, offset = js.problems.rotated(shifted, KEY), np.array([0.1, 0, 0, 0])
    assert np.abs(shifted.minimizer - problem.minimizer).min() > 0
    assert_allclose(shifted(shifted.minimizer + offset), problem(problem.minimizer + offset))
    assert_allclose(turned(turned.minimizer), problem.optimum, atol=1e-9)
    assert turned(turned.minimizer + offset) != shifted(turned.minimizer + offset)
    assert js.run(js.PSO(), turned, KEY, steps=100).value >= problem.optimum - 1e-9


def test_a_rotation_keeps_distances():
    x = np.arange(5.0)
    assert_allclose(js.problems.rotated(js.problems.sphere(5), KEY)(x), x @ x)


@pytest.mark.slow
@pytest.mark.parametrize("n", range(1, 26))
def test_cec2005_official_check_values(n, data):
    numbers = np.array(
        (data / f"cec2005/test_data/test_data_func{n}.txt").read_text().split(), float
    )
    problem = js.problems.cec2005(n, 50, data / "cec2005")
    values = jax.jit(jax.vmap(problem))(
        np.vstack([numbers[:500].reshape(10, 50), problem.minimizer])
    )
    assert_allclose(values, [*numbers[500:], problem.optimum], rtol=1e-8)


def test_cec2005_noise_and_errors(data, tmp_path):
    noisy, x = js.problems.cec2005(4, 10, data / "cec2005/input_data"), np.zeros(10)
    assert noisy.noisy and noisy(x, KEY) > noisy(x)
    with pytest.raises(ValueError, match="dim=20"):
        js.problems.cec2005(3, 20, data / "cec2005")
    shutil.copyfile(
        data / "cec2005/input_data/ackley_func_data.txt", tmp_path / "ackley_func_data.txt"
    )
    with pytest.raises(FileNotFoundError, match="ackley_M_D10"):
        js.problems.cec2005(8, 10, tmp_path)
    (tmp_path / "ackley_M_D10.txt").write_text("1 2 3\n")
    with pytest.raises(ValueError, match="10 rows"):
        js.problems.cec2005(8, 10, tmp_path)


def best_weights(results):
    return jax.tree.map(lambda leaf: leaf[results.value.argmin()], results.x)


@pytest.mark.slow
def test_iris_is_learnt():
    iris = load_iris()
    names = iris.target_names[iris.target]
    network = js.problems.classifier(iris.data, names, 9)
    results = js.run_many(js.CMAES(sigma=0.03), network, keys(4), max_evals=8000)
    scores = [
        network.score(jax.tree.map(lambda w, n=n: w[n], results.x), iris.data, names)
        for n in range(4)
    ]
    assert network.dim == 75 and np.median(scores) >= 0.98
    assert network.predict(best_weights(results), iris.data[:1]) == ["setosa"]


@pytest.mark.full
def test_spect_heart_is_scored_on_its_test_rows(data):
    train, test = (
        np.loadtxt(data / f"spect_{n}.csv", delimiter=",", skiprows=1) for n in ("train", "test")
    )
    network = js.problems.classifier(train[:, :-1], train[:, -1], 45)
    results = js.run_many(js.CMAES(sigma=0.02), network, keys(2), max_evals=10_000)
    assert network.dim == 1081 and 0.0433 <= results.value.min() < 0.1
    assert (
        len(test) == 187 and network.score(best_weights(results), test[:, :-1], test[:, -1]) > 0.6
    )


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        (lambda: js.problems.classifier([[0], [np.nan]], [0, 1], 2), "missing value in row 1"),
        (lambda: js.problems.classifier([[0], [1]], [0], 2), "labels"),
        (lambda: js.problems.classifier([[0], [1]], [1, 1], 2), "two classes"),
        (lambda: js.problems.branin(3), "dim=2"),
        (lambda: js.problems.suite("yao"), "yao23"),
        (lambda: js.problems.shifted(js.problems.pressure_vessel(), KEY), "integer"),
    ],
)
def test_mistakes_are_named(mistake, named):
    with pytest.raises(ValueError, match=named):
        mistake()
