"""The results of a batch, filled in block by block."""

import functools
import math
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.pytree import PyTree, from_raw, is_key, raw


def _aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Memory that JAX can adopt without a copy."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


class Table(Protocol):
    """It has a row for each run. In a block of runs, a shorter leaf has one row for each device."""

    def enter(self, first: int, block: PyTree) -> None: ...

    def first(self, runs: int, device: Any) -> PyTree:
        """So many rows, on the device if one is named."""


class HostTable:
    """Each block is copied to its place at once, so memory holds the results only once."""

    def __init__(self, like: PyTree, runs: int, size: int) -> None:
        self._like, self._structure = jax.tree.flatten(like)
        plain = (jax.eval_shape(jax.random.key_data, s) if is_key(s) else s for s in self._like)
        self._columns = [_aligned_empty((runs, *s.shape[1:]), s.dtype) for s in plain]
        self._size = size

    def enter(self, first: int, block: PyTree) -> None:
        for column, leaf in zip(self._columns, jax.tree.leaves(block), strict=True):
            rows, place = raw(leaf), column[first : first + self._size]
            if 1 < len(rows) < self._size:
                rows = rows.repeat(self._size // len(rows), 0)
            place[:] = rows[: len(place)]

    def first(self, runs: int, device: Any) -> PyTree:
        columns = jax.device_put(
            [column[:runs] for column in self._columns], device, may_alias=True
        )
        return jax.tree.unflatten(self._structure, list(map(from_raw, columns, self._like)))


class DeviceTable:
    """The blocks stay where they were computed, and are joined there."""

    def __init__(self, size: int) -> None:
        self._size, self._blocks = size, dict[int, PyTree]()

    def enter(self, first: int, block: PyTree) -> None:
        self._blocks[first] = block

    def first(self, runs: int, device: Any) -> PyTree:
        blocks = [self._blocks[first] for first in range(0, runs, self._size)]
        return jax.device_put(_joined(blocks, self._size, runs), device)


@functools.partial(jax.jit, static_argnums=(1, 2))
def _joined(blocks: list[PyTree], size: int, runs: int) -> PyTree:
    def column(*parts: Any) -> Any:
        return jnp.repeat(jnp.concatenate(parts), size // len(parts[0]), 0)[:runs]

    return jax.tree.map(column, *blocks)
