"""Spreading work and data over cores and devices."""

import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxswarm.core.pytree import PyTree


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def placed(tree: PyTree, mesh: Mesh | None, *axes: str) -> PyTree:
    """Every process holds the same inputs, so each can give its own devices their parts."""
    if mesh is None:
        return tree

    def place(leaf: Any) -> Array:
        leaf, sharding = np.asarray(leaf), NamedSharding(mesh, PartitionSpec(*axes))
        return jax.make_array_from_callback(leaf.shape, sharding, lambda index: leaf[index])

    return jax.tree.map(place, tree)


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Memory that JAX can adopt without a copy."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def on_threads(work: Callable[[int], None], tasks: range, threads: int) -> None:
    """Unlike `Executor.map` it holds nothing per task, and an error or Ctrl-C ends the rest."""
    pending, lock, stop = iter(tasks), threading.Lock(), threading.Event()

    def worker() -> None:
        try:
            while not stop.is_set():
                with lock:
                    task = next(pending, None)
                if task is None:
                    return
                work(task)
        except BaseException:
            stop.set()
            raise

    pool = ThreadPoolExecutor(threads)
    try:
        for future in [pool.submit(worker) for _ in range(threads)]:
            future.result()
    finally:
        stop.set()
        pool.shutdown(wait=False)
