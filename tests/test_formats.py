"""What a release has stored opens and goes on: see `formats/README.md`."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import samples
from helpers import BOWL, KEY, cases, keys, like
from numpy.testing import assert_allclose, assert_array_equal

import jaxswarm as js
from jaxswarm import study as studies
from jaxswarm.storage.descriptions import describe
from jaxswarm.study._former import as_begun

STORED = Path(__file__).parent / "formats"
NAMES = sorted(path.stem for path in STORED.glob("checkpoint-1/*.npz"))


def opened(path, like):
    """The state, after a check that it has every array of the file."""
    state = js.load(path, like)
    leaves = {jax.tree_util.keystr(at)[1:]: leaf for at, leaf in jax.tree.leaves_with_path(state)}
    with np.load(path) as arrays:
        for name in set(arrays) - {"header"}:
            assert_array_equal(leaves[name], arrays[name], strict=True)
    return state


@pytest.mark.parametrize("name", NAMES)
def test_files_of_format_1_still_open(name):
    state = opened(STORED / f"checkpoint-1/{name}.npz", like(js.ALGORITHMS[name](population=4)))
    assert state.ledger.steps == 2 and state.ledger.budget.evals == 10_000
    assert_allclose(BOWL(state.ledger.best_x), state.ledger.best.value, rtol=1e-5)


@pytest.mark.parametrize("name", cases(NAMES, quick=("pso", "hpsogsa", "fwa")))
def test_files_of_format_1_run_on_to_their_end(name):
    algo = js.ALGORITHMS[name](population=4)
    state = js.load(STORED / f"checkpoint-1/{name}.npz", like(algo))
    result = js.resume(algo, BOWL, state)
    assert result.status == js.Status.BUDGET and len(result.history.value) == 5
    assert result.steps == 50 or result.evals == 10_000
    assert_allclose(BOWL(result.x), result.value, rtol=1e-5, atol=1e-12)
    # Under 0.2.0 these gain nothing either: two are drawn to the origin, and BBO is too small.
    assert result.value < state.ledger.best.value or name in ("mgbpso", "mgbpsogsa", "bbo")


@pytest.mark.parametrize("kind", samples.CHECKPOINTS)
def test_each_kind_of_checkpoint_runs_on_to_its_end(kind):
    algo, problem, options = samples.CHECKPOINTS[kind]

    def start(key):
        return js.run(algo, problem, key, **options).state

    shapes = jax.eval_shape(*(jax.vmap(start), keys(3)) if kind == "batch" else (start, KEY))
    state = opened(STORED / f"checkpoint-1-kinds/{kind}.npz", shapes)
    result = js.resume(algo, problem, state, record=options.get("record"))
    assert np.all(result.steps == 50) and np.all(result.status == js.Status.BUDGET)
    assert result.state.ledger.best.beats(state.ledger.best).all()


def test_the_same_call_goes_on_from_its_file(tmp_path):
    path = shutil.copy(STORED / "checkpoint-1-kept/run.npz", tmp_path)
    assert samples.kept(path, pause_after=3).steps == 5


@pytest.mark.parametrize(("name", "paid"), [("run.journal", 26), ("states.npz", 20)])
def test_a_python_run_goes_on_from_its_file(tmp_path, name, paid):
    calls, path = [], shutil.copy(STORED / "journal-1" / name, tmp_path)
    result = samples.journaled(path, calls)
    assert result.evals == 52 == paid + len(calls)
    assert_allclose(result.x, samples.journaled(None, []).x, atol=1e-4)


def test_a_search_that_has_asked_can_be_told(tmp_path):
    search = samples.asking(shutil.copy(STORED / "journal-1/search.journal", tmp_path))
    search.tell([3.0, -1.0, 2.0, 5.0])
    assert (search.result.evals, search.result.value) == (8, -1)


def test_a_folder_of_format_1_opens_and_goes_on(tmp_path):
    stored = shutil.copytree(STORED / "study-1", tmp_path / "old")
    before = studies.load(stored).runs
    after = js.compare(["pso", "gsa"], js.problems.sphere(2), KEY, 3, 200, history=4, out=stored)
    assert len(before) == 3 and len(after.runs) == 6
    pd.testing.assert_frame_equal(after.runs[:3], before)


def test_a_folder_with_hybrids_and_data_is_known_again(tmp_path):
    stored = shutil.copytree(STORED / "study-1-kinds", tmp_path / "old")
    before, after = studies.load(stored).runs, samples.study(stored).runs
    assert len(before) == 28 and len(after) == 30
    pd.testing.assert_frame_equal(after[:28], before)


@pytest.mark.parametrize("nested", [False, True])
def test_a_study_that_began_under_former_defaults_ends_under_them(nested):
    stored = json.loads((STORED / "study-1-kinds/settings.json").read_text())["algorithms"]
    algo, begun = js.HPSOGSA(), stored["hpsogsa"]
    if nested:
        algo, begun = js.relay(js.restart(algo), js.DE()), {"algos": [{"algo": begun}, {}]}
    found = as_begun(algo, begun)
    found = found.algos[0].algo if nested else found
    assert (found.gravity, found.cognitive.start) == (3, 2.5)
    assert as_begun(js.HPSOGSA(gravity=7), stored["hpsogsa"]).gravity == 7
    assert as_begun(js.HPSOGSA(), describe(js.HPSOGSA(gravity=3))).gravity == js.HPSOGSA().gravity


@pytest.mark.full
@pytest.mark.parametrize(
    ("cls", "former"), [(js.AIWPSO, {"population": 30}), (js.CPSO, {"blocks": 6})]
)
def test_a_checkpoint_with_the_former_sizes_of_paper_goes_on(cls, former, tmp_path):
    problem, path = js.problems.sphere(8), tmp_path / "state.npz"
    js.save(path, js.run(cls.paper(**former), problem, KEY, steps=60, pause_after=2).state)
    state = opened(path, like(cls.paper(), problem))
    result = js.resume(cls.paper(), problem, state)
    assert result.steps == 60 and result.value < 0.1 * state.ledger.best.value


def test_a_noisy_state_without_a_belief_goes_on_by_its_best_draw():
    state = opened(STORED / "checkpoint-1-later/noisy.npz", like(samples.SMALL, samples.NOISY))
    result = js.resume(samples.SMALL, samples.NOISY, state)
    assert result.evals == 200 and result.value < state.ledger.best.value


@pytest.mark.full
@pytest.mark.parametrize("stage", [1, 2])
def test_auto_goes_on_from_each_of_its_stages(stage):
    state = opened(STORED / f"checkpoint-1-later/auto-{stage}.npz", like(js.Auto()))
    result = js.resume(js.Auto(), BOWL, state)
    assert state.stage == stage and (result.evals, result.status) == (20_000, js.Status.BUDGET)


@pytest.mark.full
@pytest.mark.parametrize(
    ("name", "algo"), [("quasinewton", js.QuasiNewton()), ("auto-descending", js.Auto())]
)
def test_a_descent_that_knew_no_height_goes_on(name, algo):
    problem = js.problems.rosenbrock(3)
    state = opened(STORED / f"checkpoint-1-later/{name}.npz", like(algo, problem))
    assert state.ledger.best.value > 1 and js.resume(algo, problem, state).value < 1e-6
