"""The outcomes that a run has paid for, by their points."""

import numpy as np
from numpy.typing import ArrayLike

from jaxswarm.core import points
from jaxswarm.core.problem import Problem
from jaxswarm.core.sheets import Outcome, Sheet

_MOST_BYTES, _BYTES_PER_ENTRY = 2**27, 300


def remembers(problem: Problem) -> bool:
    is_grid = problem.integer is not None and bool(np.all(points.flatten(problem.integer)))
    return not problem.noisy and (is_grid if problem.remember is None else problem.remember)


def labels_of(rows: ArrayLike) -> list[bytes]:
    """What these points are known by. Float64 holds any of them exactly, whatever JAX's mode."""
    rows = np.ascontiguousarray(rows, np.float64) + 0.0  # which makes -0.0 into 0.0
    return rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel().tolist()


class Memo:
    """When it is full, it forgets the older half."""

    def __init__(self, problem: Problem) -> None:
        self._known = dict[bytes, Outcome]()
        self._room = _MOST_BYTES // (_BYTES_PER_ENTRY + 8 * problem.dim)

    def learn(self, labels: list[bytes], outcomes: dict[int, Outcome]) -> None:
        if len(self._known) > self._room:
            self._known = dict(list(self._known.items())[-self._room // 2 :])
        self._known.update({labels[row]: outcome for row, outcome in outcomes.items()})

    def recall(self, labels: list[bytes], sheet: Sheet) -> list[int]:
        """Fill in what is known, and give those rows. Twins of a row that is not known wait."""
        filled, first, sheet.twins = [], set(), set()
        for row in sheet.missing:
            if (known := self._known.get(label := labels[row])) is not None:
                sheet.outcomes[row] = known._replace(is_repeat=True)
                filled.append(row)
            elif label in first:
                sheet.twins.add(row)
            first.add(label)
        return filled
