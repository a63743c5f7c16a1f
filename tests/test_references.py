"""Search quality, against a separate float64 implementation of each paper, and against peers."""

import warnings

import numpy as np
import pytest
from helpers import KEY, keys, median
from scipy.optimize import differential_evolution

import jaxswarm as js

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.full]


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        ("F1", 3e-18, 3e-17),
        ("F3", 80, 450),
        ("F5", 25, 28),
        ("F8", -3500, -2300),
        ("F9", 10, 26),
        ("F10", 1e-9, 6e-9),
        ("F11", 1.5, 8),
    ],
)
def test_gsa_lands_on_its_reference_row(name, low, high):
    assert low < median(js.GSA.paper(), js.problems.suite("yao23")[name]) < high


REFERENCES = [
    (js.PSO.paper(), "yao23", 1000, {"F1": 1e-6, "F9": 90, "F10": 1e-2, "F11": 0.05}),
    (js.PSOGSA.paper(force="sign"), "yao23", 1000, {"F1": 4e-16, "F9": 140}),
    (js.HPSOGSA.paper(), "jiang10", 500, {"F1": 3e-17, "F5": 35, "F6": 4}),
    (js.MGBPSOGSA.paper(), "yao23", 1000, {"F1": 1e-19}),
    (js.MGBPSO.paper(), "yao23", 1000, {"F1": 1e-19}),
    (js.FWA.paper(), "yao23", 1000, {"F1": 1e-100}),
    (js.PSFW.paper(), "chen22", 1000, {"F1": 1e-120, "F3": 0.1, "F4": 1e-12, "F11": -11500}),
    (js.PSFW.paper(), "chen15_shifted", 1000, {"F1": 1e-20, "F4": 4, "F6": 1e-13}),
]


@pytest.mark.parametrize(
    ("algo", "suite", "steps", "name", "limit"),
    [
        pytest.param(algo, suite, steps, name, limit, id=f"{type(algo).__name__}-{suite}-{name}")
        for algo, suite, steps, limits in REFERENCES
        for name, limit in limits.items()
    ],
)
def test_the_papers_algorithms_reach_their_references(algo, suite, steps, name, limit):
    assert median(algo, js.problems.suite(suite)[name], steps=steps) < limit


@pytest.mark.parametrize(
    ("gravity", "name", "low", "high"),
    [(1, "F1", 50, 1500), (1, "F9", 55, 130), (1, "F10", 9, 18), (100, "F1", 0, 5)],
)
def test_psogsa_lands_on_its_reference_row(gravity, name, low, high):
    """Weak gravity stalls on the sphere, where PSO does not. Strong gravity often gets through:
    the quartiles of a NumPy transcription are 5e-16 and 0.4."""
    problem = js.problems.suite("yao23")[name]
    assert low < median(js.PSOGSA.paper(gravity=gravity), problem, 32) < high


def test_the_default_psogsa_comes_near_the_example_fleets_best_cost():
    fleet = js.problems.dispatch(js.problems.EXAMPLE_FLEET, 1500)
    assert 14_195 < median(js.PSOGSA(), fleet, 256) < 14_280


def test_mgbpsogsa_fails_once_the_optimum_leaves_the_origin():
    problem = js.Problem(lambda x: ((x - 40) ** 2).sum(), -100, 100, dim=30)
    assert 15_000 < median(js.MGBPSOGSA.paper(), problem) < 45_000


FAVOUR_THE_ORIGIN = ("mgbpso", "mgbpsogsa", "meanpso")


@pytest.mark.parametrize("name", [name for name in js.ALGORITHMS if name not in FAVOUR_THE_ORIGIN])
def test_defaults_work_on_a_lopsided_box(name):
    width = np.array([1e-6, 1, 1e6])
    problem = js.Problem(lambda x: ((x / width - 3.7) ** 2).sum(), 3 * width, 4 * width)
    assert median(js.ALGORITHMS[name](), problem, 6, max_evals=20_000) < 1e-4


FUNCTIONS = {
    "sphere": lambda x: (x**2).sum(),
    "ellipsoid": lambda x: (np.logspace(0, 6, len(x)) * x**2).sum(),
    "rosenbrock": lambda x: (100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2).sum(),
}


def evals_of_scipy(f, dim, seed):
    def reached(intermediate_result):
        return intermediate_result.fun <= 1e-8

    options = {"updating": "deferred", "tol": 0, "polish": False, "callback": reached, "rng": seed}
    result = differential_evolution(f, [(-5, 5)] * dim, **options)
    return result.nfev if result.fun <= 1e-8 else np.inf


def evals_of_pycma(f, dim, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import cma

    options = {"bounds": [-5, 5], "ftarget": 1e-8, "seed": seed + 1, "verbose": -9, "verb_log": 0}
    search = cma.CMAEvolutionStrategy(np.random.default_rng(seed).uniform(-4, 4, dim), 2, options)
    result = search.optimize(f).result
    return result.evaluations if result.fbest <= 1e-8 else np.inf


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize(
    ("algo", "peer", "dim"),
    [(js.DE(), evals_of_scipy, 5), (js.CMAES(), evals_of_pycma, 10)],
    ids=["DE", "CMAES"],
)
def test_evaluations_to_the_target_match_the_peer(algo, peer, dim, name):
    problem = js.Problem(FUNCTIONS[name], -5, 5, dim=dim)
    results = js.run_many(algo, problem, keys(22), steps=5000, target=1e-8)
    ours = np.median(np.where(results.value <= 1e-8, results.evals, np.inf))
    ratio = ours / np.median([peer(FUNCTIONS[name], dim, seed) for seed in range(7)])
    print(f"ours / theirs = {ratio:.2f}")
    assert 0.75 < ratio < 1.25


@pytest.mark.parametrize("name", ["welded_beam", "pressure_vessel", "tension_spring"])
def test_the_design_problems_are_solved(name):
    problem = getattr(js.problems, name)()
    results = js.run_many(js.LSHADE(), problem, keys(30), max_evals=30_000)
    assert not results.violation.any()
    assert results.value.min() == pytest.approx(problem.optimum, rel=1e-5)
    assert np.median(results.value) == pytest.approx(problem.optimum, rel=1e-2)


def test_auto_solves_what_its_parts_solve_only_apart():
    turned = js.problems.rotated(js.problems.ellipsoid(10), KEY)
    assert median(js.Auto(), turned, 4, max_evals=10_000) < 1e-8
    assert median(js.LSHADE(), turned, 4, max_evals=10_000) > 1e-4
    bumpy = js.problems.shifted(js.problems.rastrigin(10), KEY)
    assert median(js.Auto(), bumpy, 4, max_evals=100_000) < 1e-8


def test_auto_beats_pso_in_many_dimensions():
    problem = js.problems.shifted(js.problems.sphere(300), KEY)
    assert median(js.Auto(), problem, 2, max_evals=30_000) < 1e-3 * median(js.PSO(), problem, 2)
