"""Chen, Liu, Wei and Guan (2018): Tables 3 to 5, 7 to 11, 13 and 15, and Figures 3, 4 and 6."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import jaxswarm as js
from jaxswarm.problems.transforms import moved
from jaxswarm.study._statistics import friedman
from jaxswarm.study._study import Study, errors_of
from jaxswarm.study.papers._bench import Bench, joined, statistic, without_floor
from jaxswarm.study.papers._sections import Section, curves
from jaxswarm.study.papers._verdicts import beside, claim, published

_STRATEGIES: list[dict[str, float]] = [
    {},
    {"least_factor": 1e-10},
    {"least_factor": 0.1},
    {"most_factor": 0.8},
    {"most_factor": 0.6},
    {"mutation_share": 0.5},
    {"mutation_share": 0.7},
]
_AS_RUN = "F8 has no noise and F12 no floor, as the published figures show."
_PLOTTED = ("F12", "F13", "F20")
_VARIANTS = ("PS-FW", "stdPSO", "CPSO", "CLPSO", "FIPS", "Frankenstein", "AIWPSO")
Targets = dict[tuple[str, str], tuple[np.ndarray, float]]  # the runs' errors, and one to reach


def _algos() -> dict[str, js.Algorithm]:
    constants = {"inertia": js.linear(0.95, 0.4), "cognitive": 1.45, "social": 1.45}
    return {
        "PSO": js.PSO(population=50, speed_limit=None, boundary="redraw", **constants),  # type: ignore[arg-type]
        "FWA": js.FWA.paper(population=50, mutations=30),
        "PS-FW": js.PSFW.paper(),
    }


def _problems(dim: int) -> dict[str, js.Problem]:
    problems = js.problems.suite("chen22", dim)
    return problems | {
        "F8": problems["F8"].replace(noisy=False),
        "F12": without_floor(problems["F12"]),
    }


def _means(title: str, table: str, study: Study, note: str = _AS_RUN) -> Section:
    figures = published("chen", table, study.algorithms)
    return beside(f"Table {table}, {title}", study, figures, statistic(study, "mean"), note)


def _successes(
    study: Study, table: str, targets: Targets, columns: list[str], runs: int, note: str = ""
) -> Iterator[Section]:
    """`runs` is the paper's number."""
    rates, steps = {}, {}
    for pair, (errors, target) in targets.items():
        hit = errors <= target
        rates[pair] = hit[:, -1].mean()
        steps[pair] = (hit.argmax(1) + 1)[hit[:, -1]].mean() if hit.any() else np.inf
    counts = published("chen", f"{table} successes", columns)
    figures = {pair: count / runs for pair, count in counts.items()}
    yield beside(f"Table {table}, success rate", study, figures, rates, note, ideal=1, floor=0.02)
    figures = published("chen", f"{table} steps", columns)
    yield beside(f"Table {table}, steps to success", study, figures, steps, note, ideal=0)


def _ranks(study: Study) -> Section:
    """Table 10. The paper's own algorithm is a control that was named beforehand."""
    means, figures = statistic(study, "mean").unstack(), published("chen", "10", _VARIANTS)
    table = pd.DataFrame({"published": {name: figures["rank", name] for name in _VARIANTS}})
    notes = ["stdPSO is the 2007 version here."]
    for own in [name for name in study.algorithms if name.startswith("PS-FW")]:
        chosen = means[[own, "stdPSO, 2007", *_VARIANTS[2:]]].set_axis(_VARIANTS, axis=1)
        test, reading = friedman(chosen, control="PS-FW"), own.partition(", ")[2]
        table[f"PS-FW with {reading}"] = test.ranks
        behind = ", ".join(test.worse_than_control) or "none"
        notes.append(
            f"With {reading}, Friedman's p is {test.p_value:.2g}, and the rivals that trail PS-FW"
            f" by more than the Bonferroni-Dunn difference are: {behind}."
        )
    return Section("Table 10, mean ranks", " ".join(notes), table.rename_axis("algorithm"))


