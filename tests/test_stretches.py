"""A run in stretches and legs: the same results, and room for the caller between them."""

import itertools
import re
import signal
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOWL, KEY, bowl, cases, compilations, finished, identical, keys, python, same
from numpy.testing import assert_array_equal

import jaxswarm as js
from jaxswarm.backends import memory_maps
from jaxswarm.drivers.course import Course

ENDLESS = {"steps": 10**9, "max_evals": 2 * 10**9}
DRIVERS = {
    "run": lambda problem=BOWL, **options: js.run(js.PSO(), problem, KEY, **options),
    "run_many": lambda problem=BOWL, **options: js.run_many(
        js.PSO(), problem, keys(5), block=2, **options
    ),
}
both = pytest.mark.parametrize("drive", DRIVERS.values(), ids=DRIVERS)


@both
def test_no_result_depends_on_where_the_legs_end(drive, monkeypatch):
    options = {"steps": 70, "target": 1e-4, "history": 7}
    whole = drive(**options)
    assert np.all(whole.steps < 70)
    for sizes in ([1], [3, 17, 16, 90]):
        turns = itertools.cycle(sizes)
        monkeypatch.setattr("jaxswarm.drivers.course.paced", lambda *_, turns=turns: next(turns))
        identical(drive(**options), whole)
    same(jax.jit(lambda: drive(**options))(), whole)


def test_a_long_run_compiles_no_more_than_a_short_one():
    js.run(js.FWA(), BOWL, KEY, steps=1)
    with compilations() as compiled:
        js.run(js.FWA(), BOWL, KEY, steps=2000)
    assert not compiled


def test_under_jit_it_is_one_program_whose_stretches_xla_can_count():
    run = jax.jit(jax.vmap(lambda key: js.run(js.DE(), BOWL, key, target=0.1).value))
    text = run.lower(keys(3)).compile().as_text()
    assert "callback" not in text and re.search(r'known_trip_count":\{"n":"16"', text)


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [lambda run: run, jax.jit], ids=["plain", "jit"])
def test_f_is_not_evaluated_past_the_end(wrap):
    calls = []

    def costly(x):
        jax.debug.callback(lambda _: calls.append(1), x)
        return bowl(x)

    algo, problem = js.PSO(population=3), BOWL.replace(f=costly)
    result = wrap(lambda: js.run(algo, problem, KEY, steps=18))()
    batch = wrap(lambda: js.run_many(algo, problem, keys(2), steps=3, block=2))()
    jax.block_until_ready((result, batch)), jax.effects_barrier()
    assert len(calls) == result.evals + batch.evals.sum() == 3 * 19 + 2 * 3 * 4


@pytest.mark.slow
@both
def test_the_clock_stops_a_run_that_can_be_resumed(drive):
    stopped = drive(max_seconds=0.05, **ENDLESS)
    assert np.all(stopped.status == js.Status.STOPPED) and np.all(stopped.steps > 0)
    later = js.resume(js.PSO(), BOWL, stopped.state, pause_after=2)
    assert_array_equal(later.steps, stopped.steps + 2)
    assert np.all(drive(steps=5, max_seconds=600).status == js.Status.BUDGET)


@both
def test_a_callback_sees_the_run_and_can_stop_it(drive):
    seen = []

    def look(result):
        seen.append(result)
        return np.all(result.steps >= 30)

    stopped = drive(steps=99, callback=look)
    steps = [int(np.max(result.steps)) for result in seen]
    assert steps[:11] == list(range(11)) and 30 <= steps[-1] <= 33 and np.all(np.diff(steps) > 0)
    assert np.all(stopped.status == js.Status.STOPPED)
    assert_array_equal(stopped.value, seen[-1].value)
    identical(seen[7], drive(steps=99, pause_after=7))
    same(js.resume(js.PSO(), BOWL, stopped.state), drive(steps=99))
    identical(drive(steps=9, callback=look), seen[-1])


@pytest.mark.parametrize("option", [{"max_seconds": 1}, {"callback": print}, {"checkpoint": "a"}])
@pytest.mark.parametrize(
    "traced",
    [
        lambda option: jax.jit(lambda: js.run(js.PSO(), BOWL, KEY, **option))(),
        lambda option: jax.vmap(lambda key: js.run(js.PSO(), BOWL, key, **option))(keys(2)),
        lambda option: jax.jit(lambda: js.run_many(js.PSO(), BOWL, keys(2), **option))(),
    ],
    ids=["jit", "vmap", "run_many"],
)
def test_a_pure_program_cannot_be_watched(traced, option):
    with pytest.raises(TypeError, match=f"{next(iter(option))} cannot be used under jit"):
        traced(option)


