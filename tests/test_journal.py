"""`checkpoint=` with a Python objective: nothing paid for is lost."""

import contextlib
import os
import re
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import BOWL, KEY, bowl, finished, identical, keys, like, python

import jaxswarm as js
from jaxswarm.drivers import scribe

ALGO = js.CPSO(population=4)  # it evaluates four times in a step


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ckpt"


class Simulator:
    def __init__(self, fails_at=()):
        self.calls, self.fails_at = 0, set(fails_at)

    def __call__(self, x, *args):
        if self.calls in self.fails_at:
            self.fails_at.remove(self.calls)
            raise KeyboardInterrupt
        self.calls += 1
        return bowl(x)


def run(f=None, args=None, runs=None, **options):
    problem = BOWL.replace(f=f or Simulator(), host=True, args=args)
    options = {"steps": 5, "history": 2} | options
    if runs is None:
        return js.run(ALGO, problem, KEY, **options)
    return js.run_many(ALGO, problem, keys(runs), **options)


@pytest.mark.parametrize("runs", [None, 3])
def test_no_finished_evaluation_is_paid_twice(path, runs):
    f, result = Simulator(fails_at=[0, 2, 4, 9, 10, 47, 83]), None
    while result is None:
        with contextlib.suppress(KeyboardInterrupt):
            result = run(f, runs=runs, checkpoint=path)
    identical(result, run(runs=runs))
    identical(run(f, runs=runs, checkpoint=path), result)
    assert f.calls == result.evals.sum() and not f.fails_at
    identical(js.load(path, result.state), result.state)
    assert list(path.parent.iterdir()) == [path]


def test_a_file_torn_anywhere_costs_only_what_was_torn_off(path):
    wanted = run(checkpoint=path)
    content = path.read_bytes()
    for size in (*range(0, len(content), len(content) // 23), 5, len(content) - 1):
        for tail in (b"", b"\0" * 9)[: 1 + (size > 999)]:
            path.write_bytes(content[:size] + tail)
            identical(run(f := Simulator(), checkpoint=path), wanted)
            whole = content[:size].rpartition(b"\n")[0].count(b'"number"')
            assert f.calls <= wanted.evals - whole
            run(f := Simulator(), checkpoint=path)
            assert f.calls == 0


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: b"\xef\xbb\xbf" + text.rstrip(),
        lambda text: text.decode().encode("utf-16"),
    ],
    ids=["crlf", "bom", "utf-16"],
)
def test_a_file_that_an_editor_saved_reads_the_same(path, resave):
    f = Simulator(fails_at=[30, 50])
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            run(f, checkpoint=path)
        path.write_bytes(
            resave(path.read_bytes().removeprefix(b"\xef\xbb\xbf").replace(b"\r", b""))
        )
    assert run(f, checkpoint=path).evals == f.calls


def test_a_changed_value_is_not_believed(path):
    with pytest.raises(KeyboardInterrupt):
        run(Simulator(fails_at=[3]), checkpoint=path)
    path.write_bytes(path.read_bytes().replace(b'"value": ', b'"value": -', 1))
    identical(run(f := Simulator(), checkpoint=path), run())
    assert f.calls == run().evals - 2


def test_outdated_records_are_dropped(path, monkeypatch):
    monkeypatch.setattr(scribe, "_SPARE_BYTES", 0)
    for steps in range(5, 45, 5):
        result = run(checkpoint=path, steps=steps)
    assert path.read_bytes().count(b"\n") < result.evals / 2
    identical(run(Simulator(fails_at=[0]), checkpoint=path, steps=40), result)


def test_a_new_budget_keeps_what_the_old_one_paid_for(path, monkeypatch):
    f = Simulator(fails_at=[52])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(scribe.Scribe, "keep", lambda *_, **__: None)  # as after a kill
        run(f, checkpoint=path, steps=9)
    assert run(f, checkpoint=path, steps=9, pause_after=0).evals == 4
    assert run(f, checkpoint=path, steps=20).evals == f.calls


