"""The outcomes that a run has paid for, by their points."""

import numpy as np

from jaxswarm.core import points
from jaxswarm.core.problem import Problem
from jaxswarm.core.sheets import Outcome, Sheet

_MOST_BYTES, _BYTES_PER_ENTRY = 2**27, 300


def remembers(problem: Problem) -> bool:
    is_grid = problem.integer is not None and bool(np.all(points.flatten(problem.integer)))
    return not problem.noisy and (is_grid if problem.remember is None else problem.remember)


def _label(x: np.ndarray) -> bytes:
    return (x + 0.0).tobytes()  # which makes -0.0 into 0.0


class Memo:
    """When it is full, it forgets the older half."""

    def __init__(self, problem: Problem) -> None:
        self._dtype, self._known = problem.dtype, dict[bytes, Outcome]()
        self._room = _MOST_BYTES // (_BYTES_PER_ENTRY + problem.dim * self._dtype.itemsize)

    def learn(self, x: np.ndarray | list[float], outcome: Outcome) -> None:
        if len(self._known) > self._room:
            self._known = dict(list(self._known.items())[self._room // 2 :])
        self._known[_label(np.asarray(x, self._dtype))] = outcome

    def recall(self, sheet: Sheet) -> list[int]:
        """Fill in what is known, and give those rows. Twins of a row that is not known wait."""
        filled, first, sheet.twins = [], set(), set()
        for row in sheet.missing:
            if (known := self._known.get(label := _label(sheet.points[row]))) is not None:
                sheet.outcomes[row] = known._replace(is_repeat=True)
                filled.append(row)
            elif label in first:
                sheet.twins.add(row)
            first.add(label)
        return filled
