import csv
import io
import os
import shutil
import subprocess

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import BOWL, KEY, bowl
from numpy.testing import assert_allclose
from scipy import stats

import jaxswarm as js
from jaxswarm import study as studies
from jaxswarm.backends import memory_maps
from jaxswarm.study import _compare, _statistics, plots

SCRIPT, FORMULA = "<script>document.title='owned'</script>", r"=SUM(A1) $x_\bad$ & 100%|"
ALGOS = {SCRIPT: js.PSO(), FORMULA: js.PSO(social=0, cognitive=0)}
PROBLEMS = {
    "bowl": BOWL.replace(optimum=0),
    "_peak": BOWL.replace(f=lambda x: -jnp.sum(x**2), maximize=True),
    "broken": BOWL.replace(f=lambda x: jnp.nan * x[0], optimum=0),
}


def compare(out=None, **changes):
    options = {"algos": ALGOS, "problems": PROBLEMS, "key": KEY, "runs": 8, "max_evals": 9000}
    return js.compare(**options | changes, out=out)


pytestmark = pytest.mark.xdist_group("study")  # so that it is run once


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    compare(path := tmp_path_factory.mktemp("study"))
    return path


@pytest.fixture
def study(folder):
    return studies.load(folder)


@pytest.mark.slow
def test_runs_have_equal_budgets_and_can_be_repeated_from_their_key(study):
    runs = study.runs
    assert len(runs) == 48 and (runs.evals == 9000).all() and runs.key0.is_unique
    row = runs.iloc[9]
    again = js.run(ALGOS[row.algorithm], BOWL, np.uint32([row.key0, row.key1]), max_evals=9000)
    assert again.value == pytest.approx(row.value, rel=1e-5)


def test_the_summary_handles_signs_ties_and_failures(study):
    table = study.summary.set_index(["problem", "algorithm"])
    good, idle = table.loc["bowl", SCRIPT], table.loc["bowl", FORMULA]
    assert (good.success_rate, good["rank"], idle.success_rate, idle["rank"]) == (1, 1, 0, 2)
    assert 30 < good.evals_to_target < 9000 and np.isnan(idle.evals_to_target)
    values = study.runs.query("problem == '_peak' and algorithm == @FORMULA").value
    peak = table.loc["_peak", FORMULA]
    assert_allclose([peak.best, peak.deviation, peak["rank"]], [values.max(), values.std(), 2])
    assert table.loc["broken"][["rank", "failed"]].to_numpy().tolist() == [[1.5, 8]] * 2


def test_counts_of_wins_ties_and_losses(study):
    assert study.counts().iloc[:, 2:].to_numpy().tolist() == [[2, 1, 0]] * 2
    assert study.counts(FORMULA).iloc[:, 2:].to_numpy().tolist() == [[0, 1, 2]] * 2


def test_tests_and_holms_correction():
    a, b = np.random.default_rng(0).normal([[0], [1]], size=(2, 12))
    assert_allclose(
        _statistics.welch(1e200 * a, 1e200 * b), (stats.ttest_ind(a, b, equal_var=False).pvalue, 1)
    )
    assert_allclose(_statistics.rank_sum(b, a), (stats.mannwhitneyu(a, b).pvalue, 0))
    assert_allclose(
        _statistics.holm(np.array([0.04, np.nan, 0.01, 0.03])), [0.06, np.nan, 0.03, 0.06]
    )


CHEN_TABLE_9 = [
    [0, 5.198e-40, 5.146e-13, 4.894e-39, 4.588e-27, 2.409e-16, 3.370e-134],
    [0, 2.1625e-2, 2.1245e-2, 0, 2.4776e-4, 1.4736e-3, 2.8524e-2],
    [0, 25.404, 0.82648, 13.217, 26.714, 28.156, 2.5003],
    [0, 34.757, 3.6007e-13, 0, 58.502, 73.836, 0.16583],
    [0, 20.956, 5.3717e-13, 0.13333, 61.883, 70.347, 1.1842e-16],
    [0, 1.4921e-14, 1.6091e-7, 9.2371e-15, 1.3856e-14, 2.1792e-9, 6.987e-15],
    [0, 1.4582, 1888.9, 192.17, 9.4634, 173.15, 1.957e-10],
    [0, 1.2375e-2, 1.0764e-2, 4.0642e-3, 3.3047e-3, 4.169e-3, 5.5241e-3],
    [0, 3.4621e-26, 5.4282e-14, 9.9748e-39, 260.33, 51953, 1.8317e-137],
    [-12542, -10995, -12127, -12546, -11052, -11221, -12569],
    [0] * 7,
    [1.4998e-32, 1.1422e-29, 2.0913e-15, 1.4998e-32, 1.0273e-28, 5.5136e-18, 1.4998e-32],
]


