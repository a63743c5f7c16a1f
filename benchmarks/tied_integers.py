"""NumPy objectives whose whole numbers are tied by equalities, and whose exact minima are known."""

from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, brentq, milp

from benchmarks.stopping import Task, runs_to_their_ends

_SLACK = 1e-4  # for a sum of real numbers; `minimize` would allow it anyway, and SciPy would not


def _linear(costs, most, is_whole, rows, low, high) -> Task:
    limits, is_whole = LinearConstraint(rows, low, high), np.broadcast_to(is_whole, len(costs))
    exact = milp(costs, constraints=limits, integrality=is_whole, bounds=Bounds(0, most))
    return Task(lambda x: costs @ x, [(0, most)] * len(costs), exact.fun, list(is_whole), limits)


def _sums(rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Those of the rows and of the columns of a flattened table."""
    return np.kron(np.eye(rows), np.ones(columns)), np.kron(np.ones(rows), np.eye(columns))


def allocation(dim: int, total: int) -> Task:
    """A survey's variance. Each further sample gains less, so the largest gains make the best."""
    variances, sizes = np.random.default_rng(dim).uniform(1, 30, dim), np.arange(1, total + 1)
    gains = np.sort(np.outer(variances, -np.diff(1 / sizes)).ravel())[::-1]
    minimum = variances.sum() - gains[: total - dim].sum()
    limits = LinearConstraint(np.ones(dim), total, total)
    return Task(lambda x: np.sum(variances / x), [(1, total)] * dim, minimum, [True] * dim, limits)


def assignment(size: int) -> Task:
    costs = np.random.default_rng(size).uniform(1, 50, size**2)
    return _linear(costs, 1, True, np.vstack(_sums(size, size)), 1, 1)


def options(items: int, each: int) -> Task:
    """One option for each item, within a budget."""
    costs, weights = np.random.default_rng(items).uniform(1, 30, (2, items * each))
    rows, ones = np.vstack([_sums(items, each)[0], weights]), np.ones(items)
    return _linear(costs, 1, True, rows, np.r_[ones, 0], np.r_[ones, 12 * items])


def subset(dim: int, size: int) -> Task:
    """The assets whose sum varies least."""
    factors = np.random.default_rng(dim).normal(size=(dim, dim))
    risk = factors @ factors.T
    minimum = min(risk[np.ix_(some, some)].sum() for some in combinations(range(dim), size))
    limits = LinearConstraint(np.ones(dim), size, size)
    return Task(lambda x: x @ risk @ x, [(0, 1)] * dim, minimum, [True] * dim, limits)


def depots(count: int, customers: int) -> Task:
    """Which are open, and the share of each customer that each one serves."""
    random, (served, supplied) = np.random.default_rng(count), _sums(count, customers)
    costs = np.r_[random.uniform(10, 20, count), random.uniform(1, 20, count * customers)]
    rows = np.block(
        [[np.zeros((customers, count)), supplied], [-customers * np.eye(count), served]]
    )
    low, high = np.repeat([[1 - _SLACK, -np.inf], [1 + _SLACK, 0]], [customers, count], axis=1)
    return _linear(costs, 1, np.arange(len(costs)) < count, rows, low, high)


def commitment(units: int) -> Task:
    """Which generators run, and their outputs, which must add up to the demand."""
    ranges = np.array([(100, 500), (15, 25), (0.002, 0.02), (10, 50), (100, 300)])
    idle, price, growth, least, most = np.random.default_rng(units).uniform(*ranges.T, (units, 5)).T
    demand = most.sum() / 2

    def cost(x):
        return x[:units] @ (idle + price * x[units:] + growth * x[units:] ** 2)

    def cheapest(runs):
        def outputs(marginal_cost):
            return np.clip((marginal_cost - price) / (2 * growth), least, most)

        return cost(np.r_[runs, outputs(brentq(lambda m: runs @ outputs(m) - demand, 0, 100))])

    choices = np.array(list(product((0, 1), repeat=units)))
    minimum = min(cheapest(runs) for runs in choices if runs @ least < demand < runs @ most)
    bounds = [(0, 1)] * units + list(zip(least, most, strict=True))
    limits = NonlinearConstraint(lambda x: x[:units] @ x[units:], demand - _SLACK, demand + _SLACK)
    return Task(cost, bounds, minimum, [True] * units + [False] * units, limits)


def tasks() -> dict[str, Task]:
    return {
        "400 samples among 8 groups": allocation(8, 400),
        "assignment, 4 by 4": assignment(4),
        "one of 3 options for 6 items": options(6, 3),
        "5 assets of 14": subset(14, 5),
        "3 depots, 3 customers": depots(3, 3),
        "5 generators, on or off": commitment(5),
    }


def tied_integers(rounds: int) -> pd.DataFrame:
    """Of 20 runs that stop by themselves: how many reach the minimum, and their median calls."""
    return runs_to_their_ends(tasks())
