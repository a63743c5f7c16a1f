"""Draws the README's picture: `python -m benchmarks.picture docs/images/convergence.png`."""

import sys

import jax

import jaxswarm as js
from jaxswarm.study import plots

if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    key = jax.random.key(0)
    rastrigin = js.problems.rastrigin(10)
    problems = {
        "Rastrigin": rastrigin,
        "Rastrigin, shifted": js.problems.shifted(rastrigin, key),
        "Ellipsoid, shifted and rotated": js.problems.rotated(
            js.problems.shifted(js.problems.ellipsoid(10), key), key
        ),
    }
    algos = {name: getattr(js, name)() for name in ("Auto", "PSO", "GSA", "FWA")}
    study = js.compare(algos, problems, key, runs=15, max_evals=100_000)
    plots.convergence(study).savefig(sys.argv[1], dpi=100)
