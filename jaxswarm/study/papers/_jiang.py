"""Jiang, Zhang and Chen (2020): Tables 4 to 6, and the sweeps of Figures 3 and 4."""

from collections.abc import Iterator
from typing import Any

import jaxswarm as js
from jaxswarm.study.papers._bench import Bench, Section, beside, claim, published, statistic


def _pso() -> js.PSO:
    return js.PSO.paper(population=60, inertia=js.linear(0.9, 0.4), speed_limit=0.25)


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


def _rivals(bench: Bench) -> Iterator[Section]:
    shared: dict[str, Any] = {"population": 60, "speed_limit": 0.25}
    algos: dict[str, js.Algorithm] = {
        "PSO": _pso(),
        "GSA": js.GSA.paper(population=60),
        "DEPSO": js.DEPSO.paper(**shared),
        "GAPSO": js.GAPSO.paper(**shared),
        "DE-GSA": js.DEGSA.paper(),
        "GA-GSA": js.GAGSA.paper(),
        "PSOGSA": js.PSOGSA.paper(
            population=60, attraction=1, social=1, inertia=js.linear(0.9, 0.4)
        ),
        "HPSO-GSA": js.HPSOGSA.paper(),
    }
    problems = js.problems.suite("jiang10")
    schaffer = {"F10": problems.pop("F10")}
    means, rates = (published("jiang", table, list(algos)) for table in "56")
    for name, group, evals in (("F1-F9", problems, 30_000), ("F10", schaffer, 5000)):
        study = bench.study(
            f"table-5-{name}", algos, group, runs=100, max_evals=evals, tolerance=1e-3
        )
        yield beside(f"Table 5, mean, {name}", study, means, statistic(study, "mean"))
        note = "Its times are another machine's, and are left out."
        ours = statistic(study, "success_rate")
        yield beside(
            f"Table 6, success rate, {name}", study, rates, ours, note, ideal=1, floor=0.02
        )
    # 30,000 evaluations are 500 steps of 60 agents, if the paper leaves its GSA moves uncounted.
    hybrid = {"HPSO-GSA": algos["HPSO-GSA"]}
    study = bench.study("table-5-steps", hybrid, problems, runs=100, steps=500)
    title = "Table 5, mean, with the GSA moves free of charge"
    yield beside(title, study, means, statistic(study, "mean"))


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
