"""`checkpoint=` for a Python objective: each outcome is written down as soon as it is known."""

import math
import os
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from jaxswarm.core import points
from jaxswarm.core.problem import Problem
from jaxswarm.core.replies import Limits
from jaxswarm.core.sheets import Outcome, Sheet
from jaxswarm.core.state import State
from jaxswarm.drivers.conversation import Conversation, state_shapes
from jaxswarm.drivers.identity import Identity, check_identity, new_total, with_functions
from jaxswarm.drivers.keeping import Rhythm
from jaxswarm.drivers.plan import Plan, resuming
from jaxswarm.storage import checkpoint
from jaxswarm.storage.files import PathLike
from jaxswarm.storage.journal import (
    Journal,
    Record,
    as_lines,
    is_journal,
    new_header,
    packed,
    unpacked,
)
from jaxswarm.storage.locked import LockedFile

_SPARE_BYTES = 2**22  # of outdated records, beyond which the file is written anew


def is_same_point(sheet: Sheet, row: int, stored: list[float]) -> bool:
    """With room for another machine's rounding."""
    x, problem = sheet.points[row], sheet.problem
    if x.tolist() == stored:
        return True
    width = points.flatten(problem.upper) - points.flatten(problem.lower)
    is_relative = np.isinf(width) | (problem.log is not None and points.flatten(problem.log))
    width = np.where(is_relative, 16 * np.abs(x), width)
    return bool(np.all(np.abs(x - stored) <= 16 * np.finfo(x.dtype).eps * (np.abs(x) + width)))


def _outcome_in(record: Record) -> Outcome:
    limits = Limits(*record["limits"]) if "limits" in record else None
    return Outcome(record["value"], record["violation"], None, limits, "repeat" in record)


def _state_record(
    run: int, arrays: dict[str, np.ndarray], talk: Conversation | None = None
) -> Record:
    evals, calls = [int(arrays["ledger.evals"])] * 2 if talk is None else (talk.asked, talk.calls)
    return {"run": run, "evals": evals, "calls": calls, "state": packed(arrays)}


