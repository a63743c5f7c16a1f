"""The checkpoint of a Python objective: a file of records, to which each evaluation is appended.

A record is a line with a JSON object, a tab and the object's CRC-32. The first is the header. Each
of the others belongs to a `run` of the batch, and is one of three kinds:

- `state`: the arrays of a state, with its `evals` and `calls`. It outdates what came before it.
- `number`: an evaluation, with its `x`, `value` and `violation`. It has the `limits` that make up
  the violation, if any, and says `repeat` if `f` was not called since the point was known.
- `asked`: the numbers and the `x` of the points that `Search.ask` last gave.

A torn or damaged line is passed over, which costs no more than the evaluation that it held.
"""

import base64
import codecs
import json
import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxswarm.storage.files import PathLike

FORMAT_VERSION = 1
_NAME = "jaxswarm journal"
_MAGIC = json.dumps({"format": _NAME})[:-1].encode()

Record = dict[str, Any]


def _from_start(content: bytes) -> bytes:
    """Without what an editor may have put first."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", "replace").encode()
    return content.removeprefix(codecs.BOM_UTF8).lstrip()


def is_journal(content: bytes) -> bool:
    """Whether a file that begins so is one, if only a torn or empty one."""
    return _MAGIC.startswith(_from_start(content)[: len(_MAGIC)])


def as_lines(records: Iterable[Record]) -> bytes:
    texts = (json.dumps(record).encode() for record in records)
    return b"".join(b"%s\t%08x\n" % (text, zlib.crc32(text)) for text in texts)


def _record(line: bytes) -> Record | None:
    line = line.strip()
    text = line[:-8].rstrip()
    return json.loads(text) if text and line[-8:] == b"%08x" % zlib.crc32(text) else None


def packed(arrays: Mapping[str, np.ndarray]) -> Record:
    return {
        name: [array.dtype.str, array.shape, base64.b64encode(array.tobytes()).decode()]
        for name, array in arrays.items()
    }


def unpacked(state: Record) -> dict[str, np.ndarray]:
    return {
        name: np.frombuffer(base64.b64decode(content), dtype).reshape(shape)
        for name, (dtype, shape, content) in state.items()
    }


def new_header(**entries: Any) -> Record:
    return {"format": _NAME, "version": FORMAT_VERSION, **entries}


class Journal:
    """What the records of a file amount to, by run."""

    def __init__(self, path: PathLike, content: bytes) -> None:
        self.states: dict[int, Record] = {}
        self.evaluations: dict[int, dict[int, Record]] = defaultdict(dict)
        self.asked: dict[int, Record] = {}
        first, *lines = _from_start(content).splitlines() or [b""]
        self.header = _record(first)
        if self.header is None and any(map(_record, lines)):
            raise ValueError(f"{path} is damaged: its first line does not match its checksum")
        if self.header is not None and self.header["version"] != FORMAT_VERSION:
            raise ValueError(
                f"{path} has journal format version {self.header['version']}, and this release"
                f" reads version {FORMAT_VERSION}: upgrade jaxswarm"
            )
        records = list(filter(None, map(_record, lines)))
        self.take(records)
        self.outdated: dict[int, list[Record]] = defaultdict(list)  # evaluations, as first read
        for record in records:
            if "number" in record and record["number"] not in self.evaluations[record["run"]]:
                self.outdated[record["run"]].append(record)

    def take(self, records: Iterable[Record]) -> None:
        for record in records:
            run = record["run"]
            if "number" in record:
                self.evaluations[run][record["number"]] = record
            elif "asked" in record:
                self.asked[run] = record
            elif "state" in record:
                self.states[run], later = record, self.evaluations[run].items()
                self.evaluations[run] = {n: entry for n, entry in later if n >= record["evals"]}

    def records(self) -> list[Record]:
        """Those that are not outdated."""
        assert self.header is not None
        evaluations = (record for run in self.evaluations.values() for record in run.values())
        return [self.header, *self.states.values(), *evaluations, *self.asked.values()]

    def arrays(self) -> dict[str, np.ndarray] | None:
        """Those of the latest states, as `save` would have them; None until each run has one."""
        batch = self.header["run"]["runs"] if self.header else [1]
        if len(self.states) < np.prod(batch):
            return None
        states = [unpacked(record["state"]) for _, record in sorted(self.states.items())]
        return {
            name: np.stack([state[name] for state in states]) if batch else array
            for name, array in states[0].items()
        }
