"""The parts of a paper's report, as text and as one page with pictures."""

import html
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxswarm.storage.files import write_text
from jaxswarm.study import plots
from jaxswarm.study._report import html_head, html_image, html_table
from jaxswarm.study._study import Study
from jaxswarm.study._tables import to_markdown
from jaxswarm.study.papers._bench import part


@dataclass(frozen=True)
class Section:
    """A table or a picture. If there are `views` of the table, they are shown in its place."""

    title: str
    note: str
    table: pd.DataFrame | None = None
    views: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    picture: Callable[[], Figure] | None = None

    def __str__(self) -> str:
        parts = [f"## {self.title}", self.note]
        for heading, table in _shown(self).items():
            parts += [f"### {heading}"] * bool(heading) + [to_markdown(table).rstrip()]
        if self.picture:
            parts.append("The picture is in report.html, which --out writes.")
        return "\n\n".join(parts) + "\n"


def _shown(section: Section) -> Mapping[str, pd.DataFrame]:
    return section.views or ({} if section.table is None else {"": section.table})


def skipped(title: str, missing: str) -> Section:
    return Section(title, f"Skipped: it needs {missing} in the folder given by --data.")


def curves(
    title: str,
    study: Study,
    problems: Iterable[str] = (),
    algorithms: Iterable[str] = (),
    floor: float = 1e-20,
) -> Iterator[Section]:
    """A convergence figure in the unit of the budget, if any of its problems was run."""
    study = part(study, algorithms, problems)
    unit = "steps" if study.settings["steps"] else "evaluations"

    def picture() -> Figure:
        cells = study.cells
        if unit == "steps":
            cells = {
                pair: cell | {"curve_evals": 1 + np.indices(cell["curve"].shape)[1]}
                for pair, cell in cells.items()
            }
        figure = plots.convergence(Study(study.settings | {"tolerance": floor}, cells))
        for axes in figure.axes:
            axes.set_xlabel(unit)
        return figure

    if study.cells:
        note = f"The curves are medians with quartiles, and errors below {floor:g} are cut off."
        yield Section(title, note, picture=picture)


def write(sections: Sequence[Section], title: str, folder: Path) -> None:
    """`tables.md`, and `report.html`, which needs no network."""
    folder.mkdir(parents=True, exist_ok=True)
    write_text(folder / "tables.md", "\n".join(map(str, sections)))
    parts = [html_head(title)]
    for section in sections:
        parts.append(f"<h2>{html.escape(section.title)}</h2><p>{html.escape(section.note)}</p>")
        for heading, table in _shown(section).items():
            parts += [f"<h3>{html.escape(heading)}</h3>"] * bool(heading) + [html_table(table)]
        if section.picture:
            parts.append(html_image(section.picture(), section.title))
    write_text(folder / "report.html", "\n".join([*parts, "</html>"]))
