import html

import pytest
from helpers import BOWL

import jaxswarm as js
from jaxswarm.study.papers import (
    _bench,
    _chen,
    _fairness,
    _jiang,
    _li,
    _sections,
    _singh,
    _verdicts,
    reproduce,
)


@pytest.mark.parametrize(
    ("published", "ours", "ideal", "rule", "wanted"),
    [
        (23, 60, 0, {}, "reproduced"),
        (23, 89, 0, {}, "worse"),
        (39.79, 0.3979, 0.3979, {}, "better"),
        (_verdicts.Misprint(39.79), 0.3979, 0.3979, {}, "misprint"),
        (1e-300, 1e-9, 0, {}, "reproduced"),
        (-10.5364, -10.53641, -10.53641, {}, "reproduced"),
        (0.0089, 0.05, 0.0433, {}, "impossible"),
        (1, 0.97, 1, {"floor": 0.02}, "reproduced"),
        (0, 1, 1, {"floor": 0.02}, "better"),
        (0.58, 0, 1, {"floor": 0.02}, "worse"),
        (0, 0.48, 1, {"floor": 0.02}, "better"),
        (0.26, 0.21, 1, {"floor": 0.02}, "reproduced"),
        (28.4, float("inf"), 0, {}, "worse"),
        (28.4, float("nan"), 0, {}, "worse"),
        (153_562, 132_874, 121_412, {"within": 0.01}, "better"),
        (121_512, 121_519, 121_412, {"within": 0.01}, "reproduced"),
    ],
)
def test_the_rule(published, ours, ideal, rule, wanted):
    assert _verdicts.verdict(published, ours, ideal, **rule) == wanted


def test_published_figures_line_up_with_their_algorithms():
    assert _verdicts.published("mirjalili", "mean", "abc")["F9", "c"] == 22.6777
    assert _verdicts.published("chen", "13", "1234567")["F11", "7"] == -41790
    assert _verdicts.published("singh", "4 to 6", "abc")["F15", "c"] == 9.3266e-4
    assert ("F1", "a") not in _verdicts.published("chen", "8 steps", "abc")
    for paper, table, problem in [("mirjalili", "best", "F8"), ("chen", "7", "F6")]:
        figures = _verdicts.published(paper, table, "abc")
        assert [type(figures[problem, a]) for a in "ab"] == [_verdicts.Misprint, float]


@pytest.fixture(scope="module")
def small_study():
    problems = dict.fromkeys(("F1", "F2"), BOWL.replace(optimum=0))
    return _bench.Bench(2, 1, None, None, None).study("", {"X": js.PSO()}, problems, 2, steps=3)


def test_a_figure_fails_only_if_it_fails_under_every_reading(small_study):
    ours = {("F1", "X, a"): 50, ("F1", "X, b"): 2, ("F2", "X, a"): 50, ("F2", "X, b"): 9}
    section = _verdicts.beside("T", small_study, {("F1", "X"): 1, ("F2", "X"): 1}, ours)
    assert section.views["X"].to_numpy().tolist() == [[1, 50, 2, "reproduced"], [1, 50, 9, "worse"]]
    assert section.views["Counts of the verdicts"].worse.to_dict() == {
        "X, a": 2,
        "X, b": 1,
        "X, over all readings": 1,
    }


