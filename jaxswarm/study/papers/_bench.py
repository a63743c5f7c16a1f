"""What the reproductions share: the published figures, the rule of the verdict, and the runs."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import pandas as pd
from jax import Array

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.problem import Problem
from jaxswarm.study._compare import gather
from jaxswarm.study._study import Study
from jaxswarm.study._tables import to_markdown

RULE = """\
Verdicts compare distances from the ideal: a function's minimum, a rate of 1, or no steps. A
distance counts as at least 1e-8, and at least 0.01% of the minimum; for a rate, at least 0.02.
Within a factor of 3 of the published distance is "reproduced"; beyond it, "better" or "worse". A
published figure more than 0.5% below the true minimum is "impossible". A claim that a setting is
best "holds" if it has the best mean rank."""


def verdict(published: float, ours: float, ideal: float, floor: float | None = None) -> str:
    """`RULE`. A `floor` marks a rate, which cannot pass its ideal."""
    if floor is None and published < ideal - 0.005 * abs(ideal) - 1e-8:
        return "impossible"
    floor = floor or max(1e-8, 1e-4 * abs(ideal))
    theirs, mine = (max(abs(figure - ideal), floor) for figure in (published, ours))
    return "better" if 3 * mine < theirs else "reproduced" if mine <= 3 * theirs else "worse"


def published(paper: str, table: str, algorithms: Sequence[str]) -> dict[tuple[str, str], float]:
    """A table's figures by problem and algorithm; `algorithms` names its columns."""
    with Path(__file__).with_name("published.csv").open(newline="") as file:
        rows = [row[2:] for row in csv.reader(file) if row[:2] == [paper, table]]
    return {
        (problem, algorithm): float(figure)
        for problem, *figures in rows
        for algorithm, figure in zip(algorithms, figures, strict=True)
        if figure
    }


@dataclass(frozen=True)
class Section:
    title: str
    note: str
    table: pd.DataFrame | None = None

    def __str__(self) -> str:
        parts = [f"## {self.title}", self.note]
        if self.table is not None:
            parts.append(to_markdown(self.table).rstrip())
            if "verdict" in self.table:
                counts = self.table.verdict.value_counts()
                parts.append(", ".join(f"{count} {name}" for name, count in counts.items()) + ".")
        return "\n\n".join(parts) + "\n"


def statistic(study: Study, name: str) -> pd.Series:
    """A column of the summary, by problem and algorithm."""
    return study.summary.set_index(["problem", "algorithm"])[name]


def beside(
    title: str,
    study: Study,
    figures: Mapping[tuple[str, str], float],
    ours: Any,
    note: str = "",
    ideal: float | None = None,
    floor: float | None = None,
) -> Section:
    """Our figures beside the published ones. The ideal is each problem's optimum unless given.

    An algorithm named "X, variant" is set beside the figures of X.
    """
    rows = []
    for (problem, algorithm), figure in ours.items():
        theirs = figures.get((problem, algorithm.partition(",")[0]))
        best = study.settings["problems"][problem]["optimum"] if ideal is None else ideal
        if theirs is not None:
            rows.append((problem, algorithm, theirs, figure, verdict(theirs, figure, best, floor)))
    table = pd.DataFrame(rows, columns=["problem", "algorithm", "published", "ours", "verdict"])
    return Section(title, f"{method(study)} {note}".strip(), table)


def claim(title: str, study: Study, claimed: str, note: str = "") -> Section:
    """Whether the setting that a paper calls best has the best mean rank."""
    test = study.friedman()
    table = test.ranks.rename_axis("setting").reset_index(name="mean rank")
    table["published"] = ["best" if name == claimed else "" for name in table.setting]
    outcome = "holds" if test.ranks[claimed] == test.ranks.min() else "does not hold"
    said = f"The claim that {claimed} is best {outcome} (Friedman p = {test.p_value:.2g})."
    return Section(title, f"{method(study)} {said} {note}".strip(), table)


def method(study: Study) -> str:
    runs, steps, evals = (study.settings[name] for name in ("runs", "steps", "max_evals"))
    budget = f"{steps:,} steps" if steps else f"{evals:,} evaluations"
    problems = len(study.problems)
    return f"{runs} run{'s' * (runs > 1)} of {budget}, on {problems} problem{'s' * (problems > 1)}."


@dataclass(frozen=True)
class Bench:
    """Runs a paper's experiments, at its own size or a smaller one."""

    most_runs: int | None
    budget: float
    most_problems: int | None
    data: Path | None
    out: Path | None

    def study(
        self,
        name: str,
        algos: Mapping[str, Algorithm],
        problems: Mapping[str, Problem],
        runs: int,
        *,
        usual_runs: int | None = None,
        steps: int | None = None,
        max_evals: int | None = None,
        tolerance: float = 1e-8,
    ) -> Study:
        """`runs` is the paper's. A costly table has `usual_runs` unless the user asks for more."""
        steps, max_evals = (
            size and max(round(size * self.budget), 1) for size in (steps, max_evals)
        )
        return gather(
            algos,
            dict(list(problems.items())[: self.most_problems]),
            jax.random.key(0),
            runs=min(runs, self.most_runs or usual_runs or runs),
            steps=steps,
            max_evals=max_evals,
            tolerance=tolerance,
            history=steps or 1,  # so that point k of a curve is step k + 1
            out=self.out and self.out / name,
            progress=True,
        )

    def file(self, name: str) -> Path | None:
        return self.data / name if self.data and (self.data / name).exists() else None


def skipped(title: str, missing: str) -> Section:
    return Section(title, f"Skipped: it needs {missing} in the folder given by --data.")


def _unrounded(x: Array) -> Array:
    return jnp.sum((x + 0.5) ** 2)


def without_floor(step: Problem) -> Problem:
    """The step function as the published figures were computed."""
    return step.replace(f=_unrounded, minimizer=None)
