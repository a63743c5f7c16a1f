"""NumPy fits in boxes that are far wider than their parameters, as a user first guesses them."""

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint, minimize

from benchmarks.stopping import Task, runs_to_their_ends

_TIMES = np.linspace(0.1, 20, 60)


def _task(loss, truth, bounds, constraints=()) -> Task:
    """Its minimum is that of the basin of the true parameters."""
    options = {"xatol": 1e-11, "fatol": 1e-14, "maxfev": 100_000, "maxiter": 100_000}
    minimum = minimize(loss, truth, method="Nelder-Mead", options=options).fun
    return Task(loss, bounds, minimum, constraints=constraints)


def least_squares(model, truth, bounds, constraints=()) -> Task:
    """The data have a noise of 1% of their largest value."""
    exact = model(*truth, _TIMES)
    data = exact + np.random.default_rng(0).normal(0, np.abs(exact).max() / 100, exact.shape)
    return _task(lambda b: np.sum((model(*b, _TIMES) - data) ** 2), truth, bounds, constraints)


def gompertz(height, lag, rate, t):
    return height * np.exp(-lag * np.exp(-rate * t))


def hill(top, half, power, t):
    return top / (1 + (half / t) ** power)


def stretched(height, rate, power, t):
    return height * np.exp(-((rate * t) ** power))


def cooling(start, room, rate, t):
    return room + (start - room) * np.exp(-rate * t)


def rise_and_fall(height, rise, fall, t):
    return height * (1 - np.exp(-rise * t)) * np.exp(-fall * t)


def choices(dim: int) -> Task:
    """A multinomial logit of three options, written so that it overflows in most of the box."""
    random = np.random.default_rng(dim)
    features, truth = 10 * random.normal(size=(150, 3, dim)), random.normal(size=dim) / 10
    chosen = np.argmax(features @ truth + random.gumbel(size=(150, 3)), axis=1)

    def loss(b):
        weights = np.exp(features @ b)
        return -np.sum(np.log(weights[np.arange(150), chosen] / weights.sum(1)))

    return _task(loss, truth, [(-100, 100)] * dim)


def tasks() -> dict[str, Task]:
    rises_faster = LinearConstraint([0, 1, -1], 0, np.inf)
    return {
        "Gompertz growth": least_squares(gompertz, [40, 6, 0.35], [(0, 1000)] * 3),
        "Hill curve": least_squares(hill, [2, 4, 2.5], [(0, 1000), (0, 1e4), (0, 100)]),
        "stretched decay": least_squares(stretched, [5, 0.2, 0.7], [(0, 1000)] * 2 + [(0, 10)]),
        "cooling, any sign": least_squares(cooling, [90, 21, 0.15], [(-1000, 1000)] * 3),
        "rise and fall, rates in order": least_squares(
            rise_and_fall, [8, 1.5, 0.12], [(0, 1000)] * 3, rises_faster
        ),
        "logit with 6 weights": choices(6),
    }


def generous_bounds(rounds: int) -> pd.DataFrame:
    """Of 20 runs that stop by themselves: how many reach the minimum, and their median calls."""
    with np.errstate(all="ignore"):
        return runs_to_their_ends(tasks())
