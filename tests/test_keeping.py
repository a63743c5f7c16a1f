"""`checkpoint=`: the same call goes on from its file, and no other does."""

import os
import time

import jax
import numpy as np
import pytest
from helpers import BOWL, KEY, bowl, identical, keys, like, python

import jaxswarm as js


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ckpt"


def stop_at(step):
    return lambda result: np.all(result.steps >= step)


@pytest.mark.slow
@pytest.mark.parametrize("runs", [None, 5])
def test_the_same_call_goes_on(path, runs):
    def run(**options):
        options |= {"steps": 40, "history": 4, "record": lambda state: {"x": state.x}}
        if runs is None:
            return js.run(js.PSO(), BOWL, KEY, **options)
        swept = js.PSO(social=np.linspace(1, 2, runs))
        return js.run_many(swept, BOWL, keys(runs), keep_state=False, **options)

    path.touch()  # as `tempfile` leaves it
    run(checkpoint=path, callback=stop_at(7))
    seen = []
    identical(run(checkpoint=str(path), callback=lambda result: seen.append(result.steps)), run())
    assert np.all(seen[0] == 7)
    written = path.stat().st_mtime_ns
    identical(run(checkpoint=path), run())
    assert path.stat().st_mtime_ns == written and list(path.parent.iterdir()) == [path]


@pytest.mark.slow
def test_after_a_kill(path):
    code = """
import sys, jax, jaxswarm as js
js.run(js.PSO(), js.problems.rastrigin(4), jax.random.key(0), steps=10**7, checkpoint=sys.argv[1])
"""
    problem, process = js.problems.rastrigin(4), python(code, path, wait=False)
    shapes = like(js.PSO(), problem)
    while process.poll() is None and not (path.exists() and js.load(path, shapes).ledger.steps > 9):
        time.sleep(0.05)
    process.kill(), process.communicate()
    reached = int(js.load(path, shapes).ledger.steps)
    went_on = js.run(js.PSO(), problem, KEY, steps=10**7, checkpoint=path, pause_after=5)
    identical(went_on, js.run(js.PSO(), problem, KEY, steps=10**7, pause_after=reached + 5))


def test_a_larger_budget_extends_the_run(path):
    js.run(js.PSO(), BOWL, KEY, steps=5, checkpoint=path)
    wanted = js.resume(js.PSO(), BOWL, js.load(path, like(js.PSO())), max_evals=999)
    identical(js.run(js.PSO(), BOWL, KEY, max_evals=999, checkpoint=path), wanted)
    assert js.load(path, like(js.PSO())).ledger.evals == 999


def test_a_python_function_is_not_paid_again_for_finished_steps(path):
    calls = []

    def simulator(x):
        calls.append(x)
        if len(calls) == 100:
            raise OSError("the licence server is down")
        return bowl(x)

    problem = BOWL.replace(f=simulator, host=True)
    with pytest.raises(OSError, match="licence"):
        js.run(js.PSO(), problem, KEY, steps=5, checkpoint=path)
    result = js.run(js.PSO(), problem, KEY, steps=5, checkpoint=path)
    assert len(calls) == result.evals + 1
    with pytest.raises(ValueError, match="functions"):
        js.run(js.PSO(), problem.replace(f=bowl), KEY, steps=5, checkpoint=path)


def with_a_well(x):
    return bowl(x) - (bowl(x) < 0.01).astype(x.dtype)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"algo": js.MeanPSO()}, "algo.class"),
        ({"algo": js.PSO(social=1.0)}, "algo.social"),
        ({"f": BOWL.replace(upper=6)}, "problem"),
        ({"f": BOWL.replace(maximize=True)}, "maximize"),
        ({"f": BOWL.replace(f=lambda x: 2 * bowl(x))}, "other values"),
        ({"f": BOWL.replace(f=with_a_well)}, "other values"),
        ({"key": jax.random.key(1)}, "key"),
        ({"x0": [0, 0, 0, 0]}, "x0"),
        ({"target": 0.0}, "target"),
        ({"history": 3}, "history"),
    ],
)
def test_another_run_is_refused_and_the_file_stays(path, change, named):
    call = {"algo": js.PSO(), "f": BOWL, "key": KEY, "steps": 60, "checkpoint": path}
    js.run(**call)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"another run: .*{named}"):
        js.run(**call | change)
    assert path.read_bytes() == before


def test_a_file_that_is_not_ours_is_never_overwritten(path):
    path.write_text("my thesis")
    with pytest.raises(ValueError, match="not a jaxswarm checkpoint"):
        js.run(js.PSO(), BOWL, KEY, checkpoint=path)
    assert path.read_text() == "my thesis"
    js.save(path, js.PSO().init(BOWL, KEY))
    with pytest.raises(ValueError, match="load and resume"):
        js.run(js.PSO(), BOWL, KEY, checkpoint=path)


def test_a_full_disk_loses_neither_the_result_nor_the_file(path, monkeypatch):
    js.run(js.PSO(), BOWL, KEY, steps=9, pause_after=3, checkpoint=path)
    before = path.read_bytes()

    def full_disk(descriptor):
        raise OSError("no space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space") as caught:
        js.run(js.PSO(), BOWL, KEY, steps=9, checkpoint=path)
    assert caught.value.result.steps > 3 and path.read_bytes() == before