class Scribe:
    """The journal of one call, or of one `Search`. `more` goes into the header of a new file."""

    def __init__(self, path: PathLike, identity: Identity, **more: Any) -> None:
        self._path, self._identity, self._rhythm = path, identity, Rhythm()
        self._header = new_header(algorithm=identity["algo"]["class"], run=identity, **more)
        self._file: LockedFile | None = None
        self._version: tuple[int, ...] = ()
        self._size = self._least_size = 0
        self._is_torn = False
        self.journal = Journal(path, b"")

    @contextmanager
    def holding(self, patience: float) -> Iterator[bool]:
        """Lock the file. It gives whether the file holds anything that is new to this scribe."""
        with closing(LockedFile(self._path, patience)) as self._file:
            is_news = self._file.version() != self._version
            if is_news:
                self._read(self._file)
            try:
                yield is_news
            finally:
                self._version, self._file = self._file.version(), None

    def _read(self, file: LockedFile) -> None:
        content = file.read()
        if not is_journal(content):
            file.replace(content := self._migrated())
        journal = Journal(self._path, content)
        if journal.header is None:
            file.replace(content := as_lines([self._header]))
            journal = Journal(self._path, content)
        assert journal.header is not None
        check_identity(self._path, journal.header, self._identity)
        self.journal, self._size, self._is_torn = journal, len(content), content[-1:] != b"\n"
        if b"\0" in content[:8]:  # an editor has saved it as UTF-16
            self._compact()

    def _migrated(self) -> bytes:
        """The journal for a checkpoint that holds only states."""
        header, arrays = checkpoint.read(self._path)
        check_identity(self._path, header, self._identity)
        runs = np.ndindex(*self._identity["runs"])
        states = ({name: array[run] for name, array in arrays.items()} for run in runs)
        return as_lines([self._header, *(_state_record(*entry) for entry in enumerate(states))])

    def write(self, records: list[Record]) -> None:
        assert self._file is not None
        content = b"\n" * self._is_torn + as_lines(records)
        self._is_torn = True
        self._file.append(content)
        self._is_torn, self._size = False, self._size + len(content)
        self.journal.take(records)

    def _compact(self) -> None:
        assert self._file is not None
        self._file.replace(content := as_lines(self.journal.records()))
        self._size = self._least_size = len(content)
        self._is_torn = False

    def note(self, run: int, sheet: Sheet, outcomes: Iterable[tuple[int, Outcome]]) -> None:
        self.write(
            [
                {"run": run, "number": sheet.first + row, "x": sheet.points[row].tolist()}
                | {"value": outcome.value, "violation": outcome.violation}
                | ({} if outcome.limits is None else {"limits": outcome.limits})
                | ({"repeat": True} if outcome.is_repeat else {})
                for row, outcome in outcomes
            ]
        )

    def recall(self, run: int, sheet: Sheet) -> None:
        """Fill in the outcomes that the journal has."""
        if known := self.journal.evaluations.get(run):
            for row in sheet.missing:
                record = known.get(sheet.first + row)
                if record is not None and is_same_point(sheet, row, record["x"]):
                    sheet.outcomes[row] = _outcome_in(record)

    def is_due(self) -> bool:
        return self._rhythm.is_due()

    def keep(self, conversations: dict[int, Conversation], even_if_unmoved: bool = False) -> None:
        """Write the states, so that the next call need not replay the steps before them."""
        with self._rhythm.saving():
            for run, talk in conversations.items():
                kept = self.journal.states.get(run, {}).get("evals", -math.inf)
                if talk.begun and (talk.asked > kept or even_if_unmoved):
                    self.write([_state_record(run, checkpoint.arrays_of(talk.state), talk)])
            if self._size > _SPARE_BYTES + 4 * self._least_size:
                self._compact()

    def has_violations(self, run: int) -> bool:
        state = self.journal.states.get(run, {}).get("state", {})
        outcomes = self.journal.evaluations[run].values()
        return "ledger.best.violation" in state or any(o["violation"] is not None for o in outcomes)

    def has_equalities(self, run: int) -> bool:
        state = self.journal.states.get(run, {}).get("state", {})
        outcomes = [o["limits"][1] for o in self.journal.evaluations[run].values() if "limits" in o]
        return any(name.endswith("ledger.leeway") for name in state) or any(outcomes)

    def earlier(self, run: int) -> Iterator[tuple[list[float], Outcome]]:
        """The outcomes that the file still holds from before the last state."""
        return ((record["x"], _outcome_in(record)) for record in self.journal.outdated.pop(run, ()))

    def conversation(self, run: int, plan: Plan, constrained: bool) -> Conversation:
        """That of a new run's plan, from the journal's last state if it has one."""
        if (record := self.journal.states.get(run)) is None:
            return Conversation(plan, constrained)
        like = state_shapes(plan, constrained)
        state: State = checkpoint.restored(
            self._path, self._header, unpacked(record["state"]), like
        )
        talk = Conversation(
            resuming(plan, state, None), constrained, record["calls"], record["evals"]
        )
        talk.next_sheet()
        if (total := new_total(plan, state)) is None:
            return talk
        # What was paid under the old budget is replayed under it, or the points would be others.
        while talk.going and not self._lacks_outcomes(run, talk):
            pass
        talk = Conversation(resuming(plan, talk.state, total), constrained, talk.calls, talk.asked)
        talk.next_sheet()
        self.keep({run: talk}, even_if_unmoved=True)
        return talk

    def _lacks_outcomes(self, run: int, talk: Conversation) -> bool:
        if (sheet := talk.next_sheet()) is not None:
            self.recall(run, sheet)
        return sheet is not None and bool(sheet.missing)


def scribe_of(path: PathLike, problem: Problem, identity: Identity) -> Scribe:
    functions = [problem.f, problem.repair, problem.constraints, problem.equalities]
    return Scribe(path, with_functions(identity, functions, problem.args))


def header_of(path: PathLike) -> Record:
    """That of a journal; empty if there is none."""
    if not os.path.isfile(path):
        return {}
    with open(path, "rb") as file:
        start = file.read(2**20)
    return (Journal(path, start).header if is_journal(start) else None) or {}
