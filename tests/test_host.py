"""Ordinary Python objectives, and the SciPy-style front."""

import signal
import traceback
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from helpers import BOWL, KEY, bowl, finished, keys, python
from numpy.testing import assert_allclose
from scipy import optimize

import jaxswarm as js


@pytest.mark.parametrize("algo", [js.FWA(), js.HPSOGSA(population=5)], ids=type)
def test_finished_seeds_and_untaken_branches_never_reach_f(algo):
    calls = []
    problem = BOWL.replace(f=lambda x: calls.append(type(x)) or bowl(x), host=True)
    results = jax.vmap(lambda key: js.run(algo, problem, key, steps=40, target=0.5))(keys(3))
    assert len(set(results.evals.tolist())) > 1
    assert calls == [np.ndarray] * int(results.evals.sum())


def test_serial_batched_mapped_and_compiled_agree():
    extras = {"constraints": lambda x: x[..., 0] - 1, "repair": abs, "integer": [0, 0, 0, 1]}
    problem = BOWL.replace(f=lambda x: ((x - 1.4) ** 2).sum(-1), **extras)
    wanted = js.run(js.PSO(), problem, KEY, steps=15)
    with ThreadPoolExecutor(2) as pool:
        for way in ({}, {"batched": True}, {"map": pool.map}):
            result = js.run(js.PSO(), problem.replace(host=True, **way), KEY, steps=15)
            assert_allclose(result.x, wanted.x, atol=1e-4)


def test_f_may_write_to_its_input_and_draw_noise():
    def f(x, key):
        x -= 1.5
        return x @ x + 1e-9 * np.random.default_rng(key).random()

    assert_allclose(
        js.run(js.PSO(), BOWL.replace(f=f, host=True, noisy=True), KEY, steps=150).x, 1.5, atol=1e-2
    )


class Meltdown(Exception):
    pass


@pytest.mark.parametrize(
    "drive",
    [
        lambda problem: js.run(js.restart(js.PSO()), problem, KEY, max_evals=10**9),
        lambda problem: js.run_many(js.PSO(), problem, keys(3)),
        lambda problem: jax.vmap(lambda key: js.run(js.PSO(), problem, key))(keys(3)),
        lambda problem: js.PSO().step(problem, js.PSO().init(problem, KEY)),
    ],
    ids=["run", "run_many", "vmap", "step"],
)
def test_an_exception_arrives_as_itself_and_ends_the_run(drive):
    calls = []

    def simulator(x):
        calls.append(x)
        if len(calls) == 40:
            raise Meltdown("too hot")
        return 0.0

    with pytest.raises(Meltdown, match="too hot") as caught:
        drive(BOWL.replace(f=simulator, host=True))
    assert "in simulator" in "".join(traceback.format_exception(caught.value))
    assert len(calls) == 40


def test_ctrl_c_stops_the_run():
    code = """
import signal, time, jax, jaxswarm as js
signal.signal(signal.SIGINT, signal.default_int_handler)
def f(x):
    print("running", flush=True)
    time.sleep(0.01)
    return 0.0
try:
    js.run(js.PSO(), f, jax.random.key(0), lower=0, upper=1, dim=2, host=True, steps=10**6)
except KeyboardInterrupt:
    print("stopped")
"""
    process = python(code, wait=False)
    assert process.stdout.readline() == "running\n"
    process.send_signal(signal.SIGINT)
    assert finished(process).endswith("stopped\n")


def test_minimize_takes_what_scipy_users_write():
    calls = []

    def fun(x, scale, label):
        calls.append(x.dtype)
        return scale * optimize.rosen(x)

    found = js.minimize(fun, [(0, 2)] * 3, args=(2, "text"), rng=1, x0=[0.5] * 3, max_evals=3000)
    assert isinstance(found, optimize.OptimizeResult) and found.success
    assert_allclose(found.x, 1, atol=1e-6)
    assert found.nfev == len(calls) == 3000 and set(calls) == {np.dtype(float)}
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize("vectorized", [False, True])
def test_minimize_with_constraints_and_integers(vectorized):
    constraints = [
        optimize.LinearConstraint([[1, 1, 0]], -np.inf, 2),
        optimize.NonlinearConstraint(lambda x: x[0] - x[1], 0.5, 0.5),
    ]
    options = {"constraints": constraints, "integrality": [0, 0, 1], "vectorized": vectorized}
    bounds, algo = optimize.Bounds([-5] * 3, 5), js.LSHADE()
    found = js.minimize(
        lambda x: ((x - 1.7) ** 2).sum(0), bounds, algo=algo, seed=0, max_evals=6000, **options
    )
    assert_allclose(found.x, [1.25, 0.75, 2], atol=1e-3)
    assert found.maxcv == 0


@pytest.mark.full
def test_minimize_is_seeded_honours_its_sizes_and_can_use_processes():
    options = {"algo": js.DE(), "maxiter": 3, "popsize": 4, "rng": 7}
    alone, spread = (
        js.minimize(np.linalg.norm, [(-1, 1)] * 2, workers=n, **options) for n in (1, 2)
    )
    assert (alone.nit, alone.nfev, alone.fun) == (3, 32, spread.fun)


def test_minimize_takes_a_new_function_each_time_and_can_be_nested():
    def least(f):
        return js.minimize(f, [(-2, 2)], algo=js.DE(population=6), maxiter=12, rng=0)

    found = least(lambda a: least(lambda b: (b[0] - a[0]) ** 2 + (a[0] - 1) ** 2).fun)
    assert_allclose([found.x, least(lambda x: abs(x[0] + 1)).x], [[1], [-1]], atol=0.1)


def test_minimize_reports_failure():
    impossible = optimize.Bounds(3, 4)
    found = js.minimize(bowl, [(0, 1)], constraints=impossible, algo=js.DE(), maxiter=5, rng=0)
    assert not found.success and found.maxcv >= 2


@pytest.mark.parametrize("option", ["strategy", "tol", "callback", "polish", "mutation"])
def test_minimize_refuses_other_options_by_name(option):
    with pytest.raises(TypeError, match=option):
        js.minimize(bowl, [(0, 1)], **{option: True})
