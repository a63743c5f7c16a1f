"""NIST's 27 nonlinear regressions, from the folder `nist` in JAXSWARM_DATA."""

import os
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import jaxswarm as js

RUNS, EVALS_PER_DIMENSION = 10, 10_000


def _polynomial(x, terms):
    return sum(term * x**power for power, term in enumerate(terms))


def _rational(degree):
    return lambda m, b, x: _polynomial(x, b[: degree + 1]) / _polynomial(x, [1, *b[degree + 1 :]])


def _waves(m, b, x):
    cycles = ((12, b[1], b[2]), b[3:6], b[6:9])
    return b[0] + sum(
        c * m.cos(2 * np.pi * x / p) + s * m.sin(2 * np.pi * x / p) for p, c, s in cycles
    )


def _peaks(m, b, x):
    return b[0] * m.exp(-b[1] * x) + sum(
        h * m.exp(-(((x - c) / w) ** 2)) for h, c, w in (b[2:5], b[5:])
    )


# By the beginnings of the files' names. `m` is NumPy or JAX's.
MODELS = {
    "Bennett": lambda m, b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": lambda m, b, x: b[0] * (1 - m.exp(-b[1] * x)),
    "Chwirut": lambda m, b, x: m.exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda m, b, x: b[0] * x ** b[1],
    "ENSO": _waves,
    "Eckerle": lambda m, b, x: b[0] / b[1] * m.exp(-(((x - b[2]) / b[1]) ** 2) / 2),
    "Gauss": _peaks,
    "Hahn": _rational(3),
    "Kirby": _rational(2),
    "Lanczos": lambda m, b, x: sum(b[n] * m.exp(-b[n + 1] * x) for n in (0, 2, 4)),
    "MGH09": lambda m, b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda m, b, x: b[0] * m.exp(b[1] / (x + b[2])),
    "MGH17": lambda m, b, x: b[0] + b[1] * m.exp(-x * b[3]) + b[2] * m.exp(-x * b[4]),
    "Misra1a": lambda m, b, x: b[0] * (1 - m.exp(-b[1] * x)),
    "Misra1b": lambda m, b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda m, b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda m, b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda m, b, x, heat: b[0] - b[1] * x * m.exp(-b[2] * heat),
    "Rat42": lambda m, b, x: b[0] / (1 + m.exp(b[1] - b[2] * x)),
    "Rat43": lambda m, b, x: b[0] / (1 + m.exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman": lambda m, b, x: b[0] - b[1] * x - m.arctan(b[2] / (x - b[3])) / np.pi,
    "Thurber": _rational(3),
}


class Regression:
    """Its box reaches from 0 to ten times the start that is larger in size."""

    def __init__(self, path: Path) -> None:
        text = path.read_text()
        starts = np.array(re.findall(r"^ *b\d+ *= *(\S+) +(\S+)", text, re.MULTILINE), float)
        far = 10 * starts[np.arange(len(starts)), np.abs(starts).argmax(1)]
        self.lower, self.upper = np.minimum(far, 0), np.maximum(far, 0)
        certified = float(re.search(r"Residual Sum of Squares: *(\S+)", text)[1])
        y, *self.x = np.loadtxt(path, skiprows=60).T
        self.y = np.log(y) if path.stem == "Nelson" else y
        # Lanczos1's sum, 1e-25, is the rounding of its data.
        self.goal = certified * (1 + 1e-6) + 1e-20 * np.sum(self.y**2)
        (self.model,) = (model for name, model in MODELS.items() if path.stem.startswith(name))

    def residuals(self, b, numpy=np):
        return self.model(numpy, b, *self.x) - self.y


def _auto(fit: Regression) -> np.ndarray:
    with jax.enable_x64(True):
        problem = js.Problem(lambda b: jnp.sum(fit.residuals(b, jnp) ** 2), fit.lower, fit.upper)
        keys, evals = jax.random.split(jax.random.key(0), RUNS), EVALS_PER_DIMENSION * problem.dim
        return np.array([js.run(js.Auto(), problem, key, max_evals=evals).value for key in keys])


def _ten_starts(fit: Regression) -> np.ndarray:
    def one(start):
        try:
            options = {"x_scale": "jac", "ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}
            return (
                2
                * least_squares(fit.residuals, start, bounds=(fit.lower, fit.upper), **options).cost
            )
        except ValueError:  # no finite value at the start
            return np.inf

    starts = np.random.default_rng(0).uniform(fit.lower, fit.upper, (RUNS, 10, len(fit.lower)))
    with np.errstate(all="ignore"):
        return np.array([min(map(one, ten)) for ten in starts])


SOLVERS = {"Auto": _auto, "ten starts of least_squares": _ten_starts}


def nist(rounds: int) -> pd.DataFrame:
    """Ten runs on each, in float64: the share within 1e-6 of the certified sum, relatively."""
    paths, rows = sorted(Path(os.environ.get("JAXSWARM_DATA", ""), "nist").glob("*.dat")), []
    for name, solver in SOLVERS.items() if paths else ():
        wins = {
            path.stem: int(np.sum(solver(fit := Regression(path)) <= fit.goal)) for path in paths
        }
        missed = ", ".join(f"{stem} {won}" for stem, won in wins.items() if won < RUNS)
        rows.append((name, sum(wins.values()) / (RUNS * len(wins)), missed))
    return pd.DataFrame(rows, columns=["solver", "solved", "runs won, where not all"])
