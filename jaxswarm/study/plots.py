"""Pictures of a study. Each function returns a matplotlib figure, and leaves pyplot alone."""

import math
from collections.abc import Iterator
from typing import Any

import jax
import matplotlib
import numpy as np
import pandas as pd
from jax import Array
from matplotlib.animation import FuncAnimation
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.objective import assess
from jaxswarm.core.problem import Problem, checked_problem, is_open
from jaxswarm.core.state import State
from jaxswarm.drivers.single import run
from jaxswarm.study._study import Study, errors_of, sign_of, solved_runs

__all__ = ["animation", "boxes", "convergence", "critical_difference", "targets"]

_LARGEST = 1e200  # matplotlib's log axes overflow not far above


def _plain(name: str) -> str:
    return name.replace("$", r"\$")  # else matplotlib reads it as mathematics


def _styles(study: Study) -> dict[str, dict[str, Any]]:
    dashes = ("-", "--", ":", "-.")
    return {
        name: {"color": f"C{n % 10}", "linestyle": dashes[n // 10 % 4]}
        for n, name in enumerate(study.algorithms)
    }


def _legend(figure: Figure, study: Study) -> None:
    lines = [Line2D([], [], **style) for style in _styles(study).values()]
    inches = max(1.4, 0.7 + 0.085 * max(map(len, study.algorithms)))
    columns = min(len(lines), max(int(figure.get_figwidth() / inches), 1))
    names = list(map(_plain, study.algorithms))
    figure.legend(lines, names, loc="outside lower center", ncols=columns, frameon=False)


def _panels(study: Study) -> tuple[Figure, list[Any]]:
    count = len(study.problems)
    columns = min(count, 4 if len(study.algorithms) <= 12 else 2)
    rows, width = math.ceil(count / columns), 3.4 if len(study.algorithms) <= 12 else 6.8
    figure = Figure((max(width * columns, 5), 2.8 * rows + 0.7), layout="constrained")
    panels = [figure.add_subplot(rows, columns, n + 1) for n in range(count)]
    for axes, problem in zip(panels, study.problems, strict=True):
        axes.set_title(_plain(problem))
        axes.grid(alpha=0.2)
        if study.settings["problems"][problem]["optimum"] is None:
            axes.set_ylabel("best value")
        else:
            axes.set(ylabel="error", yscale="log")
    return figure, panels


def _shown(study: Study, problem: str, values: np.ndarray) -> np.ndarray:
    """Errors, floored at the tolerance for a log axis; or values, if the optimum is unknown."""
    if study.settings["problems"][problem]["optimum"] is None:
        return values.astype(float)
    errors = np.maximum(
        errors_of(study, problem, values), study.settings["tolerance"] or 1 / _LARGEST
    )
    return np.where(np.isfinite(errors), np.minimum(errors, _LARGEST), errors)


def _cells(study: Study, problem: str) -> Iterator[tuple[str, Any]]:
    return ((a, study.cells[a, problem]) for a in study.algorithms if (a, problem) in study.cells)


def _at_evals(cell: Any, grid: np.ndarray, before: float) -> np.ndarray:
    """Each run's best value at each count of evaluations."""
    runs = zip(cell["curve"], cell["curve_evals"], strict=True)
    return np.array([np.hstack([before, v])[np.searchsorted(e, grid, "right")] for v, e in runs])


def convergence(study: Study) -> Figure:
    """The median best value against evaluations, with a band between the quartiles."""
    (figure, panels), styles = _panels(study), _styles(study)
    for axes, problem in zip(panels, study.problems, strict=True):
        for algorithm, cell in _cells(study, problem):
            evals = np.unique(cell["curve_evals"].max(0))
            curves = _shown(
                study, problem, _at_evals(cell, evals, sign_of(study, problem) * np.inf)
            )
            low, middle, high = np.quantile(curves, [0.25, 0.5, 0.75], axis=0, method="nearest")
            axes.plot(evals, middle, **styles[algorithm])
            axes.fill_between(evals, low, high, color=styles[algorithm]["color"], alpha=0.2, lw=0)
        axes.set_xlabel("evaluations")
        axes.locator_params(axis="x", nbins=4)
    _legend(figure, study)
    return figure


def boxes(study: Study) -> Figure:
    """The spread of the final values. A label counts the failed runs that are left out."""
    (figure, panels), styles = _panels(study), _styles(study)
    for axes, problem in zip(panels, study.problems, strict=True):
        labels: list[str] = []
        for algorithm, cell in _cells(study, problem):
            solved = solved_runs(study, algorithm, problem)
            values, color = (
                _shown(study, problem, cell["value"][solved]),
                styles[algorithm]["color"],
            )
            axes.boxplot(
                values[np.isfinite(values)],
                positions=[len(labels)],
                widths=0.6,
                patch_artist=True,
                boxprops={"facecolor": color, "alpha": 0.5},
                medianprops={"color": color, "linewidth": 2},
                flierprops={"markersize": 3},
            )
            labels.append(
                _plain(algorithm) + ("" if solved.all() else f" ({(~solved).sum()} failed)")
            )
        axes.set_xticks(range(len(labels)), labels, rotation=40, ha="right")
    return figure


def targets(study: Study) -> Figure:
    """The share of 51 error targets, from 1e2 to 1e-8, that is reached over all runs and problems.

    Problems whose optimum is unknown are left out.
    """
    known = [p for p, facts in study.settings["problems"].items() if facts["optimum"] is not None]
    if not known:
        raise ValueError("targets need a problem with a known optimum: give Problem its optimum=")
    spent = np.concatenate([cell["curve_evals"].ravel() for cell in study.cells.values()])
    grid = np.geomspace(spent.min(), spent.max(), 200)
    figure = Figure((7, 4.5), layout="constrained")
    axes = figure.add_subplot(xlabel="evaluations", ylabel="share of targets reached", xscale="log")
    for algorithm, style in _styles(study).items():
        errors = [
            errors_of(
                study, p, _at_evals(study.cells[algorithm, p], grid, sign_of(study, p) * np.inf)
            )
            for p in known
            if (algorithm, p) in study.cells
        ]
        if errors:
            reached = np.concatenate(errors)[..., None] <= np.logspace(2, -8, 51)
            axes.plot(grid, reached.mean((0, 2)), **style)
    axes.set_ylim(0, 1.02)
    axes.grid(alpha=0.2)
    _legend(figure, study)
    return figure


def critical_difference(study: Study, alpha: float = 0.05) -> Figure:
    """Mean ranks. A bar joins the algorithms that lie within Nemenyi's critical difference."""
    import scikit_posthocs

    test = study.friedman(alpha)
    ranks = test.ranks.rename(index=_plain)
    gaps = np.abs(ranks.to_numpy()[:, None] - ranks.to_numpy())
    p_values = pd.DataFrame(1.0 * (gaps <= test.critical_difference), ranks.index, ranks.index)
    figure = Figure((8, 1.5 + 0.2 * len(ranks)), layout="constrained")
    axes = figure.add_subplot()
    palette = {_plain(name): style["color"] for name, style in _styles(study).items()}
    scikit_posthocs.critical_difference_diagram(ranks, p_values, ax=axes, color_palette=palette)
    axes.set_title(f"Mean rank; Nemenyi's critical difference {test.critical_difference:.2f}")
    return figure


def _positions(state: State) -> tuple[Array, Array]:
    return state.x, state.ledger.best_x


def animation(algo: Algorithm, problem: Problem, key: Array, steps: int = 60) -> FuncAnimation:
    """A swarm over a 2-D landscape, a frame to a step. Keep it with `.save("swarm.gif")`."""
    if checked_problem(problem).dim != 2 or problem.host:
        raise ValueError(f"problem must have dim=2 and a JAX f to be drawn, not be {problem}")
    if is_open(problem):
        raise ValueError("problem must have a finite box to be drawn")
    history: Any = run(algo, problem, key, steps=steps, history=steps, record=_positions).history
    swarm, best = jax.device_get(history.record)
    box = problem.box
    grid = np.meshgrid(*np.linspace(box.lower, box.upper, 200, dtype=problem.dtype).T)
    flat: Any = np.stack(grid, -1).reshape(-1, 2)
    heights = problem.sign * np.asarray(assess(problem, flat, _any_keys(problem, len(flat)))[1])
    # By rank, so that the valleys show whatever the range of values.
    heights = pd.Series(heights).rank(na_option="bottom").to_numpy().reshape(200, 200)

    figure = Figure((5, 5), layout="constrained")
    axes = figure.add_subplot()
    axes.contourf(*grid, heights, 20, cmap=matplotlib.colormaps["Blues_r"])
    agents = axes.scatter([], [], s=22, c="orange", edgecolors="black", linewidths=0.5)
    leader = axes.scatter([], [], s=140, c="red", marker="*", edgecolors="white")

    def draw(frame: int) -> list[Any]:
        agents.set_offsets(swarm[frame])
        leader.set_offsets(best[frame])
        axes.set_title(f"{type(algo).__name__}, step {frame + 1}: {history.value[frame]:.4g}")
        return [agents, leader]

    return FuncAnimation(figure, draw, steps, interval=100)


def _any_keys(problem: Problem, count: int) -> Any:
    return np.arange(2 * count, dtype=np.uint32).reshape(-1, 2) if problem.noisy else None
