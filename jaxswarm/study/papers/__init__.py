"""The five papers' experiments, rerun. The command `jaxswarm reproduce` is the way in."""

import importlib
from collections.abc import Iterator
from pathlib import Path

import jax

from jaxswarm.core.limits import whole
from jaxswarm.study.papers._bench import Bench
from jaxswarm.study.papers._sections import Section, write
from jaxswarm.study.papers._verdicts import RULE


def reproduce(
    paper: str,
    quick: bool,
    runs: int | None,
    first: int | None,
    budget: float | None,
    data: str | None,
    out: str | None,
) -> Iterator[Section]:
    """Each table of the paper, as soon as it is done. `out` also gets a report with pictures."""
    if budget is not None and not 0 < budget <= 1:
        raise ValueError(f"--budget is a share of the paper's, above 0 and at most 1, not {budget}")
    if data is not None and not Path(data).is_dir():
        raise FileNotFoundError(f"--data must be a folder, and {data} is not")
    bench = Bench(
        most_runs=(3 if quick else None) if runs is None else whole("--runs", runs),
        budget=budget or (0.1 if quick else 1),
        most_problems=(2 if quick else None) if first is None else whole("--first", first),
        data=None if data is None else Path(data),
        out=None if out is None else Path(out) / paper,
    )
    warning = "\n\nThe budget is cut, so a verdict may differ at the paper's own." * (
        bench.budget < 1
    )
    sections = [Section("The rule", RULE + warning)]
    yield sections[0]
    with jax.enable_x64(True):
        for section in importlib.import_module(f"{__name__}._{paper}").sections(bench):
            sections.append(section)
            yield section
    if bench.out is not None:
        write(sections, f"jaxswarm reproduce {paper}", bench.out)
