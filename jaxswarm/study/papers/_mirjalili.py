"""Mirjalili and Hashim (2010): Table II."""

from collections.abc import Iterator

import jaxswarm as js
from jaxswarm.study.papers._bench import Bench, Section, beside, published, statistic, without_floor


def sections(bench: Bench) -> Iterator[Section]:
    problems = js.problems.suite("yao23")
    problems["F6"] = without_floor(problems["F6"])
    algos: dict[str, js.Algorithm] = {
        "PSO": js.PSO.paper(),
        "GSA, G0=1": js.GSA.paper(population=30, gravity=1),
        "GSA, G0=100": js.GSA.paper(population=30),
        "PSOGSA, equations": js.PSOGSA.paper(),
        "PSOGSA, sign force": js.PSOGSA.paper(force="sign"),
    }
    study = bench.study("table-2", algos, problems, runs=30, steps=1000)
    note = (
        "The paper states G0=1 for GSA; 100 is GSA's own. F6 has no floor, as in the paper's runs."
    )
    for name in ("mean", "best"):
        figures = published("mirjalili", name, ["PSO", "GSA", "PSOGSA"])
        yield beside(f"Table II, {name}", study, figures, statistic(study, name), note)
