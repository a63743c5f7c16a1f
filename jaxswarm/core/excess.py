"""Constraints one by one, for the methods that need more than their total violation.

Each becomes a number that must not be positive, and an equality becomes two. A state's shape cannot
wait for a Python function to say how many there are, so there is a fixed number of columns.
"""

from typing import Any

import numpy as np

_LEAST_COLUMNS = 48


def columns_for(dim: int) -> int:
    return max(_LEAST_COLUMNS, 3 * dim)


def as_columns(numpy: Any, over: Any, off: Any, tolerance: Any, columns: int) -> Any:
    """From one point's flat constraints and equalities. Spare columns are minus infinity.

    If there are too few, each holds the largest of several.
    """
    excess = numpy.concatenate([over, off - tolerance, -off - tolerance])
    padding = numpy.full(-len(excess) % columns if len(excess) else columns, -np.inf, excess.dtype)
    return numpy.concatenate([excess, padding]).reshape(-1, columns).max(0)
