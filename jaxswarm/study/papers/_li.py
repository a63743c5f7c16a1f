"""Li et al. (2019): its three claims, on CEC 2005. Its tables repeat digits, and are no targets."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

import jaxswarm as js
from jaxswarm.study._study import Study
from jaxswarm.study.papers._bench import Bench, method, part, statistic
from jaxswarm.study.papers._sections import Section, curves, skipped
from jaxswarm.study.papers._verdicts import claim

_ORIGINAL, _CLAIMED = "random then random", "entropy then cluster"
_PLANS = (
    _ORIGINAL,
    "cluster then cluster",
    "entropy then entropy",
    "cluster then entropy",
    _CLAIMED,
)
_CHI, _WEIGHTS = 0.729, (18 / 11, 9 / 11, 6 / 11)  # as 1 : 1/2 : 1/3, and 1 on average
# The prose has an inertia that falls from about 1, but its c of 4.1 / 3 suggests constriction.
_READINGS: dict[str, dict[str, Any]] = {
    "falling inertia": {},
    "constriction": {
        "inertia": js.linear(_CHI, _CHI),
        "acceleration": _CHI * 4.1 / 3,
        "extensive_weights": _WEIGHTS,
        "accurate_weights": _WEIGHTS[::-1],
    },
}
_RIVALS: tuple[type[js.Algorithm], ...] = (
    js.LPSO,
    js.PS2O,
    js.MCPSO,
    js.CCPSOISM,
    js.FIPS,
    js.FDRPSO,
)
_NOTE = """\
The paper has 30 runs of a million iterations. Those are read as evaluations, as on its plots: a
million steps would cost a hundred times as much."""


def _saving(study: Study, reading: str) -> Section:
    adaptive, original = f"AHPSO, {reading}", f"{_ORIGINAL}, {reading}"
    study = part(study, (adaptive, original))
    evals, medians = (statistic(study, name).unstack(sort=False) for name in ("evals", "median"))
    tests = study.tests(adaptive).query("test == 'wilcoxon'")
    share = evals[adaptive] / evals[original]
    columns = {"HolonicPSO": medians[original], "AHPSO": medians[adaptive], "share of evals": share}
    table = pd.DataFrame(columns | {"AHPSO is": tests.set_index("problem").outcome})
    better, worse = ((tests.outcome == outcome).sum() for outcome in ("better", "worse"))
    outcome = "holds" if share.mean() <= 0.8 and worse <= better else "does not hold"
    note = (
        f"{method(study)} In the paper AHPSO needs 0.78 of the budget. Here it needs"
        f" {share.mean():.2f}, with a better result on {better} problems and a worse one on"
        f" {worse}. The claim of a 20% saving at no loss {outcome}."
    )
    return Section(f"AHPSO against Holonic PSO with {reading}, medians", note, table)


def sections(bench: Bench) -> Iterator[Section]:
    folder = bench.file("cec2005") or (bench.file("sphere_func_data.txt") and bench.data)
    if folder is None:
        yield skipped("The grouping plans and AHPSO", "the CEC 2005 files, in cec2005,")
        return
    problems = {f"F{n}": js.problems.cec2005(n, 30, folder) for n in range(1, 26)}
    rivals = {cls.__name__: cls.paper(population=100) for cls in _RIVALS}
    algos = dict(rivals)
    for reading, settings in _READINGS.items():
        algos[f"AHPSO, {reading}"] = js.AHPSO.paper(**settings)
        for plan in _PLANS:
            first, second = plan.split(" then ")
            algos[f"{plan}, {reading}"] = js.HolonicPSO.paper(
                extensive_grouping=first, accurate_grouping=second, **settings
            )
    study = bench.study("cec2005", algos, problems, runs=30, max_evals=10**6)
    for reading in _READINGS:
        plans = [f"{plan}, {reading}" for plan in _PLANS]
        yield claim(f"The grouping plans with {reading}", part(study, plans), plans[-1], _NOTE)
        yield _saving(study, reading)
        field = [plans[-1], plans[0], *rivals]
        note = "HSPSO is left out, since no definition of it was found."
        yield claim(f"The rivals, with {reading}", part(study, field), plans[-1], note)
        yield from curves(f"Figure 6, with {reading}", study, (), field, 1e-12)
        pair = f"AHPSO, {reading}", plans[0]
        yield from curves(f"Figure 7, with {reading}", study, (), pair, 1e-12)