def test_the_report_has_its_pictures_and_keeps_text_as_text(small_study, tmp_path):
    (figure,) = _sections.curves("<b>", small_study, ["F2", "F99"])
    assert [(axes.get_title(), axes.get_xlabel()) for axes in figure.picture().axes] == [
        ("F2", "steps")
    ]
    _sections.write([figure], "title", tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert page.count("data:image/png") == 1 and "<b>" not in page and html.escape("<b>") in page
    assert not list(_sections.curves("none", small_study, ["F99"]))


def sections_of(paper, data=None, budget=1):
    """On the first function of each table, with two runs."""
    return {part.title: part for part in paper.sections(_bench.Bench(2, budget, 1, data, None))}


def ours(section, problem="F1"):
    return section.table.query("problem == @problem").set_index("algorithm").ours


@pytest.mark.full
def test_mirjalilis_sphere_needs_the_sign_force(tmp_path):
    sections = list(reproduce("mirjalili", False, 2, 1, None, None, str(tmp_path)))
    best = ours(sections[2])
    assert best["PSOGSA, sign force"] < 1e-14 and best["PSOGSA, equations"] > 1e-3
    assert best["GSA, G0=100"] < 1e-14 and best["GSA, G0=1"] > 100
    assert (tmp_path / "mirjalili/report.html").read_text().count("<img") == 1


@pytest.mark.full
def test_jiangs_sphere_needs_schedules_by_steps(x64):
    sections = sections_of(_jiang)
    means = ours(sections["Table 5, mean"])
    assert means["HPSO-GSA, second moves free"] < 1e-12 < means["HPSO-GSA, by evaluations"]
    assert means["HPSO-GSA, by steps"] != means["HPSO-GSA, by evaluations"]
    tests = sections["Table 7, t tests of the values"].table.set_index(["rival", "reading"])
    assert tests.loc["GA-GSA", "published"].tolist() == [8, 1]
    assert len(sections) == 9 and len(tests) == 28


@pytest.mark.full
def test_chens_hybrid_solves_the_shifted_sphere_and_its_rivals_differ(x64):
    sections = sections_of(_chen, budget=0.3)
    shifted = ours(sections["Table 7, mean with the optimum shifted"])
    assert shifted["PS-FW"] < 1e-12 and shifted["FWA"] > 1e-3
    rivals = ours(sections["Table 9, mean"])
    assert rivals["AIWPSO"] < 1e-20 < 1e-8 < rivals["Frankenstein"]
    assert sections["Table 10, mean ranks"].table.iloc[0].tolist()[::2] == [1.58, 1]
    assert len(sections) == 13


@pytest.mark.full
def test_singhs_dispatch_depends_on_the_reading(x64, data):
    sections = sections_of(_singh, data, budget=0.2)
    cost = ours(sections["Table 9, mean cost"], "dispatch")
    assert cost["GSA, clip with G0=1000"] < 125_000 < 130_000 < cost["GSA, redraw"]
    assert cost["PSOGSA, clip and move"] < cost["PSOGSA, redraw"] - 2000
    sure, largest = (
        ours(sections[f"Classification rate {how}, iris"], "iris")
        for how in ("as in the original code", "by the largest output")
    )
    assert (sure <= largest).all() and (sure < largest).any() and sure.max() > 0.3


@pytest.mark.full
def test_lis_ahpso_ends_before_holonic_pso_and_meets_six_rivals(x64, data):
    sections = sections_of(_li, data)
    saving = sections["AHPSO against Holonic PSO with falling inertia, medians"].table.loc["F1"]
    assert saving["share of evals"] < 0.8 and pytest.approx(-450, abs=1e-8) == saving.AHPSO
    assert len(sections["The rivals, with constriction"].table) == 8


@pytest.mark.slow
@pytest.mark.parametrize(("asked", "wanted"), [(None, 2), (4, 4), (50, 6)])
def test_a_costly_table_has_fewer_runs_unless_more_are_asked_for(asked, wanted):
    bench, algos = _bench.Bench(asked, 1, None, None, None), {"PSO": js.PSO()}
    study = bench.study("table", algos, {"F1": BOWL}, 6, usual_runs=2, steps=1)
    assert len(study.runs) == wanted


def test_missing_data_is_said():
    (section,) = sections_of(_li).values()
    assert "Skipped" in str(section)


@pytest.mark.full
def test_fairness_exposes_a_pull_to_the_origin(x64, monkeypatch):
    chosen = {name: js.ALGORITHMS[name] for name in ("mgbpso", "pso")}
    monkeypatch.setattr(js, "ALGORITHMS", chosen)
    (section,) = _fairness.sections(_bench.Bench(3, 0.2, 1, None, None))
    lost = section.table["lost by shifting"]
    assert lost["MGBPSO"] > 8 > 3 > abs(lost["PSO"])
