"""A question, with as much of its answer as is known."""

import math
from typing import NamedTuple

import numpy as np

from jaxswarm.core import points
from jaxswarm.core.arguments import as_given, data_of
from jaxswarm.core.excess import as_columns
from jaxswarm.core.objective import flat_repair
from jaxswarm.core.problem import Problem, carried_of, for_repair
from jaxswarm.core.pytree import PyTree
from jaxswarm.core.questions import Answer, Question
from jaxswarm.core.replies import Limits


class Outcome(NamedTuple):
    value: float | None  # None if `f` was not called, since a constraint is broken
    violation: float | None = None
    aux: PyTree = None
    limits: Limits | None = None
    is_repeat: bool = False  # known from an earlier call at the same point


FAILED = Outcome(math.nan)


class Sheet:
    """`first` is the number of its first point among all the evaluations of the run."""

    def __init__(self, problem: Problem, question: Question, first: int = 0) -> None:
        self.problem, self.noise, self.first = problem, question.noise, first
        self._columns = question.columns
        self.points = question.x if problem.repair is None else _repaired(problem, question.x)
        self.outcomes: dict[int, Outcome] = {}
        self.are_repeats_free = False
        self.twins: set[int] = set()  # rows that will get the outcome of an equal one

    def __len__(self) -> int:
        return len(self.points)

    @property
    def missing(self) -> list[int]:
        if len(self.outcomes) == len(self):
            return []
        return [row for row in range(len(self)) if row not in self.outcomes]

    @property
    def to_evaluate(self) -> list[int]:
        return (
            [row for row in self.missing if row not in self.twins] if self.twins else self.missing
        )

    def answer(self) -> Answer:
        """Rows without an outcome count as worst."""
        outcomes = [self.outcomes.get(row, FAILED) for row in range(len(self))]
        values = [math.nan if one.value is None else one.value for one in outcomes]
        violations = [one.violation or 0.0 for one in outcomes]
        excess = (
            [self._excess(one) for one in outcomes] if self._columns else np.zeros((len(self), 0))
        )
        free = sum([one.is_repeat for one in outcomes]) if self.are_repeats_free else 0
        return Answer(self.points, np.array(values), np.array(violations), np.array(excess), free)

    def _excess(self, outcome: Outcome) -> np.ndarray:
        over, off = outcome.limits or ([outcome.violation or 0.0], [])
        tolerance = float(self.problem.tolerance)
        return as_columns(np, np.array(over, float), np.array(off, float), tolerance, self._columns)


def _repaired(problem: Problem, x: np.ndarray) -> np.ndarray:
    def repair(rows: np.ndarray) -> np.ndarray:
        point = as_given(problem, carried_of(problem), points.unflatten(rows.copy(), problem.lower))
        repaired = problem.repair(point, *for_repair(problem, data_of(problem)))
        repaired = points.searched(repaired, problem.lower, np.asarray)
        return flat_repair(problem, repaired, rows.shape[:-1])

    repaired = repair(x) if problem.batched else np.stack([repair(row) for row in x])
    lower, upper = points.flatten(problem.lower), points.flatten(problem.upper)
    repaired = np.fmin(np.fmax(repaired, lower), upper)
    if problem.integer is not None:
        whole = np.clip(np.round(repaired), np.ceil(lower), np.floor(upper))
        repaired = np.where(points.flatten(problem.integer), whole, repaired)
    return repaired.astype(x.dtype)
