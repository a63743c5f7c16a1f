"""Ordinary Python objectives."""

import math
import signal
import sqlite3
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import BOWL, KEY, bowl, compilations, finished, identical, keys, python, same
from numpy.testing import assert_allclose

import jaxswarm as js
from jaxswarm.core import questions
from jaxswarm.drivers import conversation


@pytest.mark.slow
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


@pytest.mark.slow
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


def on_host(f, **options):
    return js.Problem(f, **{"lower": -50, "upper": 50, "dim": 1, "host": True} | options)


def short(problem, steps=40, **options):
    return js.run(js.PSO(population=10), problem, KEY, steps=steps, **options)


WAYS = {
    "run": short,
    "run_many": lambda problem: js.run_many(js.PSO(population=10), problem, keys(2), steps=40),
    "vmap": lambda p: jax.vmap(lambda key: js.run(js.PSO(population=10), p, key, steps=40))(
        keys(2)
    ),
    "jit": lambda problem: jax.jit(lambda: short(problem))(),
}


@pytest.mark.parametrize("way", WAYS)
def test_f_gets_the_very_args(way):
    times, seen = np.array([1.7e9, 1.7e9 + 30]), []
    args = {
        "times": times,
        "id": 2**40 + 5,
        "z": 1j,
        "table": pd.DataFrame({"a": [1]}),
        "s": "text",
    }

    def f(x, given):
        seen.append(given is args)
        return (x[0] - (given["times"][1] - given["times"][0])) ** 2

    assert_allclose(WAYS[way](on_host(f, args=args)).x, 30, atol=0.5)
    assert all(seen)


def test_rows_of_args_are_not_narrowed_and_traced_ones_still_arrive():
    rows = {"at": np.array([1.7e9 + 10, 1.7e9 + 20])}
    problem = on_host(lambda x, a: (x[0] - (a["at"] - 1.7e9)) ** 2, args={"at": 0.0})
    many = js.run_many(js.PSO(population=10), problem, keys(2), args=rows, steps=40)
    assert_allclose(many.x[:, 0], [10, 20], atol=0.5)

    def solve(at):
        return short(on_host(lambda x, a: (x[0] - a[0]) ** 2 * len(a[1]), args=(at, "ab"))).x[0]

    at = jnp.array([[1.0, 2.0]])
    assert_allclose(jax.vmap(jax.vmap(solve))(at), at, atol=0.5)
    assert_allclose(jax.jit(jax.vmap(solve))(at[0]), at[0], atol=0.5)


@pytest.mark.parametrize(
    "wrap", [lambda v: [v], Fraction, Decimal, np.float16, lambda v: int(v * 1e30), jnp.array]
)
def test_any_real_number_is_taken(wrap):
    assert_allclose(short(on_host(lambda x: wrap(abs(float(x[0]) - 3)))).x, 3, atol=0.5)


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("role", ["f", "constraints"])
def test_a_masked_value_counts_as_nan(role, batched):
    def masked(x):
        return np.ma.masked_where(x[..., 0] < 3, x[..., 0] if role == "f" else -abs(x[..., 0]))[()]

    functions = {"f": lambda x: x[..., 0]} | {role: masked}
    assert 3 <= short(on_host(**functions, batched=batched)).x[0] < 3.5


def test_a_number_past_the_largest_float_is_worst():
    assert short(on_host(lambda x: 10**400 if x[0] < 3 else x[0])).x[0] >= 3


@pytest.mark.parametrize("returned", [None, "3", 1j, [1, 2], np.ones(2), {}])
def test_anything_else_is_refused(returned):
    with pytest.raises(ValueError, match="one real number"):
        short(on_host(lambda x: returned))


