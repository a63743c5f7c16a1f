"""Singh, Singh and Singh (2017): Tables 4 to 9, and Figures 1 to 3."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import jaxswarm as js
from jaxswarm.core import points
from jaxswarm.problems._classifier import sure_share
from jaxswarm.problems._tables import read_columns
from jaxswarm.study.papers._bench import Bench, joined, statistic
from jaxswarm.study.papers._sections import Section, curves, skipped
from jaxswarm.study.papers._verdicts import beside, published

_BEST_KNOWN_COST, _HEART_FLOOR = 121412.5355, 0.0433036
_COLUMNS = ("PSO", "GSA", "PSOGSA", "MGBPSO-GSA")
_NOT_BUILT = ("HGPSO", "HGAPSO", "HPSOM", "qPSO", "HPSO", "QPSO", "MSPSO")
_MUS = (0.5, 0.9, 1)  # the paper never defines it
_OPEN = "The paper gives no rule at the box and no mu."


def _algos() -> dict[str, js.Algorithm]:
    return {
        "PSO": js.PSO.paper(cognitive=0.5, social=1.5),
        "GSA, G0=1": js.GSA.paper(population=30, gravity=1),
        "GSA, G0=100": js.GSA.paper(population=30),
        "PSOGSA, redraw": js.PSOGSA.paper(),
        "PSOGSA, clip": js.PSOGSA.paper(boundary="clip"),
        **{f"MGBPSO-GSA, mu={mu}": js.MGBPSOGSA.paper(mu=mu) for mu in _MUS},
        "MGBPSO-GSA, mu=0.5 and clip": js.MGBPSOGSA.paper(boundary="clip"),
    }


def _functions(bench: Bench) -> Iterator[Section]:
    algos = {name: algo for name, algo in _algos().items() if not name.startswith("GSA")}
    study = bench.study("tables-4-6", algos, js.problems.suite("yao23"), runs=30, steps=1000)
    ours = {(p, a): np.median(cell["curve"].mean(1)) for (a, p), cell in study.cells.items()}
    note = (
        f"{_OPEN} The column headed as a deviation seems to be the mean of one run's curve. Ours is"
        " that mean, as a median over the runs. The second row numbered 14 is F15. The rows"
        " numbered 15 and 17 repeat F16, so F17's is a misprint."
    )
    figures = published("singh", "4 to 6", ("PSO", "PSOGSA", "MGBPSO-GSA"))
    yield beside("Tables 4 to 6", study, figures, ours, note)
    for figure, first, last in ((1, 1, 7), (2, 8, 13), (3, 14, 23)):
        yield from curves(f"Figure {figure}", study, [f"F{n}" for n in range(first, last + 1)])


def _network(bench: Bench, name: str, network: Any, floor: float, scored: Any) -> Iterator[Section]:
    study = bench.study(name, _algos(), {name: network.replace(optimum=floor)}, runs=10, steps=1000)
    figures = published("singh", "error", _COLUMNS)
    note = f"The paper gives no number of runs. {_OPEN}"
    yield beside(f"Least training error, {name}", study, figures, statistic(study, "best"), note)
    sure, largest = {}, {}
    for (algorithm, _), cell in study.cells.items():
        weights = points.unflatten(cell["x"][cell["value"].argmin()], network.lower)
        sure[name, algorithm] = sure_share(network, weights)
        largest[name, algorithm] = network.score(weights, *scored)
    figures = published("singh", "rate", _COLUMNS)
    scorings = {
        "as in the original code": (
            sure,
            "A training row counts if every output is within 0.05 of its target.",
        ),
        "by the largest output": (largest, f"It is scored on {len(scored[1])} rows."),
    }
    for scoring, (rates, how) in scorings.items():
        title = f"Classification rate {scoring}, {name}"
        note = f"Ours is the run with the least error. {how}"
        yield beside(title, study, figures, rates, note, ideal=1, floor=0.02)


def _dispatchers(boundary: str, reading: str) -> dict[str, js.Algorithm]:
    shared: dict[str, Any] = {"population": 200, "boundary": boundary}
    swarm = shared | {"inertia": 0.7, "social": 1.2}
    return {
        f"MeanPSO, {reading}": js.MeanPSO.paper(cognitive=1.2, **swarm),
        f"PSO, {reading}": js.PSO.paper(cognitive=1.2, **swarm),
        f"GSA, {reading}": js.GSA.paper(**shared),
        f"GSA, {reading} with G0=1000": js.GSA.paper(gravity=1000, **shared),
        f"PSOGSA, {reading}": js.PSOGSA.paper(attraction=1.2, **swarm),
        **{
            f"MGBPSO-GSA, {reading} with mu={mu}": js.MGBPSOGSA.paper(
                attraction=1.2, mu=mu, **swarm
            )
            for mu in _MUS
        },
    }


def _dispatch(bench: Bench, path: Any) -> Iterator[Section]:
    fleet = js.problems.dispatch(path, 10_500).replace(optimum=_BEST_KNOWN_COST)
    bbo = js.BBO.paper(population=200)
    staying = _dispatchers("redraw", "redraw") | _dispatchers("clip", "clip") | {"BBO, stay": bbo}
    moving = _dispatchers("clip", "clip and move") | {"BBO, move": bbo}
    sizes: dict[str, Any] = {"runs": 200, "usual_runs": 20, "max_evals": 500_000}
    study = joined(
        bench.study("table-9", staying, {"dispatch": fleet}, **sizes),
        bench.study(
            "table-9-moved", moving, {"dispatch": fleet.replace(repair_moves=True)}, **sizes
        ),
    )
    note = (
        f"The paper has 200 runs, and `--runs 200` gives them. {_OPEN} Nor does it say how it meets"
        ' the demand. Ours repairs in proportion, and under "move" the agent goes to that point.'
    )
    for name in ("best", "mean"):
        figures = published("singh", f"9 {name}", ("MeanPSO", "PSO", "GSA", "BBO", *_COLUMNS[2:]))
        ours = statistic(study, name)
        yield beside(f"Table 9, {name} cost", study, figures, ours, note, within=0.01)
    quoted = pd.Series(published("singh", "9 others", _NOT_BUILT)).unstack(0)
    note = "No usable definition of these was found, so their published costs are only quoted."
    yield Section("Table 9, the other rivals", note, quoted.rename_axis("algorithm"))


def _heart_rows(path: Any) -> tuple[np.ndarray, np.ndarray]:
    columns, _ = read_columns(path, [*(f"f{n}" for n in range(1, 23)), "diagnosis"])
    return columns[:-1].T, columns[-1]


def sections(bench: Bench) -> Iterator[Section]:
    from sklearn.datasets import load_iris

    yield from _functions(bench)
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
