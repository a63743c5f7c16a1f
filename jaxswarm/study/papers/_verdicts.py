"""The published figures, and ours beside them. "X, y" names algorithm X under the reading y."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from jaxswarm.study._study import Study
from jaxswarm.study.papers._bench import method
from jaxswarm.study.papers._sections import Section

RULE = """\
Where a paper leaves something open, each sensible reading is run, and they stand side by side. A
verdict compares distances from the ideal: a function's minimum, a rate of 1, or no steps. A
distance counts as at least 1e-8, and at least 0.01% of the minimum; for a rate, at least 0.02.
Within a factor of 3 of the published distance is "reproduced", but a dispatch cost must also be
within 1% of the published one, and a rate within 0.2. Otherwise ours is "better" or "worse". A
figure is "worse" overall only if it is so under every reading. A "misprint" is not scored, and
neither is a figure that is "impossible" because it lies more than 0.5% below the true minimum. A
claim that a setting is best holds if it has the best mean rank."""

_RATE_GAP = 0.2  # a factor of 3 in the failures alone would let no success pass for two thirds
_BY_FAVOUR = ("misprint", "impossible", "reproduced", "better", "worse")


class Misprint(float):
    """A published figure that is plainly not what was measured."""


def verdict(
    published: float,
    ours: float,
    ideal: float,
    floor: float | None = None,
    within: float | None = None,
) -> str:
    """`RULE`. A `floor` marks a rate, which cannot pass its ideal; `within` marks a cost."""
    if isinstance(published, Misprint):
        return "misprint"
    if floor is None and published < ideal - 0.005 * abs(ideal) - 1e-8:
        return "impossible"
    gap = abs(ours - published)
    is_near = gap <= _RATE_GAP if floor else within is None or gap <= within * abs(published)
    floor = floor or max(1e-8, 1e-4 * abs(ideal))
    theirs, mine = (max(abs(figure - ideal), floor) for figure in (published, ours))
    if is_near and theirs <= 3 * mine <= 9 * theirs:
        return "reproduced"
    return "better" if mine < theirs else "worse"


def overall(verdicts: Iterable[str]) -> str:
    """The verdict over several readings."""
    return min(verdicts, key=_BY_FAVOUR.index)


def published(paper: str, table: str, algorithms: Sequence[str]) -> dict[tuple[str, str], float]:
    """A table's figures by problem and algorithm; `algorithms` names its columns."""
    with Path(__file__).with_name("published.csv").open(newline="") as file:
        rows = [row[2:] for row in csv.reader(file) if row[:2] == [paper, table]]
    return {
        (problem, algorithm): Misprint(figure[:-1]) if figure.endswith("*") else float(figure)
        for problem, *figures in rows
        for algorithm, figure in zip(algorithms, figures, strict=True)
        if figure
    }


def beside(
    title: str,
    study: Study,
    figures: Mapping[tuple[str, str], float],
    ours: Any,
    note: str = "",
    ideal: float | None = None,
    **rule: float,
) -> Section:
    """Our figures beside the published ones. The ideal is each problem's optimum unless given."""
    rows = []
    for (problem, name), figure in ours.items():
        algorithm, _, reading = name.partition(", ")
        best = study.settings["problems"][problem]["optimum"] if ideal is None else ideal
        if (theirs := figures.get((problem, algorithm))) is not None:
            found = verdict(theirs, figure, best, **rule)
            rows.append((problem, name, float(theirs), figure, found, algorithm, reading or "ours"))
    columns = ["problem", "algorithm", "published", "ours", "verdict", "of", "reading"]
    table = pd.DataFrame(rows, columns=columns)
    views = {str(name): _side_by_side(own) for name, own in table.groupby("of", sort=False)}
    if table.problem.nunique() > 1:
        views["Counts of the verdicts"] = _counts(table, views)
    return Section(title, f"{method(study)} {note}".strip(), table, views)


def _side_by_side(rows: pd.DataFrame) -> pd.DataFrame:
    problems = rows.groupby("problem", sort=False)
    ours = rows.pivot(index="problem", columns="reading", values="ours")[rows.reading.unique()]
    return pd.concat([problems.published.first(), ours, problems.verdict.agg(overall)], axis=1)


def _counts(table: pd.DataFrame, views: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    verdicts: dict[str, pd.Series] = {}
    for algorithm, own in table.groupby("of", sort=False):
        verdicts |= {name: rows.verdict for name, rows in own.groupby("algorithm", sort=False)}
        if own.reading.nunique() > 1:
            verdicts[f"{algorithm}, over all readings"] = views[str(algorithm)].verdict
    counts = {
        name: {kind: (found == kind).sum() for kind in _BY_FAVOUR[2:]}
        | {"not scored": found.isin(_BY_FAVOUR[:2]).sum()}
        for name, found in verdicts.items()
    }
    return pd.DataFrame(counts).T.rename_axis("algorithm")


def claim(title: str, study: Study, claimed: str, note: str = "") -> Section:
    """Whether the setting that a paper calls best has the best mean rank."""
    test = study.friedman()
    table = test.ranks.rename_axis("setting").reset_index(name="mean rank")
    table["published"] = ["best" if name == claimed else "" for name in table.setting]
    outcome = "holds" if test.ranks[claimed] == test.ranks.min() else "does not hold"
    said = f'The claim that "{claimed}" is best {outcome} (Friedman p = {test.p_value:.2g}).'
    return Section(title, f"{method(study)} {said} {note}".strip(), table)
