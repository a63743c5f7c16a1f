"""Hundreds of coordinates, with few evaluations for each. Every minimum is 0."""

from functools import cache, partial

import jax
import numpy as np
import pandas as pd

import jaxswarm as js
from benchmarks.solvers import values_seen

RUNS, BOUND, EVALS, LEAST_ERROR = 3, 5.0, (20, 200), 1e-12
_PEERS = ("dual-annealing", "l-bfgs-b")
_BLUR = np.exp(-(np.linspace(-2, 2, 9) ** 2))


@cache
def _minimum(dim: int) -> np.ndarray:
    return np.random.default_rng(7).uniform(-3, 3, dim)


def _error(x):
    """With its array module."""
    return x - _minimum(len(x)), x.__array_namespace__()


def _mixed(x):
    """The same after a rotation that ties all coordinates together: a Hartley transform."""
    error, numpy = _error(x)
    spectrum = numpy.fft.fft(error, norm="ortho")
    return spectrum.real - spectrum.imag, numpy


def deblurring(x):
    error, numpy = _error(x)
    return (numpy.convolve(error, _BLUR) ** 2).sum()


def narrow_valley(x):
    z, numpy = _mixed(x)
    return np.geomspace(1, 1e3, len(x)) @ numpy.log(numpy.cosh(z / 4))


def rastrigin(x):
    z, numpy = _error(x)
    return (z**2 + 10 - 10 * numpy.cos(2 * np.pi * z)).sum()


def rotated_ripples(x):
    z, numpy = _mixed(x)
    return (z**2 + 1 - numpy.cos(2 * np.pi * z)).sum()


def absolute_loss(x):
    return abs(_mixed(x)[0]).sum()


OBJECTIVES = (deblurring, narrow_valley, rastrigin, rotated_ripples, absolute_loss)


def _ours(algo: js.Algorithm, f, dim: int, seed: int) -> list[float]:
    with jax.enable_x64(True):
        run = partial(js.run, algo, js.Problem(f, -BOUND, BOUND, dim=dim), jax.random.key(seed))
        return [float(run(max_evals=evals * dim).value) for evals in EVALS]


def _peer(name: str, f, dim: int, seed: int) -> list[float]:
    seen = values_seen(name, f, np.full(dim, BOUND), max(EVALS) * dim, seed)
    return [min(seen[: evals * dim]) for evals in EVALS]


def many_dimensions(rounds: int) -> pd.DataFrame:
    """Median values of three runs in float64, with 20 and with 200 evaluations a dimension."""
    solvers = {"Auto": partial(_ours, js.Auto()), "CMAES": partial(_ours, js.CMAES())}
    solvers |= {name: partial(_peer, name) for name in _PEERS}
    rows = []
    for dim in (200, 1000):
        for f in OBJECTIVES:
            runs = [[solve(f, dim, seed) for seed in range(RUNS)] for solve in solvers.values()]
            medians = np.maximum(np.median(runs, 1), LEAST_ERROR)
            rows.append((dim, f.__name__, *(f"{few:.2g}; {many:.2g}" for few, many in medians)))
    return pd.DataFrame(rows, columns=["dimensions", "objective", *solvers])
