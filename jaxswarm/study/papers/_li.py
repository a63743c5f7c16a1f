"""Li et al. (2019): its two claims, on CEC 2005. Its tables repeat digits, and are no targets."""

from collections.abc import Iterator

import pandas as pd

import jaxswarm as js
from jaxswarm.study._study import Study
from jaxswarm.study.papers._bench import Bench, Section, claim, method, skipped, statistic

_PLANS = (
    ("random", "random"),
    ("cluster", "cluster"),
    ("entropy", "entropy"),
    ("cluster", "entropy"),
    ("entropy", "cluster"),
)


def _saving(study: Study, original: str) -> Section:
    evals = statistic(study, "evals").unstack(sort=False)
    medians = statistic(study, "median").unstack(sort=False)
    tests = study.tests("AHPSO").query("test == 'wilcoxon' and rival == @original")
    share = evals["AHPSO"] / evals[original]
    columns = {"HolonicPSO": medians[original], "AHPSO": medians["AHPSO"], "share of evals": share}
    table = pd.DataFrame(columns | {"AHPSO is": tests.set_index("problem").outcome})
    better, worse = ((tests.outcome == outcome).sum() for outcome in ("better", "worse"))
    outcome = "holds" if share.mean() <= 0.8 and worse <= better else "does not hold"
    note = (
        f"{method(study)} Published: AHPSO needs 0.78 of the budget. Ours: {share.mean():.2f}, with"
        f" a better result on {better} problems and a worse one on {worse}. The claim of a 20%"
        f" saving at no loss {outcome}."
    )
    return Section("AHPSO against Holonic PSO, medians", note, table)


def sections(bench: Bench) -> Iterator[Section]:
    folder = bench.file("cec2005") or (bench.file("sphere_func_data.txt") and bench.data)
    if folder is None:
        yield skipped("The grouping plans and AHPSO", "the CEC 2005 files, in cec2005,")
        return
    problems = {f"F{n}": js.problems.cec2005(n, 30, folder) for n in range(1, 26)}
    plans = {
        f"{first} then {second}": js.HolonicPSO.paper(
            extensive_grouping=first, accurate_grouping=second
        )
        for first, second in _PLANS
    }
    algos = plans | {"AHPSO": js.AHPSO.paper()}
    study = bench.study("cec2005", algos, problems, runs=30, max_evals=10**6)
    cells = {pair: cell for pair, cell in study.cells.items() if pair[0] in plans}
    of_plans = Study(study.settings | {"algorithms": plans}, cells)
    note = "The paper's million iterations are read as evaluations, as on its plots."
    yield claim("The four grouping plans and the original", of_plans, "entropy then cluster", note)
    yield _saving(study, "random then random")
