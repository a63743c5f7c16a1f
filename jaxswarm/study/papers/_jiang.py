"""Jiang, Zhang and Chen (2020): Tables 4 to 9, and Figures 3 to 5."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import jaxswarm as js
from jaxswarm.study._statistics import welch
from jaxswarm.study._study import Study, errors_of
from jaxswarm.study.papers._bench import Bench, joined, method, statistic
from jaxswarm.study.papers._sections import Section, curves
from jaxswarm.study.papers._verdicts import beside, claim, published

_RIVALS = ("PSO", "GSA", "DEPSO", "GAPSO", "DE-GSA", "GA-GSA", "PSOGSA")
_POPULATION, _SUCCESS = 60, 1e-3
_CLOCKS = _BY_EVALUATIONS, _BY_STEPS, _FREE = "by evaluations", "by steps", "second moves free"
_NOTE = """\
On F10 the budget is a sixth of that. Where a step has a second move, the schedules follow the
evaluations, or the steps as eq. 5 has it; or the second moves are free, and there are 500 steps."""


def _pso() -> js.PSO:
    return js.PSO.paper(population=_POPULATION, inertia=js.linear(0.9, 0.4), speed_limit=0.25)


def _strategies(bench: Bench) -> Section:
    algos: dict[str, js.Algorithm] = {
        "PSO": _pso(),
        "HPSO-GSA1": js.HPSOGSA.paper(dependent=False, stagnation=None),
        "HPSO-GSA2": js.HPSOGSA.paper(dependent=False, interval=None),
        "HPSO-GSA3": js.HPSOGSA.paper(stagnation=None),
        "HPSO-GSA4": js.HPSOGSA.paper(interval=None),
        "HPSO-GSA": js.HPSOGSA.paper(),
    }
    problems = dict(list(js.problems.suite("jiang10", 10).items())[:7])
    problems["F4"] = js.problems.schwefel(10)  # this table leaves out the offset
    study = bench.study("table-4", algos, problems, runs=30, steps=500)
    figures = published("jiang", "4", list(algos))
    return beside("Table 4, mean in 10 dimensions", study, figures, statistic(study, "mean"))


def _compared(bench: Bench, name: str, problems: dict[str, js.Problem], evals: int) -> Study:
    shared: dict[str, Any] = {"population": _POPULATION, "speed_limit": 0.25}
    psogsa = js.PSOGSA.paper(
        population=_POPULATION, attraction=1, social=1, inertia=js.linear(0.9, 0.4), boundary="clip"
    )
    algos: dict[str, js.Algorithm] = {
        "PSO": _pso(),
        "GSA": js.GSA.paper(population=_POPULATION),
        "PSOGSA": psogsa,
        "PSOGSA, sign force": psogsa.replace(force="sign"),
    }
    twice: dict[str, js.Algorithm] = {
        "DEPSO": js.DEPSO.paper(**shared),
        "GAPSO": js.GAPSO.paper(**shared),
        "DE-GSA": js.DEGSA.paper(),
        "GA-GSA": js.GAGSA.paper(),
        "HPSO-GSA": js.HPSOGSA.paper(),
    }
    steps = evals // _POPULATION
    for label, algo in twice.items():
        algos[f"{label}, {_BY_EVALUATIONS}"] = algo
        algos[f"{label}, {_BY_STEPS}"] = algo.replace(schedule_steps=max(steps * bench.budget, 1))
    free = {f"{label}, {_FREE}": algo for label, algo in twice.items()}
    return joined(
        bench.study(name, algos, problems, runs=100, max_evals=evals, tolerance=_SUCCESS),
        bench.study(f"{name}-free", free, problems, runs=100, steps=steps, tolerance=_SUCCESS),
    )


def _pairs(study: Study, clock: str, rival: str) -> list[list[np.ndarray]]:
    """For each problem, the errors of HPSO-GSA and of a rival under one reading."""
    names = f"HPSO-GSA, {clock}", rival if rival in study.algorithms else f"{rival}, {clock}"
    return [
        [errors_of(study, p, study.cells[a, p]["value"]) for a in names] for p in study.problems
    ]


def _t_tests(study: Study, table: str, what: str, score: Callable[[Any], Any]) -> Section:
    figures, rows = published("jiang", table, _RIVALS), []
    for rival in _RIVALS:
        rows.append((rival, "published", *(int(figures[k, rival]) for k in ("better", "worse"))))
        for clock in _CLOCKS:
            tests = [welch(*map(score, pair)) for pair in _pairs(study, clock, rival)]
            ahead = [is_ahead for p, is_ahead in tests if p < 0.05]
            rows.append((rival, clock, ahead.count(True), ahead.count(False)))
    columns = ["rival", "reading", "HPSO-GSA is better on", "HPSO-GSA is worse on"]
    note = f"{method(study)} These count functions, at the 5% level and with no correction."
    return Section(
        f"Table {table}, t tests of the {what}", note, pd.DataFrame(rows, columns=columns)
    )


def _signed_ranks(study: Study) -> Section:
    figures, rows = published("jiang", "9", _RIVALS), []
    for rival in _RIVALS:
        rows.append((rival, "published", figures["p", rival], "HPSO-GSA"))
        for clock in _CLOCKS:
            gaps = np.array([np.mean(b) - np.mean(a) for a, b in _pairs(study, clock, rival)])
            p = stats.wilcoxon(gaps).pvalue if gaps.any() else 1.0
            lead = (np.sign(gaps) * stats.rankdata(np.abs(gaps))).sum()
            rows.append((rival, clock, p, "HPSO-GSA" if lead > 0 else rival if lead else "neither"))
    table = pd.DataFrame(rows, columns=["rival", "reading", "p", "ahead"])
    return Section("Table 9, Wilcoxon's signed-rank test of the means", method(study), table)


def _rivals(bench: Bench) -> Iterator[Section]:
    problems = js.problems.suite("jiang10")
    schaffer = {"F10": problems.pop("F10")}
    study = joined(
        _compared(bench, "table-5", problems, 30_000), _compared(bench, "schaffer", schaffer, 5000)
    )
    means, rates = (published("jiang", table, [*_RIVALS, "HPSO-GSA"]) for table in "56")
    yield beside("Table 5, mean", study, means, statistic(study, "mean"), _NOTE)
    ours, note = statistic(study, "success_rate"), "The paper's times are left out."
    yield beside("Table 6, success rate", study, rates, ours, note, ideal=1, floor=0.02)
    yield _t_tests(study, "7", "values", lambda errors: errors)
    yield _t_tests(study, "8", "successes", lambda errors: 1.0 * (errors > _SUCCESS))
    yield _signed_ranks(study)
    shown = [name for name in study.algorithms if name in _RIVALS or _BY_STEPS in name]
    yield from curves("Figure 5", study, algorithms=shown)


def sections(bench: Bench) -> Iterator[Section]:
    yield _strategies(bench)
    yield from _rivals(bench)
    suite = js.problems.suite("jiang10")
    problems = {name: suite[name] for name in ("F1", "F2", "F5", "F7")}
    sweeps = (("interval", (2, 5, 10, 15, 20, 30, 40, 50), 20), ("stagnation", range(1, 11), 4))
    for trigger, values, best in sweeps:
        algos = {f"{trigger} {n}": js.HPSOGSA.paper(**{trigger: n}) for n in values}
        study = bench.study(trigger, algos, problems, runs=100, steps=1000)
        yield claim(f"The sweep of the {trigger} trigger", study, f"{trigger} {best}")
