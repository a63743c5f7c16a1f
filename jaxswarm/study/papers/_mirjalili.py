"""Mirjalili and Hashim (2010): Table II, and Figures 2 to 4."""

from collections.abc import Iterator

import jaxswarm as js
from jaxswarm.study.papers._bench import Bench, statistic, without_floor
from jaxswarm.study.papers._sections import Section, curves
from jaxswarm.study.papers._verdicts import beside, published

_NOTE = """\
The paper gives no rule at the box, so there are readings that redraw and that clip. It states G0=1,
and 100 is GSA's own. The sign force, with clipping and alpha=23, is from the authors' code. F6 has
no floor, as in the paper's runs. F17's 39.79 and PSO's best of +7802 on F8 are misprints."""


def sections(bench: Bench) -> Iterator[Section]:
    problems = js.problems.suite("yao23")
    problems["F6"] = without_floor(problems["F6"])
    algos: dict[str, js.Algorithm] = {
        "PSO, clip": js.PSO.paper(),
        "PSO, redraw": js.PSO.paper(boundary="redraw"),
        "GSA, G0=1": js.GSA.paper(population=30, gravity=1),
        "GSA, G0=100": js.GSA.paper(population=30),
        "PSOGSA, equations": js.PSOGSA.paper(),
        "PSOGSA, equations and clip": js.PSOGSA.paper(boundary="clip"),
        "PSOGSA, G0=100": js.PSOGSA.paper(gravity=100),
        "PSOGSA, sign force": js.PSOGSA.paper(force="sign"),
        "PSOGSA, sign force and clip": js.PSOGSA.paper(force="sign", boundary="clip", decay=23),
    }
    study = bench.study("table-2", algos, problems, runs=30, steps=1000)
    for name in ("mean", "best"):
        figures = published("mirjalili", name, ["PSO", "GSA", "PSOGSA"])
        yield beside(f"Table II, {name}", study, figures, statistic(study, name), _NOTE)
    yield from curves("Figures 2 to 4", study, ("F1", "F7", "F9", "F11", "F15", "F21"))
