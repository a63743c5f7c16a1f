import contextlib
import copy
import os
import re
import subprocess
import sys
from unittest import mock

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxswarm as js
from jaxswarm.backends import memory_maps
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.random import Draw, seed_from

KEY = jax.random.key(0)


# One of each family, and the one that nests others. `make test-all` tries the rest too.
TYPICAL = ("pso", "gsa", "fwa", "lshade", "auto")


# Those that use the box in ways of their own.
VARIED = (
    "pso",
    "hpsogsa",
    "fwa",
    "lotfwa",
    "bbo",
    "lshade",
    "cmaes",
    "openes",
    "quasinewton",
    "auto",
)


def cases(names=js.ALGORITHMS, quick=TYPICAL):
    return [pytest.param(name, marks=() if name in quick else pytest.mark.full) for name in names]


def keys(count):
    return jax.random.split(KEY, count)


def bowl(x):
    """For NumPy and JAX alike."""
    return ((x - 1.5) ** 2).sum()


BOWL = js.Problem(bowl, -5, 5, dim=4)


def median(algo, problem, runs=8, **options):
    return float(np.median(js.run_many(algo, problem, keys(runs), **options).value))


def like(algo, problem=BOWL):
    return jax.eval_shape(lambda: algo.init(problem, KEY))


def same(actual, wanted):
    chex.assert_trees_all_equal_shapes_and_dtypes(actual, wanted)
    chex.assert_trees_all_close(actual, wanted, rtol=1e-3, atol=1e-3)


def twin_draws(seed=0, dtype=float):
    """Two sources of the same numbers: one for an operator, one for its transcription."""
    draw = Draw(seed_from(jnp.array([0, seed], jnp.uint32)), jax.dtypes.canonicalize_dtype(dtype))
    return draw, copy.copy(draw)


def fitness(values, violations=None):
    return Fitness(jnp.array(values, float), violations and jnp.array(violations, float))


def states(algo, problem, steps, key=KEY):
    """The state after each step, stacked, and first the one from `init`."""
    first = algo.init(problem, key, steps=steps)
    rest = jax.lax.scan(lambda state, _: (algo.step(problem, state),) * 2, first, length=steps)[1]
    return jax.tree.map(lambda a, b: np.concatenate([np.asarray(a)[None], b]), first, rest)


def steered(algo):
    """A state in mid-run, its next velocity, and the random numbers that went into that."""
    state, (draw, twin) = js.run(algo, BOWL, KEY, steps=10, pause_after=3).state, twin_draws()
    return state, algo.steer(BOWL, state, draw).v, twin


def python(code, *arguments, wait=True, **environment):
    """Run code in a fresh interpreter, and give what it printed."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    process = subprocess.Popen(command, env=os.environ | environment, **pipes)
    return finished(process) if wait else process


def finished(process):
    try:
        out, err = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == 0, err
    return out


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def run_examples(page):
    """Run a page from top to bottom, and count its examples. They check their own results."""
    names = {"__name__": __name__}
    for number, code in enumerate(examples(page), 1):
        exec(compile(code, f"{page.name}, example {number}", "exec"), names)
    assert names["js"] is js
    return number


@contextlib.contextmanager
def compilations():
    """A list that gains an entry for each program that XLA compiles."""
    seen = []

    def listen(event, seconds, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        # What earlier tests have compiled must not make the library clear its caches now.
        with mock.patch.object(memory_maps, "are_half_used", lambda: False):
            yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def identical(actual, wanted):
    chex.assert_trees_all_equal(actual, wanted, strict=True)
