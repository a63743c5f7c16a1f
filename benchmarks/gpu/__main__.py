"""Counts what XLA's CUDA compiler makes for an H100, and fails if a count has got worse."""

import argparse
import json
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax

from benchmarks.gpu.cases import CASES, Counts, counted
from jaxswarm.backends.workers import cores

_RECORD = Path(__file__).with_name("counts.json")
# How much a count may grow: on the version of JAX that it was recorded with, and on another.
_ROOM, _ROOM_ELSEWHERE = 1.02, 1.5


def worse(counts: Counts, recorded: list[float], room: float) -> list[str]:
    pairs = zip(Counts._fields, counts, recorded, strict=True)
    return [f"{field} {then:g} -> {now:g}" for field, now, then in pairs if now > then * room]


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.gpu", description=__doc__)
    parser.add_argument("cases", nargs="*", help="the beginnings of their names; by default all")
    parser.add_argument("--record", action="store_true", help="keep these counts as the new limits")
    options = parser.parse_args()
    names = [name for name in CASES if name.startswith(tuple(options.cases or [""]))]
    if not names:
        parser.error(f"no case begins with {options.cases[0]}")
    record = json.loads(_RECORD.read_text())
    known = jax.__version__ in record
    limits, failures = record[jax.__version__ if known else list(record)[-1]], []

    print(
        f"For each round of evaluation on an H100, by JAX {jax.__version__}. These are not times.\n"
    )
    print(
        "| | launches | host waits | MB moved | MiB of memory | collectives |\n"
        + "| --- " * 6
        + "|"
    )
    with ProcessPoolExecutor(min(cores(), 8), multiprocessing.get_context("spawn")) as pool:
        for name, counts in zip(names, pool.map(counted, names), strict=True):
            print(f"| {name} |", " | ".join(f"{count:.4g}" for count in counts), "|", flush=True)
            if options.record:
                record.setdefault(jax.__version__, {})[name] = counts
            elif name not in limits:
                failures.append(f"{name}: no counts are recorded; use --record")
            elif not name.startswith("evosax"):
                changes = worse(counts, limits[name], _ROOM if known else _ROOM_ELSEWHERE)
                failures += [f"{name}: {change}" for change in changes]
    if options.record:
        text = (
            json.dumps(record, indent=1)
            .replace("\n   ", " ")
            .replace("[ ", "[")
            .replace("\n  ]", "]")
        )
        _RECORD.write_text(text + "\n")
    print(*failures, sep="\n", file=sys.stderr)
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
