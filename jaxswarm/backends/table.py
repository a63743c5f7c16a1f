"""The results of a batch, filled in block by block."""

import math
from typing import Any

import jax
import numpy as np

from jaxswarm.core.pytree import PyTree, from_raw, is_key, raw


def _aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Memory that JAX can adopt without a copy."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


class Table:
    """A row for each of `runs`. In a block of `size` runs, a shorter leaf stands for them all."""

    def __init__(self, like: PyTree, runs: int, size: int) -> None:
        self._like, self._structure = jax.tree.flatten(like)
        plain = (jax.eval_shape(jax.random.key_data, s) if is_key(s) else s for s in self._like)
        self._columns = [_aligned_empty((runs, *s.shape[1:]), s.dtype) for s in plain]
        self._size = size

    def enter(self, first: int, block: PyTree) -> None:
        for column, leaf in zip(self._columns, jax.tree.leaves(block), strict=True):
            rows, place = raw(leaf), column[first : first + self._size]
            if 1 < len(rows) < self._size:  # one row from each device
                rows = rows.repeat(self._size // len(rows), 0)
            place[:] = rows[: len(place)]

    def first(self, runs: int, device: Any) -> PyTree:
        columns = jax.device_put(
            [column[:runs] for column in self._columns], device, may_alias=True
        )
        return jax.tree.unflatten(self._structure, list(map(from_raw, columns, self._like)))
