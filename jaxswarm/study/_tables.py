"""Tables as CSV, Markdown and LaTeX. Names stay plain text in each."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxswarm.storage.files import PathLike, write_text

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break these two would be read as its options
    "*": "{*}",
}


def _with_index(table: pd.DataFrame) -> pd.DataFrame:
    unnamed = isinstance(table.index, pd.RangeIndex) or table.index.dtype.kind == "i"
    return table if unnamed and table.index.name is None else table.reset_index()


def cells(table: pd.DataFrame, escape: Callable[[str], str]) -> list[list[str]]:
    """The header and the rows, with numbers rounded and text escaped."""

    def shown(cell: Any) -> str:
        if isinstance(cell, float | np.floating):
            return (
                "n/a" if np.isnan(cell) else f"{cell:.{7 if 1e3 <= abs(float(cell)) < 1e7 else 4}g}"
            )
        return escape(" ".join(str(cell).split()))

    table = _with_index(table)
    rows: list[Any] = [table.columns, *table.itertuples(index=False)]
    return [[shown(cell) for cell in row] for row in rows]


def _written(text: str, path: PathLike | None) -> str:
    if path is not None:
        write_text(path, text)
    return text


def to_csv(table: pd.DataFrame, path: PathLike | None = None) -> str:
    """With all digits. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+@-]|[\t\r]", cell) else cell

    table = _with_index(table).map(inert).rename(columns=inert)
    return _written(table.to_csv(index=False, lineterminator="\r\n"), path)


def to_markdown(table: pd.DataFrame, path: PathLike | None = None) -> str:
    """A pipe table."""

    def escape(text: str) -> str:
        text = re.sub(r"[\\`*\[\]|~$]|(?<!\w)_|_(?![^\W_])", r"\\\g<0>", text)
        return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    header, *rows = cells(table, escape)
    widths = [max(3, *map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return _written(
        "".join(f"| {' | '.join(map(str.ljust, line, widths))} |\n" for line in lines), path
    )


def to_latex(table: pd.DataFrame, path: PathLike | None = None) -> str:
    """A `tabular` that needs no package."""
    rows = cells(table, lambda text: text.translate(str.maketrans(_LATEX)))  # type: ignore[arg-type]
    header, *body = (" & ".join(row) + r" \\" for row in rows)
    columns = "".join("r" if dtype.kind in "iuf" else "l" for dtype in _with_index(table).dtypes)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *body, r"\hline"]
    return _written("\n".join([*lines, r"\end{tabular}", ""]), path)
