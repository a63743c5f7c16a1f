"""Singh, Singh and Singh (2017): Tables 4 to 9."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import jaxswarm as js
from jaxswarm.core import points
from jaxswarm.problems._tables import read_columns
from jaxswarm.study.papers._bench import Bench, Section, beside, published, skipped, statistic

_BEST_KNOWN_COST, _HEART_FLOOR = 121412.5355, 0.0433036


def _algos() -> dict[str, js.Algorithm]:
    return {
        "PSO": js.PSO.paper(cognitive=0.5, social=1.5),
        "GSA": js.GSA.paper(population=30, gravity=1),
        "PSOGSA": js.PSOGSA.paper(),
        "MGBPSO-GSA": js.MGBPSOGSA.paper(),
    }


def _functions(bench: Bench) -> Section:
    algos = {name: algo for name, algo in _algos().items() if name != "GSA"}
    problems = js.problems.suite("yao23")
    study = bench.study("tables-4-6", algos, problems, runs=30, steps=1000)
    ours = {(p, a): np.median(cell["curve"].mean(1)) for (a, p), cell in study.cells.items()}
    note = (
        "The column headed as a deviation seems to be the mean of one run's curve. Ours is that"
        " mean, as a median over the runs. The rows for F15 and F17 seem to repeat F16."
    )
    return beside("Tables 4 to 6", study, published("singh", "4 to 6", list(algos)), ours, note)


def _network(bench: Bench, name: str, network: Any, floor: float, scored: Any) -> Iterator[Section]:
    study = bench.study(name, _algos(), {name: network.replace(optimum=floor)}, runs=10, steps=1000)
    figures = published("singh", "error", study.algorithms)
    note = "The paper gives no number of runs."
    yield beside(f"Least training error, {name}", study, figures, statistic(study, "best"), note)
    rates = {}
    for (algorithm, _), cell in study.cells.items():
        weights = points.unflatten(cell["x"][cell["value"].argmin()], network.lower)
        rates[name, algorithm] = network.score(weights, *scored)
    figures = published("singh", "rate", study.algorithms)
    note = f"Ours is the run with the least error, scored on {len(scored[1])} rows."
    yield beside(f"Classification rate, {name}", study, figures, rates, note, ideal=1, floor=0.02)


def _dispatch(bench: Bench, path: Any) -> Iterator[Section]:
    shared: dict[str, Any] = {"population": 200, "inertia": 0.7, "social": 1.2}
    algos: dict[str, js.Algorithm] = {
        "MeanPSO": js.MeanPSO.paper(cognitive=1.2, **shared),
        "PSO": js.PSO.paper(cognitive=1.2, **shared),
        "GSA": js.GSA.paper(population=200),
        "BBO": js.BBO.paper(population=200),
        "PSOGSA": js.PSOGSA.paper(attraction=1.2, **shared),
        "MGBPSO-GSA": js.MGBPSOGSA.paper(attraction=1.2, **shared),
    }
    problem = js.problems.dispatch(path, 10_500).replace(optimum=_BEST_KNOWN_COST)
    study = bench.study("table-9", algos, {"dispatch": problem}, runs=200, max_evals=500_000)
    for name in ("best", "mean"):
        figures = published("singh", f"9 {name}", list(algos))
        note = "The paper does not say how it meets the demand; ours repairs in proportion."
        yield beside(f"Table 9, {name} cost", study, figures, statistic(study, name), note)


def _heart_rows(path: Any) -> tuple[np.ndarray, np.ndarray]:
    columns, _ = read_columns(path, [*(f"f{n}" for n in range(1, 23)), "diagnosis"])
    return columns[:-1].T, columns[-1]


def sections(bench: Bench) -> Iterator[Section]:
    from sklearn.datasets import load_iris

    yield _functions(bench)
    iris = load_iris(return_X_y=True)
    yield from _network(bench, "iris", js.problems.classifier(iris[0], iris[1], 9), 0, iris)
    if (train := bench.file("spect_train.csv")) and (test := bench.file("spect_test.csv")):
        features, labels = _heart_rows(train)
        network = js.problems.classifier(features, labels, 45, scale=False)
        yield from _network(bench, "heart", network, _HEART_FLOOR, _heart_rows(test))
    else:
        yield skipped("Table 8, Heart", "spect_train.csv and spect_test.csv")
    if units := bench.file("dispatch_40_units.csv"):
        yield from _dispatch(bench, units)
    else:
        yield skipped("Table 9", "dispatch_40_units.csv")
