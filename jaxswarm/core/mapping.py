"""Sending tasks through a user's `map`, and getting each result as soon as there is one."""

import itertools
import queue
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


def mapped(spread: Map, function: Callable[[Any], Any], tasks: list[Any]) -> Iterator[Any]:
    """The results in any order. `spread` may give them, or futures of them."""
    # An executor's own `map` would hold finished results back behind a slow one.
    if getattr(spread, "__func__", None) in (Executor.map, ProcessPoolExecutor.map):
        executor = spread.__self__  # type: ignore[attr-defined]
        return _as_finished([executor.submit(function, task) for task in tasks])
    returned = iter(spread(function, tasks))
    first = list(itertools.islice(returned, 1))
    if first and hasattr(first[0], "add_done_callback"):
        return _as_finished([*first, *returned])
    return itertools.chain(first, returned)


def _as_finished(futures: list[Any]) -> Iterator[Any]:
    """After a failure no task starts, but those under way are waited for: they are paid."""
    finished: queue.SimpleQueue[int] = queue.SimpleQueue()
    waiting, failure = dict(enumerate(futures)), None

    def cancel() -> None:
        for number, future in list(waiting.items()):
            if not future.done() and future.cancel() is not False:
                del waiting[number]

    try:
        for number, future in enumerate(futures):
            future.add_done_callback(lambda _, number=number: finished.put(number))
        while waiting:
            if (future := waiting.pop(finished.get(), None)) is None:
                continue
            try:
                result = future.result()
            except Exception as error:
                failure = failure or error
                cancel()
            else:
                yield result
    finally:
        cancel()
    if failure is not None:
        raise failure
