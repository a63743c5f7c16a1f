"""What happens between legs: Ctrl-C, the clock, the callback, the checkpoint and the bar."""

import dataclasses
import numbers
import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol

import jax
import numpy as np

from jaxswarm.backends.workers import in_turns
from jaxswarm.core.limits import MAX_COUNT
from jaxswarm.core.mapping import Map
from jaxswarm.core.result import Result, Status
from jaxswarm.drivers.course import LEG_SECONDS, Going, InsideTrace, paced
from jaxswarm.drivers.keeping import Keeper
from jaxswarm.drivers.progress import Bar
from jaxswarm.storage.files import PathLike

Callback = Callable[[Result], Any]

_LEAST_LEG_SECONDS = 0.005  # for each of many blocks, between two looks at them all


@dataclasses.dataclass(frozen=True)
class Watch:
    """What the caller asked for."""

    progress: bool = False
    max_seconds: float | None = None
    callback: Callback | None = None
    checkpoint: PathLike | None = None
    workers: int | Map | None = None
    began: float = dataclasses.field(default_factory=time.perf_counter)

    def __post_init__(self) -> None:
        seconds = self.max_seconds
        if seconds is not None:
            is_array = isinstance(seconds, np.ndarray | jax.Array) and not seconds.ndim
            if isinstance(seconds, bool) or not (is_array or isinstance(seconds, numbers.Real)):
                raise TypeError(f"max_seconds must be a number, not {seconds!r}")
            if isinstance(seconds, jax.core.Tracer):
                self.refuse()
            if not seconds >= 0:
                raise ValueError(f"max_seconds must be zero or more, not {seconds}")
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function of the result, not {self.callback!r}")
        if self.checkpoint is not None and not isinstance(self.checkpoint, str | os.PathLike):
            raise TypeError(f"checkpoint must be the path of a file, not {self.checkpoint!r}")

    @property
    def asked(self) -> list[str]:
        """The arguments that need to see the run as it goes."""
        names = ("max_seconds", "callback", "checkpoint")
        return [name for name in names if getattr(self, name) is not None]

    def refuse(self, where: str = "under jit, vmap, scan or grad") -> None:
        if asked := self.asked + ["workers"] * (self.workers is not None):
            raise TypeError(
                f"{' and '.join(asked)} cannot be used {where}, where a run is one pure"
                " program: call run or run_many outside, or use pause_after and resume"
            )

    def is_overdue(self) -> bool:
        return self.max_seconds is not None and time.perf_counter() - self.began >= float(
            self.max_seconds
        )


class Runs(Protocol):
    """One run or a batch, as `oversee` needs to know it."""

    courses: list[Any]  # each of them is `Going`
    threads: int
    under_way: int  # how many courses take turns

    def advanced(self, course: Any) -> None:
        """Hears of each leg, on the thread that ran it."""

    def result(self) -> Result | None:
        """Of the runs that have begun."""


def oversee(runs: Runs, watch: Watch, keeper: Keeper | None, bar: Bar | None) -> Result:
    """Take the runs to their end. Whatever is raised on the way carries the result so far."""
    try:
        try:
            _in_rounds(runs, watch, keeper, bar)
        finally:
            if bar is not None:
                bar.close()
        result = _so_far(runs)
        if keeper is not None:
            keeper.save(result.state)
    except InsideTrace:
        raise
    except BaseException as error:
        _hand_over(error, runs.result(), keeper)
        raise
    return stopped(result) if any(course.going for course in runs.courses) else result


def _in_rounds(runs: Runs, watch: Watch, keeper: Keeper | None, bar: Bar | None) -> None:
    """Each round takes all the runs to the same step. If nobody looks, one round will do."""
    horizon, stride = 0 if watch.asked else MAX_COUNT, 1
    seconds = max(LEG_SECONDS, _LEAST_LEG_SECONDS * len(runs.courses) / runs.threads)

    def is_due(course: Going) -> bool:
        if not course.begun or not course.going:
            return course.going
        return course.steps < horizon and not (course.steps and watch.is_overdue())

    def take_turn(course: Going) -> bool:
        if is_due(course):
            course.advance(horizon)
            if bar is not None:
                bar.show(course, course.share, *course.best())
            runs.advanced(course)
        return is_due(course)

    while True:
        began = time.perf_counter()
        in_turns(take_turn, runs.courses, runs.threads, runs.under_way)
        took = time.perf_counter() - began
        if keeper is not None and keeper.is_due():
            keeper.save(_so_far(runs).state)
        if watch.callback is not None and watch.callback(_so_far(runs)):
            return
        if not any(course.going for course in runs.courses) or (horizon and watch.is_overdue()):
            return
        stride = paced(stride, took, seconds) if horizon else 1
        if watch.callback is not None:  # a short run must not be over before the callback sees it
            stride = min(stride, max(horizon // 10, 1))
        horizon = min(horizon + stride, MAX_COUNT)


def _so_far(runs: Runs) -> Result:
    result = runs.result()
    assert result is not None  # a round opens every run
    return result


def stopped(result: Result) -> Result:
    status = np.asarray(result.status)
    status = np.where(status == Status.PAUSED, np.int32(Status.STOPPED), status)
    where = result.status.sharding if result.status.committed else None
    return result.replace(status=jax.device_put(status, where))


def _hand_over(error: BaseException, result: Result | None, keeper: Keeper | None) -> None:
    with suppress(AttributeError):  # a frozen exception, or one with a `result` that is read-only
        error.result = result and stopped(result)  # type: ignore[attr-defined]
    if result is not None and keeper is not None:
        try:
            keeper.save(result.state)
        except Exception as failure:
            error.add_note(f"The checkpoint could not be brought up to date: {failure}")
