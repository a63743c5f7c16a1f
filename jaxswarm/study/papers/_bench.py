"""Running the papers' experiments."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import jax
import jax.numpy as jnp
import pandas as pd
from jax import Array

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.problem import Problem
from jaxswarm.study._compare import gather
from jaxswarm.study._study import Study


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
            history=steps or 100,  # so that point k of a curve is step k + 1
            out=self.out and self.out / "runs" / name,
            progress=True,
        )

    def file(self, name: str) -> Path | None:
        return self.data / name if self.data and (self.data / name).exists() else None


def statistic(study: Study, name: str) -> pd.Series:
    """A column of the summary, by problem and algorithm."""
    return study.summary.set_index(["problem", "algorithm"])[name]


def method(study: Study) -> str:
    runs, steps, evals = (study.settings[name] for name in ("runs", "steps", "max_evals"))
    budget = f"{steps:,} steps" if steps else f"{evals:,} evaluations"
    problems = f"{len(study.problems)} problem{'s' * (len(study.problems) > 1)}"
    return f"Each algorithm has {runs} run{'s' * (runs > 1)} of {budget} on {problems}."


def joined(*studies: Study) -> Study:
    """All their runs as one study, with the first one's budget."""
    names = {
        role: {name: facts for study in studies for name, facts in study.settings[role].items()}
        for role in ("algorithms", "problems")
    }
    cells = {pair: cell for study in studies for pair, cell in study.cells.items()}
    return Study(studies[0].settings | names, cells)


def part(study: Study, algorithms: Iterable[str] = (), problems: Iterable[str] = ()) -> Study:
    """The runs of some algorithms on some problems, as far as there are any. None named is all."""
    names = {
        role: {n: study.settings[role][n] for n in chosen or study.settings[role] if n in known}
        for role, chosen, known in (
            ("algorithms", algorithms, study.algorithms),
            ("problems", problems, study.problems),
        )
    }
    pairs = itertools.product(names["algorithms"], names["problems"])
    return Study(study.settings | names, {p: study.cells[p] for p in pairs if p in study.cells})


def _unrounded(x: Array) -> Array:
    return jnp.sum((x + 0.5) ** 2)


def without_floor(step: Problem) -> Problem:
    """The step function as the published figures were computed."""
    return step.replace(f=_unrounded, minimizer=None)
