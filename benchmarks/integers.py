"""NumPy objectives with whole numbers, whose exact minima are known."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, milp

from benchmarks.stopping import Task, runs_to_their_ends


def linear_fit(dim: int, integers: int, bound: int) -> Task:
    """The features are correlated, so the valley is slanted. The loss is 1 at the truth."""
    random, is_whole = np.random.default_rng(dim), np.arange(dim) < integers
    features = random.normal(size=(3 * dim, dim)) + 2 * random.normal(size=(3 * dim, 1))
    truth = random.uniform(-0.8 * bound, 0.8 * bound, dim)
    observed = features @ np.where(is_whole, truth.round(), truth)

    def loss(x):
        return 1 + np.mean((features @ x - observed) ** 2)

    return Task(loss, [(-bound, bound)] * dim, 1, list(is_whole))


def binary_quadratic(dim: int) -> Task:
    weights = np.random.default_rng(dim).normal(size=(dim, dim))
    every = np.array(list(product((0.0, 1.0), repeat=dim)))
    minimum = (every @ weights * every).sum(1).min()
    return Task(lambda x: x @ weights @ x, [(0, 1)] * dim, minimum, [True] * dim)


def knapsack(dim: int) -> Task:
    worth, sizes = np.random.default_rng(dim).integers(10, 100, (2, dim))
    room = LinearConstraint(sizes, -np.inf, sizes.sum() / 3)
    minimum = milp(-worth, constraints=room, integrality=1, bounds=Bounds(0, 1)).fun
    return Task(lambda x: -worth @ x, [(0, 1)] * dim, minimum, [True] * dim, room)


def pressure_vessel() -> Task:
    """`js.problems.pressure_vessel` in NumPy, so that SciPy pays for no call of JAX."""

    def cost(x):
        shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
        walls = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
        return walls + shell**2 * (3.1661 * length + 19.84 * radius)

    def excess(x):
        volume = np.pi * x[2] ** 2 * (x[3] + 4 / 3 * x[2])
        return [0.0193 * x[2] - x[0] / 16, 0.00954 * x[2] - x[1] / 16, 1 - volume / 1_296_000]

    bounds, limits = [(1, 99)] * 2 + [(10, 200)] * 2, NonlinearConstraint(excess, -np.inf, 0)
    return Task(cost, bounds, 6059.714335, [True, True, False, False], limits)


def rippled(dim: int) -> Task:
    """Rastrigin's function, whose even coordinates come in tenths."""
    is_whole = np.arange(dim) % 2 == 0
    unit, shift = np.where(is_whole, 0.1, 1), np.random.default_rng(dim).integers(-3, 4, dim)

    def f(x):
        z = unit * x - shift
        return 1 + np.sum(z**2 + 10 - 10 * np.cos(2 * np.pi * z))

    return Task(f, [(-5 / size, 5 / size) for size in unit], 1, list(is_whole))


def gear_train() -> Task:
    """Good points lie scattered, so nothing leads to the best one."""

    def error(x):
        return (1 / 6.931 - x[0] * x[1] / (x[2] * x[3])) ** 2

    return Task(error, [(12, 60)] * 4, error(np.ix_(*[range(12, 61)] * 4)).min(), [True] * 4)


def tasks() -> dict[str, Task]:
    return {
        "linear fit, 4 integers of 8": linear_fit(8, 4, 10),
        "linear fit, 12 integers up to 1,000": linear_fit(12, 12, 1000),
        "quadratic in 16 bits": binary_quadratic(16),
        "knapsack of 20 items": knapsack(20),
        "pressure vessel, 2 integers of 4": pressure_vessel(),
        "Rastrigin, 3 integers of 6": rippled(6),
        "gear train, 4 integers": gear_train(),
    }


def integers(rounds: int) -> pd.DataFrame:
    """Of 20 runs that stop by themselves: how many reach the minimum, and their median calls."""
    return runs_to_their_ends(tasks())