@pytest.mark.parametrize(
    "option",
    [
        {"max_seconds": -1},
        {"max_seconds": np.nan},
        {"max_seconds": "1"},
        {"callback": 3},
        {"checkpoint": True},
    ],
)
def test_mistakes_are_named(option):
    with pytest.raises((TypeError, ValueError), match=f"{next(iter(option))} must be"):
        js.run(js.PSO(), BOWL, KEY, **option)


def test_an_algorithm_may_close_over_a_tracer():
    def best(shrink):
        class Shrinking(js.Algorithm):
            def move(self, problem, state, draw):
                fitness, ledger = js.evaluate(problem, state.ledger, state.x * shrink)
                return js.State(ledger, state.x * shrink, fitness)

        return js.run(Shrinking(), BOWL, KEY, steps=3).state.x

    same(jax.vmap(best)(jnp.array([0.5, 0.9]))[1], best(0.9))


def test_it_runs_with_jit_turned_off():
    with jax.disable_jit():
        slow = js.run(js.PSO(), BOWL, KEY, steps=2)
    same(slow, js.run(js.PSO(), BOWL, KEY, steps=2))


@both
def test_an_interruption_carries_the_result_so_far(drive, monkeypatch):
    legs, advance = itertools.count(), Course.advance

    def interrupted(course, horizon):
        if next(legs) == 7:
            raise KeyboardInterrupt
        advance(course, min(horizon, course.steps + 5))

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as caught:
        patch.setattr(Course, "advance", interrupted)
        drive(steps=99)
    so_far = caught.value.result
    assert js.Status.STOPPED in np.asarray(so_far.status)
    same(js.resume(js.PSO(), BOWL, so_far.state), drive(steps=99))


@pytest.mark.parametrize(("fails_at", "steps"), [(1, None), (100, 2)])
def test_an_exception_from_f_carries_the_finished_steps(fails_at, steps):
    calls = itertools.count(1)
    problem = BOWL.replace(f=lambda x: 1 / (next(calls) != fails_at) * bowl(x), host=True)
    with pytest.raises(ZeroDivisionError) as caught:
        js.run(js.PSO(), problem, KEY, steps=6)
    so_far = caught.value.result
    assert (so_far and so_far.steps) == steps
    if so_far:
        identical(
            js.resume(js.PSO(), problem, so_far.state), js.run(js.PSO(), problem, KEY, steps=6)
        )


def test_an_interrupted_batch_has_the_runs_that_had_begun():
    calls = itertools.count(1)
    problem = BOWL.replace(f=lambda x: 1 / (next(calls) != 70) * bowl(x), host=True)
    with pytest.raises(ZeroDivisionError) as caught:
        js.run_many(js.PSO(), problem, keys(4), steps=6, keep_state=False)
    so_far = caught.value.result
    assert so_far.state is None and len(so_far.value) == 2
    same(so_far.value, jax.vmap(bowl)(so_far.x))


@pytest.mark.slow
@pytest.mark.parametrize(
    "call", ["js.run(js.PSO(), problem, key, **o)", "js.run_many(js.PSO(), problem, keys, **o)"]
)
def test_ctrl_c_ends_the_process(call):
    code = f"""
import signal, jax, jaxswarm as js
signal.signal(signal.SIGINT, signal.default_int_handler)
problem, key = js.problems.rastrigin(100), jax.random.key(0)
keys, o = jax.random.split(key, 8), dict(steps=1)
{call}
try:
    o = dict(steps=50_000_000)
    print("running", flush=True)
    {call}
except KeyboardInterrupt as error:
    print(js.Status(int(error.result.status.max())).name, error.result.steps.max() > 0)
"""
    process = python(code, wait=False)
    assert process.stdout.readline() == "running\n"
    time.sleep(1)
    process.send_signal(signal.SIGINT)
    assert finished(process) == "STOPPED True\n"


