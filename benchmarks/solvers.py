"""The peers' global optimizers behind one call: `solver(f, lower, upper, budget, seed)`.

`f` takes one point or a matrix of points. It ends a run by raising, so each solver is set to go
on until then and never to give up early.
"""

import logging
import os
import tempfile
from collections.abc import Callable
from contextlib import chdir, suppress

import numpy as np

Objective = Callable[[np.ndarray], np.ndarray]


class Finished(BaseException):  # not an Exception: SciPy would wrap it
    """The budget is spent, or the last target is reached."""


def import_pyswarms():
    """Import pyswarms without the `report.log` that it drops in the working folder."""
    config = os.path.join(os.path.dirname(__file__), "pyswarms_logging.yaml")
    os.environ["LOG_CFG"] = config
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        import pyswarms
    logging.getLogger("pyswarms").setLevel(logging.ERROR)
    return pyswarms


def pyswarms_global_best(f: Objective, lower, upper, budget: int, seed: int) -> None:
    np.random.seed(seed)  # noqa: NPY002 (it has no other way to be seeded)
    constricted = {"c1": 1.49618, "c2": 1.49618, "w": 0.7298}
    swarm = import_pyswarms().single.GlobalBestPSO(40, len(lower), constricted, (lower, upper))
    swarm.optimize(f, iters=budget // 40 + 1, verbose=False)


def scipy_de(f: Objective, lower, upper, budget: int, seed: int) -> None:
    from scipy.optimize import Bounds, differential_evolution

    rng = np.random.default_rng(seed)
    while True:  # with tol=0 it returns only when the population has collapsed
        differential_evolution(f, Bounds(lower, upper), maxiter=budget, tol=0, rng=rng)


def _pycma_start(lower, upper, budget: int, seed: int) -> tuple:
    """Its `x0`, `sigma0` and `options`."""
    rng, width = np.random.default_rng(seed), upper - lower
    options = {"bounds": [list(lower), list(upper)], "verbose": -9, "seed": seed + 1}
    return (
        lambda: rng.uniform(lower + 0.1 * width, upper - 0.1 * width),
        0.2 * width.mean(),
        options | {"maxfevals": budget},
    )


def pycma_bipop(f: Objective, lower, upper, budget: int, seed: int) -> None:
    import cma

    cma.fmin2(
        None,
        *_pycma_start(lower, upper, budget, seed),
        restarts=9,
        bipop=True,
        parallel_objective=lambda points: list(f(np.array(points))),
    )


def pycma_surrogate(f: Objective, lower, upper, budget: int, seed: int) -> None:
    """lq-CMA-ES (Hansen, 2019), which ranks most samples by a quadratic model."""
    import cma

    cma.fmin_lq_surr2(f, *_pycma_start(lower, upper, budget, seed), restarts=9)


def numpy_lshade(f: Objective, lower, upper, budget: int, seed: int) -> None:
    """L-SHADE with the constants of Tanabe and Fukunaga (2014)."""
    rng = np.random.default_rng(seed)
    dim = len(lower)
    first_size = used = 18 * dim
    x = rng.uniform(lower, upper, (first_size, dim))
    value = f(x)
    archive = np.empty((0, dim))
    scales, rates, slot = np.full(6, 0.5), np.full(6, 0.5), 0
    while used < budget:
        size = round(first_size + (4 - first_size) * used / budget)
        keep = np.argsort(value)[:size]
        x, value = x[keep], value[keep]
        archive = rng.permutation(archive)[: round(2.6 * size)]
        memory = rng.integers(6, size=size)
        rate = np.clip(rng.normal(rates[memory], 0.1), 0, 1) * (rates[memory] >= 0)
        scale = np.zeros(size)
        while (redraw := scale <= 0).any():
            scale[redraw] = scales[memory[redraw]] + 0.1 * rng.standard_cauchy(redraw.sum())
        scale = np.minimum(scale, 1)
        me, pool = np.arange(size), np.vstack([x, archive])
        first = (me + rng.integers(1, size, size)) % size
        second = me.copy()
        while (clash := (second == me) | (second == first)).any():
            second[clash] = rng.integers(len(pool), size=clash.sum())
        leader = rng.integers(max(2, round(0.11 * size)), size=size)
        mutant = x + scale[:, None] * (x[leader] - x + x[first] - pool[second])
        mutant = np.where(mutant < lower, (x + lower) / 2, mutant)
        mutant = np.where(mutant > upper, (x + upper) / 2, mutant)
        crossed = rng.random(x.shape) < rate[:, None]
        crossed[me, rng.integers(dim, size=size)] = True
        trial = np.where(crossed, mutant, x)
        trial_value = f(trial)
        used += size
        if (won := trial_value < value).any():
            gain = (value - trial_value)[won]
            scales[slot] = gain @ scale[won] ** 2 / (gain @ scale[won])
            frozen = rates[slot] < 0 or rate[won].max() == 0
            rates[slot] = -1 if frozen else gain @ rate[won] ** 2 / (gain @ rate[won])
            slot = (slot + 1) % 6
            archive = np.vstack([archive, x[won]])
        kept = trial_value <= value
        x, value = np.where(kept[:, None], trial, x), np.where(kept, trial_value, value)


def scipy_annealing(f: Objective, lower, upper, budget: int, seed: int) -> None:
    from scipy.optimize import Bounds, dual_annealing

    dual_annealing(f, Bounds(lower, upper), maxiter=budget, rng=seed)


def restarted_lbfgsb(f: Objective, lower, upper, budget: int, seed: int) -> None:
    from scipy.optimize import Bounds, minimize

    rng, options = np.random.default_rng(seed), {"ftol": 1e-15, "gtol": 1e-10, "maxfun": budget}
    while True:
        minimize(
            f,
            rng.uniform(lower, upper),
            method="L-BFGS-B",
            bounds=Bounds(lower, upper),
            options=options,
        )


PEERS = {
    "dual-annealing": scipy_annealing,
    "l-bfgs-b": restarted_lbfgsb,
    "pyswarms": pyswarms_global_best,
    "scipy-de": scipy_de,
    "numpy-lshade": numpy_lshade,
    "pycma-bipop": pycma_bipop,
    "pycma-lq": pycma_surrogate,
}


def values_seen(peer: str, f: Objective, upper, budget: int, seed: int) -> list[float]:
    """Those of a peer's run in a box around the origin, in their order."""
    seen = []

    def watched(x):
        values = f(x)
        seen.extend(values.ravel())
        if len(seen) >= budget:
            raise Finished
        return values[()]

    with suppress(Finished):
        PEERS[peer](watched, -upper, upper, budget, seed)
    return seen[:budget]