@pytest.mark.parametrize(
    "other", [np.array([1.7e9 + 1]), "another.csv", pd.DataFrame({"a": ["y"]})], ids=type
)
def test_other_args_are_refused(path, other):
    args = [np.array([1.7e9]), "data.csv", pd.DataFrame({"a": ["x"]})]
    run(args=args, checkpoint=path)
    before = path.read_bytes()
    run(args=[item.copy() if hasattr(item, "copy") else item for item in args], checkpoint=path)
    with pytest.raises(ValueError, match=r"another run.*args"):
        run(args=[other if type(item) is type(other) else item for item in args], checkpoint=path)
    with pytest.raises(ValueError, match="another run"):
        js.run(ALGO, BOWL, KEY, steps=5, checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (b"my thesis", "not a jaxswarm checkpoint"),
        (b"\n" * 999 + b"my thesis", "not a jaxswarm checkpoint"),
        (scribe.as_lines([scribe.new_header() | {"version": 2}]), "upgrade"),
    ],
    ids=["text", "late text", "later version"],
)
def test_a_file_that_is_not_ours_stays(path, content, named):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=named):
        run(checkpoint=path)
    assert path.read_bytes() == content


def test_a_slow_evaluation_holds_no_finished_one_back(path):
    calls, first = [], threading.Lock()

    def f(x):
        calls.append(x)
        if first.acquire(blocking=False):
            while path.read_bytes().count(b'"number"') < 3:
                time.sleep(0.01)
            raise OSError("the node is down")
        return bowl(x)

    with ThreadPoolExecutor(2) as pool:
        with pytest.raises(OSError, match="node"):
            run(f, checkpoint=path, workers=pool.map)
        assert run(f, checkpoint=path, workers=pool.map).evals == len(calls) - 1


SCRIPT = """
import os, resource, signal, sys, time, jax, jaxswarm as js
path, workers, room = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
def f(x):
    time.sleep(0.01)
    with open(path + ".paid", "a") as file:
        file.write(f"{os.getpid()}\\n")
    return ((x - 1.5) ** 2).sum()
if room:
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
problem, key = js.Problem(f, -5, 5, dim=4, host=True), jax.random.key(0)
try:
    result = js.run(js.CPSO(population=4), problem, key, steps=20, checkpoint=path, workers=workers)
except OSError as error:
    print(error, int(error.result.evals) if hasattr(error, "result") else "")
else:
    print(result.value.item(), result.evals.item())
"""


def paid(path):
    with contextlib.suppress(FileNotFoundError):
        return path.with_name(path.name + ".paid").read_text().split()
    return []


def wait_for(calls, path, process):
    while len(paid(path)) < calls:
        assert process.poll() is None, process.communicate()
        time.sleep(0.003)


def unbroken():
    result = run(steps=20)
    return f"{result.value.item()} {result.evals}\n", int(result.evals)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("workers", "kills"),
    [(1, [99]), *(pytest.param(n, [2, 7, 99, 323], marks=pytest.mark.full) for n in (1, 2))],
)
def test_real_kills(path, workers, kills):
    for calls in kills:
        process = python(SCRIPT, path, workers, 0, wait=False)
        wait_for(calls, path, process)
        process.send_signal(signal.SIGKILL)
        process.communicate(timeout=60)  # it returns once no worker is left to hold the pipes
    wanted, evals = unbroken()
    assert python(SCRIPT, path, workers, 0) == wanted
    assert evals <= len(paid(path)) <= evals + len(kills) * (1 if workers == 1 else 4)
    assert len(set(paid(path))) > len(kills)


@pytest.mark.full
def test_a_full_disk(path):
    *message, so_far = python(SCRIPT, path, 1, 12_000).split()
    assert "large" in message and int(so_far) == len(paid(path)) > 4
    # States are written by the clock, so the write that fails may be a state's, at no loss.
    lost = int(so_far) - len(re.findall(rb'"number".*\t[0-9a-f]{8}', path.read_bytes()))
    wanted, evals = unbroken()
    assert lost in (0, 1)
    assert python(SCRIPT, path, 1, 0) == wanted and len(paid(path)) == evals + lost


@pytest.mark.full
def test_a_second_process_is_refused_while_the_first_runs(path):
    first = python(SCRIPT, path, 1, 0, wait=False)
    wait_for(9, path, first)
    os.kill(first.pid, signal.SIGSTOP)
    try:
        assert "in use by another run" in python(SCRIPT, path, 1, 0)
        assert js.load(path, like(ALGO, BOWL.replace(host=True))).ledger.evals >= 4
    finally:
        os.kill(first.pid, signal.SIGCONT)
    assert (finished(first), len(paid(path))) == unbroken()
