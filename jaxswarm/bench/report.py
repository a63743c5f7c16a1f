"""Running the checks and the timings, and writing their tables and their plot."""

import importlib.util
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import jax

from jaxswarm.algorithms import ALGORITHMS
from jaxswarm.bench.agreement import agreement
from jaxswarm.bench.speed import AGENTS, DIM, STEPS, Speed, speeds
from jaxswarm.storage.files import PathLike, replacing, write_text

_SIZES = {"seeds": (1, 8, 64, 512, 4096, 32768), "agents": (32, 256, 2048, 16384)}
_TIMED = {"seeds": ("pso", "de", "cmaes"), "agents": ("pso", "gsa")}


class _Page:
    """Markdown that is printed as it comes, and saved so that an interruption loses none of it."""

    def __init__(self, path: Path) -> None:
        self._path, self._text = path, ""

    def add(self, line: str) -> None:
        self._text += line + "\n"
        write_text(self._path, self._text)
        print(line, flush=True)

    def row(self, cells: Iterable[Any]) -> None:
        self.add(f"| {' | '.join(map(str, cells))} |")

    def table(self, title: str, note: str, columns: Sequence[str]) -> None:
        self.add(f"\n## {title}\n\n{note}\n")
        self.row(columns)
        self.row(["---"] * len(columns))


def bench(out: PathLike, quick: bool) -> bool:
    """Write `bench.md` and `bench.png` for JAX's first device, and say whether it is sound."""
    folder, device = Path(out), jax.devices()[0]
    folder.mkdir(parents=True, exist_ok=True)
    page, title = _Page(folder / "bench.md"), f"{device.device_kind}, JAX {jax.__version__}"
    page.add(f"# jaxswarm on {title}")
    if device.platform == "cpu":
        page.add(
            "\nJAX sees no GPU, so these are the CPU's figures. The `cuda` extra adds support."
        )
    is_sound = _agreement(page, device, ("pso", "gsa") if quick else ALGORITHMS)
    found = _speed(page, device, quick)
    if importlib.util.find_spec("matplotlib"):
        _plot(found, title, folder / "bench.png")
    else:
        page.add("\nThere is no plot, since matplotlib is not installed. The `study` extra has it.")
    if not is_sound:
        page.add("\nThis device does not agree with the CPU: do not trust its results.")
    return is_sound


def _agreement(page: _Page, device: Any, names: Iterable[str]) -> bool:
    note = "A batch of short runs on the device, beside the same runs one by one on the CPU."
    columns = ["algorithm", "runs that agree", "value is f(x)", "same key, same result", "verdict"]
    page.table("Agreement with the CPU", note, columns)
    is_sound = True
    for name in names:
        one = agreement(name, device)
        answers = ("yes" if answer else "NO" for answer in (one.is_true, one.is_repeatable))
        page.row([name, f"{one.share:.0%}", *answers, "agrees" if one.is_sound else "DIFFERS"])
        is_sound &= one.is_sound
    return is_sound


def _speed(page: _Page, device: Any, quick: bool) -> list[Speed]:
    note = (
        f"A sphere in {DIM} dimensions for {STEPS} steps, without compilation: many seeds of"
        f" {AGENTS} agents, and one seed of many agents. evosax takes part if it is installed."
    )
    page.table("Speed", note, ["algorithm", "size", "library", "million evaluations a second"])
    found = []
    for against, sizes in _SIZES.items():
        for name in _TIMED[against][: 1 if quick else None]:
            for speed in speeds(against, sizes[: 2 if quick else None], name, device, 3):
                page.row(
                    [name, f"{speed.size:,} {against}", speed.library, f"{speed.rate / 1e6:.4g}"]
                )
                found.append(speed)
    return found


def _plot(found: list[Speed], title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((9, 3.8), layout="constrained")
    figure.suptitle(title, fontsize=10)
    names = list(dict.fromkeys(speed.algorithm for speed in found))
    for axes, against in zip(figure.subplots(1, 2, sharey=True), _SIZES, strict=True):
        lines: dict[tuple[str, str], list[tuple[int, float]]] = {}
        for speed in found:
            if speed.against == against:
                lines.setdefault((speed.algorithm, speed.library), []).append(
                    (speed.size, speed.rate)
                )
        for (name, library), points in lines.items():
            style = f"C{names.index(name)}{'o-' if library == 'jaxswarm' else 'x:'}"
            axes.loglog(*zip(*points, strict=True), style, label=f"{name}, {library}")
        axes.set(xlabel=against, ylabel="evaluations a second")
        axes.label_outer()
        axes.grid(alpha=0.2)
        axes.legend(fontsize=8)
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=100)
