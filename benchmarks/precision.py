"""What float32 costs `Auto` on BBOB: `python -m benchmarks.precision`.

It counts only the targets that float32 can resolve. Each run is made in both types.
"""

import argparse
import itertools

import ioh
import numpy as np

import jaxswarm as js
from benchmarks.bbob import FUNCTIONS, REPORTED_INSTANCES, TARGETS, error_of, ours


def float32_floor(function: int, instance: int, dim: int) -> float:
    """The least error that float32 resolves: one step of the value, or of the best point."""
    problem = ioh.get_problem(function, instance, dim)
    x, y = np.float32(problem.optimum.x), problem.optimum.y
    beside = np.nextafter(x, np.float32(0))
    return max(np.spacing(np.float32(abs(y))), problem(beside.tolist()) - y)


def compared(dim: int, budget: int, instances: list[int], runs: int) -> tuple[float, float, float]:
    """The shares of the targets in float64 and in float32, and the standard error of the gap."""
    solvers = ours(js.Auto(), x64=True), ours(js.Auto(), x64=False)
    hits, total = [], 0
    for function, instance in itertools.product(FUNCTIONS, instances):
        targets = TARGETS[float32_floor(function, instance, dim) <= TARGETS]
        errors = [
            [
                error_of(solver, function, instance, dim, budget, run, targets[-1])
                for solver in solvers
            ]
            for run in range(runs)
        ]
        hits.append((np.array(errors)[..., None] <= targets).sum(-1))
        total += runs * len(targets)
    hits = np.reshape(hits, (len(FUNCTIONS), -1, 2))
    variance = (np.diff(hits).var(1, ddof=1) * hits.shape[1]).sum()  # within each function
    return *(hits.sum((0, 1)) / total), np.sqrt(variance) / total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dim", type=int, default=10)
    parser.add_argument(
        "--evals", nargs="+", type=int, default=[20, 100, 1_000], help="for each dimension"
    )
    parser.add_argument("--instances", nargs="+", type=int, default=REPORTED_INSTANCES)
    parser.add_argument("--runs", type=int, default=4, help="of each instance")
    options = parser.parse_args()
    print("evaluations  float64  float32  standard error of the gap")
    for budget in (evals * options.dim for evals in options.evals):
        wide, narrow, error = compared(options.dim, budget, options.instances, options.runs)
        print(f"{budget:<13}{wide:<9.3f}{narrow:<9.3f}{error:.3f}", flush=True)


if __name__ == "__main__":
    main()