def _variants(bench: Bench) -> Iterator[Section]:
    """Tables 9 to 11."""
    figures = published("chen", "9", _VARIANTS)
    listed = [name for name in _problems(30) if (name, "PS-FW") in figures]
    algos: dict[str, js.Algorithm] = {
        "PS-FW, equal evaluations": js.PSFW.paper(),
        "stdPSO, 2007": js.SPSO.paper(version=2007),
        "stdPSO, 2011": js.SPSO.paper(),
        "CPSO": js.CPSO.paper(),
        "CLPSO": js.CLPSO.paper(),
        "FIPS": js.FIPS.paper(),
        "Frankenstein": js.FrankensteinPSO.paper(),
        "AIWPSO": js.AIWPSO.paper(),
    }
    usual, as_run = (
        {n: s[n] for n in listed} for s in (js.problems.suite("chen22"), _problems(30))
    )
    equal = bench.study("table-9", algos, usual, runs=30, max_evals=200_000)
    own = {"PS-FW, 12,000 steps": js.PSFW.paper(schedule_steps=200_000)}
    long = bench.study("table-11", own, as_run, runs=30, usual_runs=2, steps=12_000)
    cut = (
        "The paper gives PS-FW 30 runs of 200,000 steps, which are 800 million evaluations each."
        f" Ours are {long.settings['runs']} runs of the first {long.settings['steps']:,} of those"
        f" steps; the paper's successes come within 12,000 on average. For them, {_AS_RUN}"
    )
    study = joined(equal, long)
    yield beside("Table 9, mean", study, figures, statistic(study, "mean"), cut)
    yield _ranks(study)
    targets = {
        (problem, f"PS-FW, error up to {target:g}"): (
            errors_of(long, problem, cell["curve"]),
            target,
        )
        for (_, problem), cell in long.cells.items()
        for target in (0, 1e-15)
    }
    yield from _successes(long, "11", targets, ["PS-FW"], 30, cut)


def sections(bench: Bench) -> Iterator[Section]:
    study = bench.study("table-3", _algos(), _problems(30), runs=20, steps=1000)
    yield _means("mean in 30 dimensions", "3", study)
    yield from curves("Figure 3", study, _PLOTTED)
    shifted = js.problems.suite("chen15_shifted")
    shifted["F12"] = moved(_problems(30)["F12"].replace(minimizer=-0.5), "shifted", 5)
    study = bench.study("table-7", _algos(), shifted, runs=20, steps=1000)
    note = f"{_AS_RUN} PSO's 1,074 on F6 is a misprint, since Ackley's function stays below 23."
    yield _means("mean with the optimum shifted", "7", study, note)
    yield from curves("Figure 4, with the optimum shifted", study, _PLOTTED)
    targets = {
        (p, algorithm): (errors_of(study, p, cell["curve"]), 1e-4 if p == "F15" else 10)
        for (algorithm, p), cell in study.cells.items()
    }
    yield from _successes(study, "8", targets, study.algorithms, 20)
    yield from _variants(bench)

    fewer = f"The paper has 20 runs, and `--runs 20` gives them. {_AS_RUN}"  # a step costs D^2
    for table, dim, runs in (("4", 60, 5), ("5", 100, 3)):
        study = bench.study(f"dim-{dim}", _algos(), _problems(dim), 20, usual_runs=runs, steps=1000)
        yield _means(f"mean in {dim} dimensions", table, study, fewer)
    algos = {f"strategy {n}": js.PSFW.paper(**change) for n, change in enumerate(_STRATEGIES, 1)}
    listed = {problem for problem, _ in published("chen", "13", list(algos))}
    problems = {name: problem for name, problem in _problems(100).items() if name in listed}
    study = bench.study("strategies", algos, problems, 20, usual_runs=1, steps=1000)
    yield _means("the seven strategies in 100 dimensions", "13", study, fewer)
    exact = Study(study.settings | {"tolerance": 0}, study.cells)
    note = "As in the paper, differences count however small they are."
    yield claim("Table 15, the best strategy", exact, "strategy 7", note)
    yield from curves("Figure 6", study, ("F1", "F9", "F10", "F22"), floor=1e-200)
