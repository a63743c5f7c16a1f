"""Runs of a Python objective, driven by a Python loop in the caller's thread."""

import dataclasses
import itertools
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import jax
import numpy as np

from jaxswarm.backends.devices import at_hand
from jaxswarm.backends.pool import spread_over
from jaxswarm.core.host import Host, Stop
from jaxswarm.core.pytree import Itself, frozen, stacked
from jaxswarm.core.result import Result
from jaxswarm.core.sheets import Sheet
from jaxswarm.drivers.conversation import Conversation
from jaxswarm.drivers.course import LEG_SECONDS
from jaxswarm.drivers.memo import Memo, labels_of, remembers
from jaxswarm.drivers.plan import Plan, Rows, with_row
from jaxswarm.drivers.progress import Bar
from jaxswarm.drivers.scribe import Scribe
from jaxswarm.drivers.watch import Watch, oversee, stopped

_SHARING = 256  # runs whose points go to a pool together
_UNDER_WAY = 64  # runs that take turns, without a pool
_LOCK_SECONDS = 1.0


class Desk:
    """Where sheets are filled in: from the journal if it can, and else by the functions."""

    def __init__(self, host: Host, scribe: Scribe | None) -> None:
        self.host, self.scribe = host, scribe
        self.memos: dict[int, Memo] = {}

    def conversation(self, run: int, plan: Plan) -> Conversation:
        scribe, constrained = self.scribe, plan.problem.constrained
        talk = (
            Conversation(plan, constrained)
            if scribe is None
            else scribe.conversation(run, plan, constrained)
        )
        if run == 0:  # the others of a batch share its programs
            talk.look_ahead()
        if remembers(plan.problem):
            talk.has_memo = True
            self.memos[run] = memo = Memo(plan.problem)
            for x, outcome in () if scribe is None else scribe.earlier(run):
                memo.learn(labels_of([x]), {0: outcome})
        return talk

    def fill(self, by_run: dict[int, Sheet]) -> None:
        runs, sheets, scribe = list(by_run), list(by_run.values()), self.scribe
        remembering = [
            (index, memo, labels_of(sheets[index].points))
            for index, memo in enumerate(map(self.memos.get, runs))
            if memo is not None
        ]

        def heard(index: int, rows: list[int]) -> None:
            sheet = sheets[index]
            if scribe is not None and rows:
                scribe.note(runs[index], sheet, ((row, sheet.outcomes[row]) for row in rows))

        def use_memos() -> None:
            for index, memo, labels in remembering:
                memo.learn(labels, sheets[index].outcomes)
                heard(index, memo.recall(labels, sheets[index]))

        for run, sheet in by_run.items() if scribe is not None else ():
            scribe.recall(run, sheet)  # type: ignore[union-attr]
        use_memos()
        self.host.fill(sheets, None if scribe is None else heard)
        use_memos()

    def step(self, talks: dict[int, Conversation]) -> None:
        """Open each of these runs, or take it one step further."""
        waiting = talks
        while sheets := {n: s for n, t in waiting.items() if (s := t.next_sheet()) is not None}:
            self.fill(sheets)
            waiting = {run: talks[run] for run in sheets}

    def keep(self, talks: dict[int, Conversation], now: bool) -> None:
        if self.scribe is not None and (now or self.scribe.is_due()):
            self.scribe.keep(talks)


@contextmanager
def desk_for(plan: Plan, workers: Any, scribe: Scribe | None) -> Iterator[Desk]:
    problem = plan.problem
    if workers not in (None, 1) and (problem.batched or problem.map is not None):
        raise ValueError("workers spreads single calls of f: leave out batched and map")
    with ExitStack() as cleanup:
        host = Host(problem, cleanup.enter_context(spread_over(workers)))
        if scribe is not None:
            cleanup.enter_context(scribe.holding(_LOCK_SECONDS))
        yield Desk(host, scribe)


