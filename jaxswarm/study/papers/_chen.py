"""Chen, Liu, Wei and Guan (2018): Tables 3 to 5, 7, 8 and 13."""

from collections.abc import Iterator

import numpy as np

import jaxswarm as js
from jaxswarm.problems.transforms import moved
from jaxswarm.study._study import Study, errors_of
from jaxswarm.study.papers._bench import (
    Bench,
    Section,
    beside,
    claim,
    published,
    statistic,
    without_floor,
)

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


def _successes(study: Study) -> Iterator[Section]:
    rates, steps = {}, {}
    for (algorithm, problem), cell in study.cells.items():
        hit = errors_of(study, problem, cell["curve"]) < (1e-4 if problem == "F15" else 10)
        rates[problem, algorithm] = hit[:, -1].mean()
        steps[problem, algorithm] = (hit.argmax(1) + 1)[hit[:, -1]].mean() if hit.any() else np.inf
    counts = published("chen", "8 successes", study.algorithms)
    figures = {pair: count / 20 for pair, count in counts.items()}
    yield beside("Table 8, success rate", study, figures, rates, ideal=1, floor=0.02)
    figures = published("chen", "8 steps", study.algorithms)
    yield beside("Table 8, steps to success", study, figures, steps, ideal=0)


def sections(bench: Bench) -> Iterator[Section]:
    study = bench.study("table-3", _algos(), _problems(30), runs=20, steps=1000)
    yield _means("mean in 30 dimensions", "3", study)
    shifted = js.problems.suite("chen15_shifted")
    shifted["F12"] = moved(_problems(30)["F12"].replace(minimizer=-0.5), "shifted", 5)
    study = bench.study("table-7", _algos(), shifted, runs=20, steps=1000)
    yield _means("mean with the optimum shifted", "7", study)
    yield from _successes(study)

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