def test_friedman_on_chens_table_9():
    test = studies.friedman(pd.DataFrame(CHEN_TABLE_9))
    assert_allclose(test.ranks, [1.58, 4.83, 5.00, 3.17, 4.75, 5.67, 3.00], atol=0.005)
    assert_allclose([test.chi_square, test.q], [35.61, 2.949], rtol=3e-4)
    controlled = studies.friedman(pd.DataFrame(CHEN_TABLE_9), control=0)
    assert_allclose(controlled.q, 2.638, rtol=2e-4)
    assert test.worse_than_best == controlled.worse_than_control == [1, 2, 4, 5]
    with pytest.raises(ValueError, match="no control"):
        _ = test.worse_than_control
    with pytest.raises(ValueError, match="control must be one of"):
        studies.friedman(pd.DataFrame(CHEN_TABLE_9), control="absent")


@pytest.mark.parametrize(("problems", "algorithms"), [(23, 28), (12, 7)])
def test_identical_algorithms_raise_few_false_alarms(problems, algorithms):
    tables = np.random.default_rng(0).random((1000, problems, algorithms))
    tests = [studies.friedman(pd.DataFrame(table), control=0) for table in tables]
    assert 0.01 < np.mean([bool(test.worse_than_best) for test in tests]) < 0.065
    assert 0 < np.mean([bool(test.worse_than_control) for test in tests]) < 0.05


def test_names_stay_text_in_every_format(study, folder):
    names = {
        row["algorithm"] for row in csv.DictReader(io.StringIO((folder / "runs.csv").read_text()))
    }
    assert names == {SCRIPT, f"'{FORMULA}"}
    assert r"=SUM(A1) \$x\_\textbackslash{}bad\$ \& 100\%\textbar{}" in studies.to_latex(
        study.summary
    )
    markdown = studies.to_markdown(study.standings)
    assert "<script" not in markdown and r"100%\|" in markdown
    page = (folder / "report.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page
    assert page.count("src=") == page.count('src="data:image/png') == 4


def test_the_report_in_a_browser(folder, tmp_path):
    if not (browser := shutil.which("chromium")):
        pytest.skip("chromium is not on the PATH")
    quiet = "--disable-gpu --disable-quic --no-first-run --disable-background-networking"
    quiet += " --disable-component-update --disable-sync"
    flags = [
        "--headless",
        *quiet.split(),
        f"--user-data-dir={tmp_path}",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]
    page = subprocess.check_output(
        [browser, *flags, "--dump-dom", (folder / "report.html").as_uri()], text=True, timeout=120
    )
    assert "<title>jaxswarm study</title>" in page and page.count("<img") == 4


def test_an_interrupted_study_goes_on_where_it_stopped(study, tmp_path, monkeypatch):
    calls, run_cell = [], _compare._run_cell

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return run_cell(*arguments)

    monkeypatch.setattr(_compare, "_run_cell", interrupted)
    with pytest.raises(KeyboardInterrupt):
        compare(tmp_path)
    assert len(studies.load(tmp_path).runs) == 16
    pd.testing.assert_series_equal(compare(tmp_path).runs.value, study.runs.value)
    assert len(calls) == 7


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"runs": 9}, "runs is 8"),
        ({"key": np.uint32([0, 1])}, "key"),
        ({"algos": ALGOS | {"more": js.GSA()}}, "algorithms"),
        ({"algos": ALGOS | {SCRIPT: js.PSO(social=1)}}, "social"),
        ({"problems": PROBLEMS | {"bowl": PROBLEMS["bowl"].replace(upper=6)}}, "checksum"),
    ],
)
def test_different_settings_in_the_same_folder_are_refused(change, named, folder):
    with pytest.raises(ValueError, match=f"different settings.*{named}"):
        compare(folder, **change)


def test_someone_elses_files_are_not_overwritten(tmp_path):
    (tmp_path / "runs.csv").write_text("mine")
    with pytest.raises(ValueError, match="another folder"):
        compare(tmp_path)


def test_plots_show_the_data(study, tmp_path):
    line = plots.convergence(study).axes[0].lines[1]
    assert line.get_xdata()[-1] == 9000 and np.ptp(line.get_ydata()) == 0
    assert plots.targets(study).axes[0].lines[0].get_ydata()[-1] == 0.5
    assert "8 failed" in plots.boxes(study).axes[2].get_xticklabels()[0].get_text()
    plots.animation(js.PSO(), js.problems.branin(), KEY, steps=3).save(tmp_path / "a.gif", "pillow")
    assert (tmp_path / "a.gif").read_bytes().startswith(b"GIF")


@pytest.mark.slow
@pytest.mark.skipif(not memory_maps._LIMIT.exists(), reason="only Linux has this limit")
def test_a_long_study_lets_go_of_its_programs_before_the_memory_maps_run_out(monkeypatch, tmp_path):
    def maps_and_values(dims):
        runs = js.compare(
            "pso", {dim: js.Problem(bowl, -5, 5, dim=dim) for dim in dims}, KEY, 2, 90
        )
        return len(memory_maps._MAPS.read_bytes().splitlines()), runs.runs.value.tolist()

    (first, _), (crowded, values) = maps_and_values([2]), maps_and_values([3, 5])
    (tmp_path / "limit").write_text(f"{2 * first}\n")
    monkeypatch.setattr(memory_maps, "_LIMIT", tmp_path / "limit")
    after, again = maps_and_values([5])
    assert after < (first + crowded) / 2 < crowded and again == values[2:]
    (tmp_path / "limit").unlink()
    assert not memory_maps.are_half_used()
