"""Linear fits whose loss has kinks. Linear programming gives their exact minima."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.optimize import linprog

import jaxswarm as js
from benchmarks.solvers import values_seen

RUNS, BOUND, LEAST_ERROR = 9, 5.0, 1e-12
LOSSES = ("absolute", "quantile", "largest")
ABSOLUTE, QUANTILE, LARGEST = range(3)
_WEIGHTS = np.array([[1, 1], [0.9, 0.1], [1, 1]])  # of the residuals above and below 0


class RobustFit:
    """Six noisy observations for each coefficient."""

    def __init__(self, dim: int, seed: int) -> None:
        random = np.random.default_rng(seed)
        self.features = random.normal(size=(6 * dim, dim))
        self.observed = self.features @ random.uniform(-2, 2, dim) + random.normal(size=6 * dim)

    def loss(self, x, kind, numpy=jnp):
        residuals = x @ self.features.T - self.observed
        above, below = numpy.asarray(_WEIGHTS, x.dtype)[kind]
        terms = numpy.maximum(above * residuals, -below * residuals)
        return numpy.where(kind == LARGEST, terms.max(-1), terms.sum(-1))

    def least_loss(self, kind: int) -> float:
        """With a bound on each term, or one on them all."""
        (count, dim), slopes = self.features.shape, _WEIGHTS[kind] * [1, -1]
        bounds = np.ones((count, 1)) if kind == LARGEST else np.eye(count)
        rows = np.block([[slope * self.features, -bounds] for slope in slopes])
        cost = np.r_[np.zeros(dim), np.ones(bounds.shape[1])]
        return linprog(cost, rows, np.outer(slopes, self.observed).ravel(), bounds=(None, None)).fun


def _ours(fit: RobustFit, kind: int, budget: int, seed: int) -> float:
    with jax.enable_x64(True):
        problem = js.Problem(fit.loss, -BOUND, BOUND, dim=fit.features.shape[1], args=kind)
        return float(js.run(js.Auto(), problem, jax.random.key(seed), max_evals=budget).value)


def _peer(name: str, fit: RobustFit, kind: int, budget: int, seed: int) -> float:
    upper = np.full(fit.features.shape[1], BOUND)
    return min(values_seen(name, partial(fit.loss, kind=kind, numpy=np), upper, budget, seed))


SOLVERS = {"Auto": _ours} | {name: partial(_peer, name) for name in ("pycma-bipop", "scipy-de")}


def robust_fits(rounds: int) -> pd.DataFrame:
    """Median relative errors of nine runs of 3,000 evaluations for each dimension, in float64."""
    rows = []
    for dim in (10, 20):
        fit = RobustFit(dim, seed=100)
        for kind, loss in enumerate(LOSSES):
            values = [
                [solve(fit, kind, 3000 * dim, seed) for seed in range(RUNS)]
                for solve in SOLVERS.values()
            ]
            errors = np.maximum(np.median(values, 1) / fit.least_loss(kind) - 1, LEAST_ERROR)
            rows.append((dim, loss, *(f"{error:.0e}" for error in errors)))
    return pd.DataFrame(rows, columns=["dimensions", "loss", *SOLVERS])
