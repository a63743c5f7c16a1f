"""Two questions that the papers skip: equal evaluations, and an optimum off the origin or axes."""

from collections.abc import Iterator

import jax
import numpy as np
import pandas as pd

import jaxswarm as js
from jaxswarm.problems.transforms import moved, random_rotation
from jaxswarm.study._study import median_scores
from jaxswarm.study.papers._bench import Bench, method
from jaxswarm.study.papers._sections import Section

_FUNCTIONS = ("sphere", "rastrigin", "ellipsoid", "ackley", "rosenbrock", "griewank")
_DIM, _EVALS = 30, 100_000


def _variants(name: str) -> dict[str, js.Problem]:
    """All three in one form, so that they share a compilation."""
    problem = getattr(js.problems, name)(_DIM)
    elsewhere = js.problems.shifted(problem, jax.random.key(1)).minimizer
    level, turn = np.eye(_DIM), random_rotation(problem, jax.random.key(2))
    return {
        "centred": moved(problem, "moved", np.zeros(_DIM), level),
        "shifted": moved(problem, "moved", elsewhere, level),
        "rotated": moved(problem, "moved", elsewhere, turn),
    }


def sections(bench: Bench) -> Iterator[Section]:
    algos = {cls.__name__: cls() for cls in js.ALGORITHMS.values()}
    names = _FUNCTIONS[: bench.most_problems]
    variants = {name: _variants(name) for name in names}
    studies = {
        kind: bench.study(kind, algos, {n: variants[n][kind] for n in names}, 15, max_evals=_EVALS)
        for kind in ("centred", "shifted", "rotated")
    }
    digits = {kind: np.log10(median_scores(study)).mean() for kind, study in studies.items()}
    table = pd.DataFrame(
        {f"rank, {kind}": s.friedman().ranks.round(1) for kind, s in studies.items()}
    )
    table["lost by shifting"] = (digits["shifted"] - digits["centred"]).round(1) + 0.0
    table["lost by rotating"] = (digits["rotated"] - digits["shifted"]).round(1) + 0.0
    note = (
        f"{method(studies['centred'])} They are {', '.join(names)} in {_DIM} dimensions; the"
        " rotated ones are shifted too. Each algorithm has its defaults. Ranks are means over the"
        " problems. A loss is in powers of ten of the median error, floored at 1e-8."
    )
    table = table.rename_axis("algorithm").sort_values("rank, shifted")
    yield Section("Equal evaluations, shifted and rotated", note, table)
