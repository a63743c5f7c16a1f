"""Worker processes for a Python objective."""

import functools
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from jaxswarm.backends.workers import cores
from jaxswarm.core.limits import whole
from jaxswarm.core.mapping import Map

MAX_WORKERS = 1024

_received: list[bytes] = []  # in a worker: the pickled function


def _start(pickled: bytes, parent: int) -> None:
    def leave_with_parent() -> None:  # which cannot say so if it is killed
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    _received.append(pickled)
    threading.Thread(target=leave_with_parent, daemon=True).start()


@functools.cache
def _function() -> Callable[[Any], Any]:
    import cloudpickle

    return cloudpickle.loads(_received[0])


def _work(task: Any) -> Any:
    return _function()(task)


class _Pool:
    """A `map` of one function, which each worker gets once. Workers start at the first task."""

    def __init__(self, count: int) -> None:
        self._count, self._executor = count, None

    def __call__(self, function: Callable[[Any], Any], tasks: Iterable[Any]) -> list[Future[Any]]:
        if self._executor is None:
            self._executor = _executor_of(function, self._count)
        assert self._executor is not None
        return [self._executor.submit(_work, task) for task in tasks]

    def close(self, at_once: bool) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=at_once)


def _executor_of(function: Callable[[Any], Any], count: int) -> Any:
    import cloudpickle
    import loky

    try:
        pickled = cloudpickle.dumps(function)
    except Exception as error:
        raise TypeError(
            f"workers needs functions and args that can be sent to another process: {error}."
            " Open files and connections inside the function, or pass a thread pool's map"
        ) from error
    return loky.ProcessPoolExecutor(count, initializer=_start, initargs=(pickled, os.getpid()))


@contextmanager
def spread_over(workers: int | Map | None) -> Iterator[Map | None]:
    """The `map` for so many processes, or -1 for one on each core. None is the caller's thread."""
    if workers is None or callable(workers):
        yield workers
        return
    count = cores() if workers == -1 else whole("workers", workers, 1, MAX_WORKERS)
    if count == 1:
        yield None
        return
    pool = _Pool(count)
    try:
        yield pool
    except BaseException:
        pool.close(at_once=True)
        raise
    pool.close(at_once=False)
