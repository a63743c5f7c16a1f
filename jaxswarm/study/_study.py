"""The outcome of a comparison, and the tables drawn from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxswarm.core.result import Status
from jaxswarm.study._statistics import TESTS, Friedman, friedman, holm

Cell = dict[str, np.ndarray]  # the runs of one algorithm on one problem


@dataclass(frozen=True, repr=False)
class Study:
    """What `compare` found.

    In ranks and tests, a run that failed or stayed infeasible counts as worst, and values within
    the tolerance of a known optimum count as equal.

    Attributes:
        settings: The algorithms, problems, key, budget and versions.
        cells: For each `(algorithm, problem)`, arrays with one row for each run. Among them are
            `x`, the flat best points, and `curve` and `curve_evals`, the history.
    """

    settings: dict[str, Any]
    cells: dict[tuple[str, str], Cell]

    def __repr__(self) -> str:
        return f"Study of {len(self.problems)} problems\n{self.standings}"

    @property
    def algorithms(self) -> list[str]:
        return list(self.settings["algorithms"])

    @property
    def problems(self) -> list[str]:
        return list(self.settings["problems"])

    @cached_property
    def runs(self) -> pd.DataFrame:
        """One row for each run. `key0` and `key1` are the words of its random key."""
        frames = []
        for (algorithm, problem), cell in self.cells.items():
            hit = errors_of(self, problem, cell["curve"]) <= self.settings["tolerance"]
            first_hit = np.where(hit, cell["curve_evals"], np.inf).min(1)
            columns = {
                "algorithm": algorithm,
                "problem": problem,
                "run": np.arange(len(hit)),
                "value": cell["value"].astype(float),
                "evals": cell["evals"],
                "steps": cell["steps"],
                "status": [Status(code).name for code in cell["status"]],
                "violation": cell["violation"].astype(float),
                "error": errors_of(self, problem, cell["value"]),
                "evals_to_target": np.where(hit.any(1), first_hit, np.nan),
                "seconds": float(cell["seconds"]) / len(hit),
                "key0": cell["key"][:, 0],
                "key1": cell["key"][:, 1],
            }
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each problem and algorithm.

        `best` to `deviation` leave out the `failed` runs. `evals_to_target` is the median over the
        successful runs. `rank` goes by the median, and ties share it. `seconds` is for one run of
        the batch, without compilation.
        """
        ranks, rows = median_scores(self).rank(axis=1), []
        groups: Any = self.runs.groupby(["problem", "algorithm"], sort=False)
        for (problem, algorithm), runs in groups:
            values, sign = runs.value[solved_runs(self, algorithm, problem)], sign_of(self, problem)
            scale = values.abs().max() or 1  # squares could overflow or underflow
            reached = runs.evals_to_target.dropna()
            rows.append(
                {
                    "problem": problem,
                    "algorithm": algorithm,
                    "best": sign * (sign * values).min(),
                    "median": values.median(),
                    "mean": values.mean(),
                    "deviation": (values / scale).std() * scale,
                    "success_rate": len(reached) / len(runs)
                    if runs.error.notna().all()
                    else np.nan,
                    "evals_to_target": reached.median(),
                    "rank": ranks.loc[problem, algorithm],
                    "failed": len(runs) - len(values),
                    "evals": runs.evals.mean(),
                    "seconds": runs.seconds.mean(),
                }
            )
        return pd.DataFrame(rows)

    @property
    def standings(self) -> pd.DataFrame:
        """One row for each algorithm, the best mean rank first."""
        rules = {"rank": "mean", "success_rate": "mean", "failed": "sum", "seconds": "sum"}
        table = self.summary.groupby("algorithm", sort=False).agg(rules)
        return table.sort_values("rank", kind="stable").rename(columns={"rank": "mean_rank"})

    def tests(self, control: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Welch's t and Wilcoxon's rank-sum test of `control` against each other algorithm.

        `control` is the first algorithm by default. Holm's correction runs over its rivals on each
        problem. `outcome` says how `control` did; a t test with a failed run has no p-value.
        """
        control = self.algorithms[0] if control is None else control
        if control not in self.algorithms:
            raise ValueError(f"control must be one of {self.algorithms}, not {control!r}")
        rows = []
        for problem in self.problems:
            rivals = [a for a in self.algorithms if a != control and (a, problem) in self.cells]
            if (control, problem) not in self.cells:
                continue
            ours = _scores(self, control, problem)
            for name, test in TESTS.items():
                results = [test(ours, _scores(self, rival, problem)) for rival in rivals]
                adjusted = holm(np.array([p for p, _ in results]))
                for rival, (p, ahead), p_holm in zip(rivals, results, adjusted, strict=True):
                    outcome = ("better" if ahead else "worse") if p_holm < alpha else "same"
                    rows.append((problem, control, rival, name, p, p_holm, outcome))
        columns = ["problem", "control", "rival", "test", "p", "p_holm", "outcome"]
        return pd.DataFrame(rows, columns=columns)

    def counts(self, control: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """On how many problems `control` is better than, the same as, or worse than each rival."""
        labels = {"better": "better (+)", "same": "same (=)", "worse": "worse (-)"}
        tests = self.tests(control, alpha)
        marks = {label: tests.outcome == outcome for outcome, label in labels.items()}
        return (
            pd.DataFrame(marks).groupby([tests.rival, tests.test], sort=False).sum().reset_index()
        )

    def friedman(self, alpha: float = 0.05, control: str | None = None) -> Friedman:
        """Friedman's test on the ranks of the summary. A `control` must be chosen beforehand."""
        return friedman(median_scores(self), alpha, control)


def sign_of(study: Study, problem: str) -> int:
    return -1 if study.settings["problems"][problem]["maximize"] else 1


def errors_of(study: Study, problem: str, values: np.ndarray) -> np.ndarray:
    """The distance from the optimum; NaN if that is unknown."""
    optimum = study.settings["problems"][problem]["optimum"]
    return sign_of(study, problem) * (
        values.astype(float) - (np.nan if optimum is None else optimum)
    )


def solved_runs(study: Study, algorithm: str, problem: str) -> np.ndarray:
    return ~np.isin(study.cells[algorithm, problem]["status"], (Status.FAILED, Status.INFEASIBLE))


def _scores(study: Study, algorithm: str, problem: str) -> np.ndarray:
    """What is ranked and tested. Less is better."""
    value = study.cells[algorithm, problem]["value"].astype(float)
    error = np.maximum(errors_of(study, problem, value), study.settings["tolerance"])
    score = np.where(np.isnan(error), sign_of(study, problem) * value, error)
    return np.where(solved_runs(study, algorithm, problem), score, np.inf)


def median_scores(study: Study) -> pd.DataFrame:
    table = pd.DataFrame(np.inf, study.problems, study.algorithms)
    for algorithm, problem in study.cells:
        table.loc[problem, algorithm] = np.median(_scores(study, algorithm, problem))
    return table
