"""Spreading work over cores."""

import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import jax

T = TypeVar("T")

_GRACE = 0.4  # seconds that the other threads get to end their turn, after an error or Ctrl-C


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_this_mode(job: Callable[[], T]) -> Callable[[], T]:
    """The job for another thread, with the width of numbers that this one has."""
    x64 = jax.config.read("jax_enable_x64")

    def in_callers_mode() -> T:
        with jax.enable_x64(x64):
            return job()

    return in_callers_mode


def in_background(job: Callable[[], T]) -> Future[T]:
    pool = ThreadPoolExecutor(1)
    try:
        return pool.submit(_in_this_mode(job))
    finally:
        pool.shutdown(wait=False)


def compiling(trace: Any) -> Future[None]:
    """Lower here, and compile on another thread, after which a call finds it ready."""
    lowered = trace.lower()

    def compile_() -> None:
        lowered.compile()

    return in_background(compile_)


def compile_together(traces: Iterable[Any]) -> list[Future[None]]:
    """Each is compiled while the next is traced."""
    with jax.disable_jit(False):
        return [compiling(trace) for trace in traces]


def on_threads(jobs: list[Callable[[], T]], stop: Callable[[], None] = lambda: None) -> list[T]:
    """Do each job on a thread of its own, while the caller's thread listens for Ctrl-C."""
    futures = []
    try:
        for job in jobs:
            futures.append(in_background(job))
        for future in wait(futures, return_when=FIRST_EXCEPTION).done:
            future.result()
    except BaseException:
        stop()
        wait(futures, _GRACE)
        raise
    return [future.result() for future in futures]


def in_turns(work: Callable[[T], bool], tasks: Iterable[T], threads: int, under_way: int) -> None:
    """Call `work` on each task for as long as it asks for more, with `under_way` taking turns."""
    waiting, lock, stopped = iter(tasks), threading.Lock(), threading.Event()
    queue = deque(itertools.islice(waiting, under_way))

    def worker() -> None:
        while not stopped.is_set():
            with lock:
                if not queue:
                    return
                task = queue.popleft()
            again = work(task)
            with lock:
                queue.extend([task] if again else itertools.islice(waiting, 1))

    if min(threads, len(queue)) <= 1:
        worker()
    else:
        on_threads([worker] * min(threads, len(queue)), stopped.set)
