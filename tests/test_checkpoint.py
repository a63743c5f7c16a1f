import json
import os
import signal
import zipfile

import chex
import jax
import numpy as np
import pytest
from helpers import BOWL, KEY, keys, like, python

import jaxswarm as js
from jaxswarm.storage.files import replacing


@pytest.mark.full
def test_a_killed_run_ends_as_the_unbroken_one(tmp_path):
    code = """
import os, signal, sys, jax, jaxswarm as js
problem, keys = js.problems.rastrigin(4), jax.random.split(jax.random.key(0), 3)
result = js.run_many(js.FWA(), problem, keys, max_evals=2000, history=4, patience=99, pause_after=9)
js.save(sys.argv[1], result.state)
os.kill(os.getpid(), signal.SIGKILL)
"""
    process = python(code, tmp_path / "run.ckpt", wait=False)
    process.communicate()
    assert process.returncode == -signal.SIGKILL
    algo, problem = js.FWA(), js.problems.rastrigin(4)
    batch = jax.eval_shape(jax.vmap(lambda key: algo.init(problem, key)), keys(3))
    resumed = js.resume(algo, problem, js.load(tmp_path / "run.ckpt", like=batch))
    whole = js.run_many(algo, problem, keys(3), max_evals=2000, history=4, patience=99)
    chex.assert_trees_all_close(resumed, whole, rtol=1e-3, atol=1e-5)


def test_records_come_back(tmp_path):
    for record in (lambda s: s.x, lambda s: {"x": s.x, "v": s.v}):
        state = js.run(js.PSO(), BOWL, KEY, steps=3, history=3, record=record).state
        js.save(tmp_path / "s", state)
        chex.assert_trees_all_equal(js.load(tmp_path / "s", state), state)
    with pytest.raises(ValueError, match="record="):
        js.load(tmp_path / "s", like(js.PSO()))


@pytest.fixture
def saved(tmp_path):
    js.save(tmp_path / "state", js.PSO().init(BOWL, KEY))
    return tmp_path / "state"


@pytest.mark.parametrize(
    ("algo", "problem", "named"),
    [
        (js.MeanPSO(), BOWL, "state of PSO"),
        (js.PSO(population=9), BOWL, "shape"),
        (js.PSO(), BOWL.replace(constraints=lambda x: x), "violation"),
    ],
)
def test_another_algorithm_or_shape_is_refused(saved, algo, problem, named):
    with pytest.raises(ValueError, match=named):
        js.load(saved, like(algo, problem))


def test_a_damaged_file_is_refused(saved):
    whole, state = saved.read_bytes(), js.load(saved, like(js.PSO()))
    at = whole.index(np.asarray(state.x).tobytes())
    for damaged in (b"", b"text", whole[:100], whole[:-30], whole[:at] + b"flip" + whole[at + 4 :]):
        saved.write_bytes(damaged)
        with pytest.raises(ValueError, match="truncated, damaged"):
            js.load(saved, state)


def test_a_later_format_is_refused(tmp_path):
    header = json.dumps({"format": "jaxswarm", "version": 99, "algorithm": "PSO"})
    np.savez(tmp_path / "new.npz", header=header)
    with pytest.raises(ValueError, match="version 99"):
        js.load(tmp_path / "new.npz", like(js.PSO()))


def test_a_failed_save_leaves_the_old_file_whole(saved, monkeypatch):
    def full_disk(descriptor):
        raise OSError("no space left")

    before = saved.read_bytes()
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        js.save(saved, js.PSO().init(BOWL, jax.random.key(1)))
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


def test_a_file_with_the_stray_array_of_numpy_2_0_opens(saved):
    state = js.load(saved, like(js.PSO()))
    with np.load(saved) as arrays, zipfile.ZipFile(saved, "a") as archive:
        assert "allow_pickle" not in arrays
        with archive.open("allow_pickle.npy", "w") as entry:
            np.save(entry, False)
    chex.assert_trees_all_equal(js.load(saved, state), state)


def test_the_folder_is_synced_and_what_a_kill_left_is_removed(saved, monkeypatch):
    (saved.parent / f".{'0' * 32}.partial").write_text("half a file")
    (mine := saved.parent / ".notes.partial").write_text("not ours")
    synced = []
    monkeypatch.setattr("os.fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    with replacing(other := saved.parent / "other") as file:  # this one is still being written
        file.write(b"whole")
        js.save(saved, js.PSO().init(BOWL, KEY))
    assert set(saved.parent.iterdir()) == {saved, mine, other} and other.read_bytes() == b"whole"
    assert synced[:2] == [saved.stat().st_ino, saved.parent.stat().st_ino]