NESTED = {
    "pso": js.PSO(),
    "restart": js.restart(js.DE(population=8), patience=20),
    "relay": js.relay(js.PSO(), js.DE(population=8)),
    "lshade": js.LSHADE(),
    "auto": js.Auto(),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", cases(NESTED, quick=("pso", "relay")))
def test_resume_takes_a_new_total(name):
    algo, problem = NESTED[name], js.problems.rosenbrock(8)
    first = js.run(algo, problem, KEY, max_evals=600, history=6)
    more = js.resume(algo, problem, first.state, max_evals=1800)
    assert (more.evals, more.status) == (1800, js.Status.BUDGET) and more.value < first.value
    assert more.history.evals[1] == 600 and more.history.value[1] == first.value
    assert np.all(np.diff(more.history.evals) > 0) and more.history.evals[-1] == 1800
    assert js.resume(algo, problem, more.state, steps=int(more.steps) + 4).steps == more.steps + 4


def test_a_longer_budget_ends_as_if_it_had_been_given_at_once():
    algo = js.PSO(inertia=0.7)
    first = js.run_many(algo, BOWL, keys(3), steps=4)
    same(js.resume(algo, BOWL, first.state, steps=9), js.run_many(algo, BOWL, keys(3), steps=9))


@both
def test_resuming_a_finished_run_warns(drive):
    done = drive(steps=5)
    for budget in ({}, {"steps": 3}):
        with pytest.warns(UserWarning, match="already finished.*steps= or max_evals="):
            assert_array_equal(js.resume(js.PSO(), BOWL, done.state, **budget).steps, done.steps)


@pytest.mark.slow
def test_a_batch_of_batches_is_resumed():
    def run(**options):
        one = jax.vmap(lambda key: js.run(js.PSO(), BOWL, key, steps=6, target=0.5, **options))
        return jax.vmap(one)(keys(6).reshape(2, 3))

    same(js.resume(js.PSO(), BOWL, run(pause_after=2).state), run())


def test_the_bar_of_one_run(capsys):
    result = js.run(js.PSO(), BOWL, KEY, target=0.1, progress=True)
    assert re.search(rf"100%.*best={float(result.value):.8g}", capsys.readouterr().err)


def test_only_the_stages_that_a_run_reaches_are_compiled():
    algo, problem = js.relay(js.PSO(population=5), js.DE(population=7)), js.problems.sphere(3)
    js.run(js.PSO(), problem, KEY, steps=1)
    early = js.run(algo, problem, KEY, target=1.0)
    with compilations() as seen:
        late = js.run(algo, problem, KEY, target=-1.0)
    assert (early.state.stage, late.state.stage, len(seen)) == (0, 1, 1)


@both
def test_a_run_whose_pace_is_known_gives_the_same_without_waiting_for_its_opening(
    drive, monkeypatch
):
    monkeypatch.setattr("jaxswarm.drivers.course.paced", lambda *times: 10**6)
    wanted, advance, legs = drive(steps=40, history=4), Course.advance, []

    def noted(going, horizon):
        advance(going, horizon)
        legs.append(going.steps)

    monkeypatch.setattr(Course, "advance", noted)
    identical(drive(steps=40, history=4), wanted)
    assert set(legs) == {40}


@both
def test_a_ctrl_c_in_the_first_leg_of_such_a_run_carries_its_first_population(drive, monkeypatch):
    monkeypatch.setattr("jaxswarm.drivers.course.paced", lambda *times: 10**6)
    wanted, begin = drive(steps=40, pause_after=0), Course.__init__
    drive(steps=40)

    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(
        Course, "__init__", lambda going, open_, _, *rest: begin(going, open_, interrupt, *rest)
    )
    with pytest.raises(KeyboardInterrupt) as caught:
        drive(steps=40)
    values = np.ravel(caught.value.result.value)  # of the blocks that have begun
    assert len(values) and values.tolist() == np.ravel(wanted.value)[: len(values)].tolist()


@pytest.mark.slow
@both
def test_old_programs_make_room_for_a_new_one_before_the_memory_maps_run_out(drive, monkeypatch):
    problem, cleared = js.Problem(bowl, -1, 1, dim=11), []
    monkeypatch.setattr(memory_maps, "are_half_used", lambda: True)
    monkeypatch.setattr(jax, "clear_caches", lambda: cleared.append(True))
    identical(drive(problem, steps=2), drive(problem, steps=2))
    assert len(cleared) == 1
