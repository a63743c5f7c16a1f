"""Draws the README's animation: `python -m benchmarks.picture docs/images/swarm.gif`."""

import sys

import jax

import jaxswarm as js
from jaxswarm.study import plots

if __name__ == "__main__":
    key = jax.random.key(0)
    landscape = js.problems.shifted(js.problems.rastrigin(2), key)
    plots.animation(js.HPSOGSA(), landscape, key, steps=60).save(
        sys.argv[1], writer="pillow", dpi=64
    )
