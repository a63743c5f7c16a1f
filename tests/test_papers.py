import pytest
from helpers import BOWL

import jaxswarm as js
from jaxswarm.study import _compare
from jaxswarm.study.papers import _bench, _chen, _fairness, _jiang, _li, _mirjalili, _singh


@pytest.mark.parametrize(
    ("published", "ours", "ideal", "floor", "wanted"),
    [
        (23, 60, 0, None, "reproduced"),
        (23, 89, 0, None, "worse"),
        (39.79, 0.3979, 0.3979, None, "better"),
        (1e-300, 1e-9, 0, None, "reproduced"),
        (-10.5364, -10.53641, -10.53641, None, "reproduced"),
        (0.0089, 0.05, 0.0433, None, "impossible"),
        (1, 0.97, 1, 0.02, "reproduced"),
        (0, 1, 1, 0.02, "better"),
        (28.4, float("inf"), 0, None, "worse"),
    ],
)
def test_the_rule(published, ours, ideal, floor, wanted):
    assert _bench.verdict(published, ours, ideal, floor) == wanted


def test_published_figures_line_up_with_their_algorithms():
    assert _bench.published("mirjalili", "mean", "abc")["F9", "c"] == 22.6777
    assert _bench.published("chen", "13", "1234567")["F11", "7"] == -41790
    assert ("F1", "a") not in _bench.published("chen", "8 steps", "abc")


def sections_of(paper, data=None):
    return list(paper.sections(_bench.Bench(2, 0.002, 1, data, None)))


@pytest.mark.full
@pytest.mark.parametrize(
    ("paper", "count"), [(_mirjalili, 2), (_jiang, 8), (_chen, 8), (_singh, 7), (_li, 2)]
)
def test_each_paper_gives_all_its_tables(paper, count, x64, request, monkeypatch):
    if paper in (_jiang, _chen, _singh):
        # Their 60 compilations would take minutes. Each setting is still built and checked.
        run_cell = _compare._run_cell
        monkeypatch.setattr(_compare, "_run_cell", lambda _, *rest: run_cell(js.PSO(), *rest))
    sections = sections_of(
        paper, request.getfixturevalue("data") if paper in (_singh, _li) else None
    )
    assert len(sections) == count
    assert all(len(section.table) and section.title in str(section) for section in sections)


@pytest.mark.parametrize(("asked", "wanted"), [(None, 2), (4, 4), (50, 6)])
def test_a_costly_table_has_fewer_runs_unless_more_are_asked_for(asked, wanted):
    bench, algos = _bench.Bench(asked, 1, None, None, None), {"PSO": js.PSO()}
    study = bench.study("table", algos, {"F1": BOWL}, 6, usual_runs=2, steps=1)
    assert len(study.runs) == wanted


def test_missing_data_is_said():
    assert "Skipped" in str(sections_of(_li)[0])


@pytest.mark.full
def test_fairness_exposes_a_pull_to_the_origin(x64, monkeypatch):
    chosen = {name: js.ALGORITHMS[name] for name in ("mgbpso", "pso")}
    monkeypatch.setattr(js, "ALGORITHMS", chosen)
    (section,) = _fairness.sections(_bench.Bench(3, 0.2, 1, None, None))
    lost = section.table["lost by shifting"]
    assert lost["MGBPSO"] > 8 > 3 > abs(lost["PSO"])