class _Group:
    """Runs that take their steps together, so that a pool has all their points at once."""

    def __init__(self, desk: Desk, plan: Plan, rows: Rows, runs: range, keep_state: bool) -> None:
        self._desk, self._plan, self._rows, self._runs = desk, plan, rows, runs
        self._keep_state = keep_state
        self.talks: dict[int, Conversation] = {}
        self._ended: list[Result] = []
        self.begun, self.going, self.steps, self.share = False, True, 0, 0.0

    def _open(self) -> None:
        for run in self._runs[len(self.talks) :]:
            row = {name: leaf[run] for name, leaf in self._rows.items()}
            self.talks[run] = self._desk.conversation(run, with_row(self._plan, row))

    def advance(self, horizon: int) -> None:
        until, desk = time.perf_counter() + LEG_SECONDS, self._desk
        if not self.begun:
            self._open()
            desk.step({run: talk for run, talk in self.talks.items() if not talk.begun})
        while self.begun and self.steps < horizon and time.perf_counter() < until:
            if not (going := {run: talk for run, talk in self.talks.items() if talk.going}):
                break
            desk.step(going)
            self.steps += 1
        self.going = any(talk.going for talk in self.talks.values())
        self.share = np.mean([talk.share for talk in self.talks.values()]).item()
        desk.keep(self.talks, now=not (self.begun and self.going))
        self.begun = True

    def best(self) -> tuple[Any, Any]:
        _, values, violations = zip(*(talk.best() for talk in self.talks.values()), strict=True)
        return values, violations

    def results(self, even_if_unopened: bool) -> list[Result]:
        if even_if_unopened and not self._ended:
            self._open()
        found = [talk.result(even_if_unopened) for talk in self.talks.values()]
        return self._ended or (found if self._keep_state else [_stateless(r) for r in found])

    def close(self) -> None:
        """Free the memory of runs that have ended."""
        for run, talk in self.talks.items():
            talk.recover_aux(self._desk.host)
            self._desk.memos.pop(run, None)
        self._ended, self.talks = self.results(False), {}


def _stateless(result: Result) -> Result:
    return result.replace(state=None)


def _as_batch(results: list[Result]) -> Result:
    """Each `aux` is the user's own object: they are stacked if they fit, and listed if not."""
    batch, auxes = stacked([r.replace(aux=None) for r in results]), [r.aux for r in results]
    try:
        return batch.replace(aux=frozen(jax.tree.map(lambda *leaves: np.stack(leaves), *auxes)))
    except (TypeError, ValueError):
        return batch.replace(aux=Itself(auxes))


class PythonRuns:
    """One run if there are no `rows`, or a batch, as `oversee` takes it."""

    threads = 1

    def __init__(
        self, desk: Desk, plan: Plan, rows: Rows, block: int | None, keep_state: bool, watched: bool
    ) -> None:
        rows = {name: at_hand(leaf) for name, leaf in rows.items()}
        self._desk, self._is_batch = desk, bool(rows)
        self.count = len(next(iter(rows.values()))) if rows else 1
        size = block or (1 if desk.host.spread is None else _SHARING)
        self.courses = [
            _Group(desk, plan, rows, range(self.count)[first : first + size], keep_state or watched)
            for first in range(0, self.count, size)
        ]
        self.under_way = len(self.courses) if watched else max(_UNDER_WAY // size, 1)

    def advanced(self, course: _Group) -> None:
        if not course.going:
            course.close()

    def keep(self) -> None:
        for course in self.courses:
            self._desk.keep(course.talks, now=True)

    def result(self, of_all: bool = False) -> Result | None:
        """Of the first runs that have a state; failing that, of those with an evaluation."""
        found = [result for course in self.courses for result in course.results(of_all)]
        unopened = [run for c in self.courses for run, talk in c.talks.items() if not talk.begun]
        if unopened and not of_all:
            bare = (result.replace(state=None, history=None) for result in found)
            found = found[: unopened[0]] or list(itertools.takewhile(lambda r: r.evals > 0, bare))
        return None if not found else _as_batch(found) if self._is_batch else found[0]


def drive_python(
    plan: Plan,
    rows: Rows,
    watch: Watch,
    scribe: Scribe | None = None,
    *,
    block: int | None = None,
    keep_state: bool = True,
    home: Any = None,
) -> Result:
    with desk_for(plan, watch.workers, scribe) as desk:
        watch = dataclasses.replace(watch, checkpoint=None)  # the desk sees to that
        runs = PythonRuns(desk, plan, rows, block, keep_state, bool(watch.asked))
        total = (runs.count, "runs") if rows else (100, "%")
        bar = Bar(*total, plan.problem.sign, len(runs.courses)) if watch.progress else None
        try:
            result = oversee(runs, watch, None, bar)
        except Stop:
            so_far = runs.result(of_all=True)
            assert so_far is not None
            result = stopped(so_far)
        finally:
            with suppress(OSError):  # the journal has every evaluation, with or without the states
                runs.keep()
    return result if home is None else jax.device_put(result, home)
