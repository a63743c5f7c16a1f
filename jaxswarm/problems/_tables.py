"""Reads tables of numbers as spreadsheets and people save them."""

import codecs
import csv
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxswarm.storage.files import PathLike

MAX_BYTES = 4 * 2**20

_Row = tuple[int, list[str]]  # the line number, and the cells
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_SPACE_IN_NUMBER = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(\D|$))")
_TOTALS = ("total", "totals", "sum")


def read_text(path: PathLike) -> str:
    with Path(path).open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise ValueError(f"{path} is larger than the limit of {MAX_BYTES // 2**20} MiB")
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook: save it as CSV")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw.count(0) > len(raw) // 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    # Numbers and column names are ASCII, so the letters of a legacy code page do not matter.
    return raw.decode(encoding, errors="replace").rstrip("\x1a\0")


def _key(heading: str) -> str:
    """`P min (MW)` and `p_min` are the same column."""
    return re.sub(r"[(\[].*[)\]]|[\W_]", "", heading.casefold(), flags=re.DOTALL)


def _rows(path: PathLike, text: str, delimiter: str) -> list[_Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise ValueError(f"{path}, line {reader.line_num}: {error}") from None
    return [row for row in rows if any(row[1])]


def _from_header(path: PathLike, keys: set[str]) -> list[_Row]:
    """The rows from the one that names most of the columns, with the delimiter that shows it."""
    text, best, rows_from_best = read_text(path), 0, []
    for delimiter in ",;\t|":
        rows = _rows(path, text, delimiter)
        for index, (_, cells) in enumerate(rows[:100]):
            if (found := len(keys & set(map(_key, cells)))) > best:
                best, rows_from_best = found, rows[index:]
    return rows_from_best


def _value(cell: str, decimal: str) -> float | None:
    """The cell's number if `decimal` is the decimal mark, and the other mark groups thousands."""
    group = "," if decimal == "." else "."
    cell = _SPACE_IN_NUMBER.sub(group, cell.replace("\u2212", "-"))
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{decimal}]\d*)?", cell):
        cell = cell.replace(group, "")
    if group in cell or not _PLAIN.fullmatch(cell := cell.replace(decimal, ".")):
        return None
    return float(cell) if math.isfinite(float(cell)) else None


def _readings(cell: str) -> dict[str, float]:
    return {mark: value for mark in ".," if (value := _value(cell, mark)) is not None}


def read_columns(path: PathLike, names: Sequence[str]) -> tuple[np.ndarray, list[int]]:
    """The named columns, as the rows of a matrix, and the line on which each entry stood."""
    rows = _from_header(path, set(map(_key, names)))
    header = [_key(cell) for cell in rows[0][1]] if rows else []
    if missing := [name for name in names if _key(name) not in header]:
        raise ValueError(f"{path} lacks the column {', '.join(missing)}")
    if doubled := [name for name in names if header.count(_key(name)) > 1]:
        raise ValueError(f"{path} has the column {doubled[0]} twice")

    cells: list[tuple[int, str, str, dict[str, float]]] = []
    places = [header.index(_key(name)) for name in names]
    width = 1 + max(at for at, heading in enumerate(rows[0][1]) if heading)
    for line, row in rows[1:]:
        is_note = row[0].startswith("#") and not any(map(_readings, row[1:]))
        is_units = line == rows[1][0] and "mw" in {cell.strip("()[]").lower() for cell in row[1:]}
        is_units &= not any(map(_readings, row))
        if (
            is_note
            or is_units
            or row == rows[0][1]
            or any(_key(cell) in _TOTALS for cell in row[:1])
        ):
            continue
        if any(map(_readings, row[width:])):
            raise ValueError(
                f"{path}, line {line}: more cells than columns; decimal commas need quotes, or"
                " semicolons between the cells"
            )
        row += [""] * (len(header) - len(row))
        cells += [
            (line, n, row[at], _readings(row[at])) for n, at in zip(names, places, strict=True)
        ]
    if not cells:
        raise ValueError(f"{path} has no rows below its header")

    # A cell such as 1,234 is read by the decimal mark that the other cells show.
    shown = {next(iter(readings)) for *_, readings in cells if len(readings) == 1}
    numbers = []
    for line, name, cell, readings in cells:
        values = set(readings.values())
        if len(values) > 1 and len(shown) == 1:
            values = {readings[next(iter(shown))]}
        if len(values) != 1:
            fault = "is ambiguous: use one decimal mark throughout" if values else "is not a number"
            raise ValueError(f"{path}, line {line}, column {name}: {cell!r} {fault}")
        numbers.append(values.pop())
    return np.reshape(numbers, (-1, len(names))).T, [cell[0] for cell in cells[:: len(names)]]
