"""Share of the BBOB targets that each solver reaches: `python -m benchmarks.bbob`.

Nothing is timed, so finished rows are kept in `--out` and read again by a later call.
"""

import argparse
import json
from contextlib import suppress
from pathlib import Path

import ioh
import jax
import numpy as np

import jaxswarm as js
from benchmarks.solvers import PEERS, Finished

TARGETS = np.logspace(2, -8, 51)
FUNCTIONS = range(1, 25)
REPORTED_INSTANCES = [6, 7, 8, 9, 10]  # 1 to 5 are for tuning


class Referee:
    """One BBOB instance that counts evaluations and keeps the least error within the budget."""

    def __init__(self, function: int, instance: int, dim: int, budget: int, goal: float) -> None:
        self.problem = ioh.get_problem(function, instance, dim)
        self.optimum, self.goal = self.problem.optimum.y, goal
        self.left, self.error = budget, np.inf

    def __call__(self, x: np.ndarray) -> np.ndarray:
        points = np.atleast_2d(x)[: self.left]
        values = np.array(self.problem(points.tolist()))
        self.left -= len(points)
        self.error = min(self.error, values.min() - self.optimum)
        if self.left == 0 or self.error <= self.goal:
            raise Finished
        return values if x.ndim == 2 else values[0]


class Relayed:
    """The same function object for every instance, so that jaxswarm compiles once."""

    referee: Referee

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.referee(x)


_RELAYED = Relayed()


def ours(algo: js.Algorithm, x64: bool):
    def solve(referee: Referee, lower, upper, budget: int, seed: int) -> None:
        _RELAYED.referee = referee
        with jax.enable_x64(x64):
            problem = js.Problem(_RELAYED, lower, upper, host=True, batched=True)
            js.run(algo, problem, jax.random.key(seed), max_evals=budget)

    return solve


SOLVERS = PEERS | {"auto": ours(js.Auto(), True)}


def error_of(
    solver,
    function: int,
    instance: int,
    dim: int,
    budget: int,
    run: int = 0,
    goal: float = TARGETS[-1],
) -> float:
    referee = Referee(function, instance, dim, budget, goal)
    lower, upper = np.full(dim, -5.0), np.full(dim, 5.0)
    seed = 10_000 * run + 100 * function + instance
    with suppress(Finished):
        solver(referee, lower, upper, budget, seed)
    return float(referee.error)


def errors_of(
    solver: str, instances: list[int], dim: int, budget: int, run: int, out: Path
) -> np.ndarray:
    """Least errors, by function and instance."""
    path = out / f"bbob-{solver}-{dim}-{budget}-{'.'.join(map(str, instances))}-{run}.json"
    if not path.exists():
        errors = [
            [error_of(SOLVERS[solver], f, i, dim, budget, run) for i in instances]
            for f in FUNCTIONS
        ]
        path.write_text(json.dumps(errors))
    return np.array(json.loads(path.read_text()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", default=list(SOLVERS), choices=list(SOLVERS))
    parser.add_argument("--dims", nargs="+", type=int, default=[10, 5, 20])
    parser.add_argument(
        "--evals", nargs="+", type=int, default=[20, 100, 1_000, 10_000], help="for each dimension"
    )
    parser.add_argument("--instances", nargs="+", type=int, default=REPORTED_INSTANCES)
    parser.add_argument("--runs", type=int, default=1, help="on each instance")
    parser.add_argument("--out", type=Path, default=Path("results"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    print("dim  evaluations  solver         targets")
    for dim in options.dims:
        for budget in (evals * dim for evals in options.evals):
            for solver in options.solvers:
                errors = [
                    errors_of(solver, options.instances, dim, budget, run, options.out)
                    for run in range(options.runs)
                ]
                share = (np.array(errors)[..., None] <= TARGETS).mean()
                print(f"{dim:<5}{budget:<13}{solver:<15}{share:.3f}", flush=True)


if __name__ == "__main__":
    main()