def test_a_dict_point_has_scalars_that_scikit_learn_takes():
    from sklearn.svm import SVC

    def f(p):
        assert (type(p["C"]), type(p["degree"])) == (np.float64, np.int64)
        return SVC(**p).fit([[0], [1]], [0, 1]).score([[0], [1]], [0, 1]) + p["C"].sum()

    whole = {"C": False, "degree": True}
    problem = js.Problem(
        f, {"C": 0.1, "degree": 1}, {"C": 9, "degree": 4}, integer=whole, host=True
    )
    result = short(problem, 1)
    assert_allclose(problem(result.x), result.value, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("way", [{}, {"batched": True}, {"host": False}], ids=str)
def test_constraints_can_be_asked_first(way):
    def f(x):
        gap = x[..., 0] - x[..., 1]
        assert not isinstance(gap, np.ndarray | np.generic) or (gap >= 0).all()
        return (gap**0.5 - 1) ** 2

    options = {"dim": 2, "constraints": lambda x: x[..., 1] - x[..., 0], "constraints_first": True}
    problem = on_host(f, **options | way)
    assert short(problem).value < 1e-3
    hopeless = short(problem.replace(constraints=lambda x: x[..., 0] + 60), history=2)
    assert hopeless.status == js.Status.INFEASIBLE and hopeless.violation < 11
    assert hopeless.value == hopeless.history.value[-1] == np.inf


@pytest.mark.parametrize("way", ["run", "run_many", "vmap"])
def test_f_runs_in_the_callers_thread_and_modes(way):
    database, tiny = sqlite3.connect(":memory:"), []

    def f(x):
        assert np.geterr()["divide"] == "raise"
        tiny.append(np.exp(-720.0))
        return database.execute("select abs(?)", [float(x[0])]).fetchone()[0]

    with np.errstate(divide="raise"):
        WAYS[way](on_host(f))
    database.close()
    assert min(tiny) > 0


def failing_at(call, error, seen):
    def f(x):
        if len(seen) + 1 >= call:
            raise error
        seen.append(float(bowl(x)))
        return seen[-1]

    return BOWL.replace(f=f, host=True)


@pytest.mark.parametrize("error", [Meltdown, KeyboardInterrupt])
@pytest.mark.parametrize("call", [7, 500])
def test_an_error_carries_every_finished_evaluation(call, error):
    seen = []
    with pytest.raises(error) as caught:
        js.run(js.PSO(), failing_at(call, error, seen), KEY)
    so_far = caught.value.result
    assert (so_far.evals, so_far.value, so_far.status) == (call - 1, min(seen), js.Status.STOPPED)
    assert bowl(np.asarray(so_far.x)) == so_far.value


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("call", [7, 95])
def test_stop_iteration_ends_the_run(way, call):
    seen = []
    result = WAYS[way](failing_at(call, StopIteration, seen))
    assert np.sum(result.evals) == call - 1 and np.min(result.value) == min(seen)
    assert np.all(result.status == js.Status.STOPPED)


def test_a_run_that_stop_iteration_ended_can_be_resumed():
    problem = BOWL.replace(host=True)
    for way in ("run", "jit"):
        state = WAYS[way](failing_at(95, StopIteration, [])).state
        assert js.resume(js.PSO(population=10), problem, state).steps == 40


def test_an_error_in_one_thread_leaves_the_other_alone():
    both = threading.Barrier(2)

    def f(x):
        if threading.current_thread().name.endswith("_0") and x[0] > 0:
            raise Meltdown
        return bowl(x)

    def run(_):
        both.wait()
        return short(BOWL.replace(f=f, host=True))

    with ThreadPoolExecutor(2) as pool:
        futures = [pool.submit(run, n) for n in range(2)]
    assert isinstance(futures[0].exception(), Meltdown) and futures[1].result().steps == 40


def test_a_new_function_compiles_nothing():
    short(on_host(lambda x, a: x[0], args="one"))
    with compilations() as seen:
        short(on_host(lambda x, a: math.cos(x[0]), args=np.ones(3), name="other"))
    assert not seen


@pytest.mark.parametrize("algo", [js.FWA(), pytest.param(js.Auto(), marks=pytest.mark.slow)])
def test_pieces_that_are_compiled_ahead_are_compiled_once_and_give_the_same_run(algo, monkeypatch):
    def counted():
        questions._script.cache_clear()
        with compilations() as seen:
            result = js.run(algo, BOWL.replace(host=True), KEY, steps=3)
        return result, sum("eval_jaxpr" in details["fun_name"] for details in seen)

    ahead, compiled_ahead = counted()
    monkeypatch.setattr(conversation, "compile_together", None)
    plain, compiled_when_called = counted()
    identical(ahead, plain)
    assert compiled_ahead == compiled_when_called > 0


def test_the_first_step_is_traced_while_the_opening_is_compiled_and_not_again():
    def f(x):
        scripts.add(questions._script.cache_info().misses)
        return x @ x

    scripts = set()
    questions._script.cache_clear()
    js.run(js.PSO(), BOWL.replace(f=f, host=True), KEY, steps=3)
    assert scripts == {2}


def test_every_way_gives_the_same_run():
    problem = BOWL.replace(host=True)
    alone = js.run(js.PSO(population=10), problem, keys(2)[1], steps=40)
    for way in ("run_many", "vmap"):
        identical(jax.tree.map(lambda leaf: leaf[1], WAYS[way](problem)), alone)
    same(WAYS["jit"](problem), short(problem))
