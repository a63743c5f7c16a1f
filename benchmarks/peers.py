"""The contestants of the speed benchmarks. All minimize the shifted sphere unless they say not."""

import ctypes
import itertools
import subprocess
import tempfile
from pathlib import Path

import jax
import numpy as np

import jaxswarm as js
from benchmarks.solvers import import_pyswarms
from benchmarks.timing import (
    AGENTS,
    BOUND,
    CORES,
    DIM,
    SEEDS,
    SHIFT,
    STEPS,
    Contestant,
    shifted_sphere,
)
from jaxswarm.bench.evosax import run_of

EVALS = AGENTS * (STEPS + 1)
PROBLEM = js.Problem(shifted_sphere, -BOUND, BOUND, dim=DIM)


def keys(seeds: int = SEEDS) -> jax.Array:
    return jax.random.split(jax.random.key(0), seeds)


def ours_vmapped(algo, problem=PROBLEM, seeds: int = SEEDS, jit=False, **budget) -> Contestant:
    batch = keys(seeds)
    run = jax.vmap(lambda key: js.run(algo, problem, key, **budget))
    run = jax.jit(run) if jit else run
    return lambda: _outcome(run(batch))


def ours_many(algo, problem=PROBLEM, seeds: int = SEEDS, **budget) -> Contestant:
    batch = keys(seeds)
    return lambda: _outcome(js.run_many(algo, problem, batch, **budget))


def _outcome(result: js.Result):
    return result.value, result.evals


def evosax_run(name: str = "pso", problem=PROBLEM, steps: int = STEPS):
    """One run of one of evosax's algorithms, as a function of a key."""
    return run_of(name, problem, AGENTS, steps)


def evosax(
    seeds: int = SEEDS, name: str = "pso", problem=PROBLEM, steps: int = STEPS
) -> Contestant:
    batch, run = keys(seeds), jax.jit(jax.vmap(evosax_run(name, problem, steps)))
    return lambda: (run(batch), AGENTS * (steps + 1))


def pyswarms(seeds: int = 8) -> Contestant:
    swarm = import_pyswarms().single.GlobalBestPSO
    box, speed = (np.full(DIM, -BOUND), np.full(DIM, BOUND)), (-0.4 * BOUND, 0.4 * BOUND)
    constricted = {"c1": 1.49618, "c2": 1.49618, "w": 0.7298}

    def run(seed: int) -> float:
        np.random.seed(seed)  # noqa: NPY002 (it has no other way to be seeded)
        pso = swarm(AGENTS, DIM, constricted, box, velocity_clamp=speed, bh_strategy="nearest")
        return pso.optimize(shifted_sphere, STEPS + 1, verbose=False)[0]

    return lambda: ([run(seed) for seed in range(seeds)], EVALS)


def niapy(name: str, evals: int = EVALS, **settings) -> Contestant:
    from niapy.algorithms import basic, modified
    from niapy.problems import Problem
    from niapy.task import Task

    class Sphere(Problem):
        def _evaluate(self, x):
            offset = x - SHIFT
            return offset @ offset

    def run():
        algo = (getattr(basic, name, None) or getattr(modified, name))(seed=0, **settings)
        task = Task(Sphere(DIM, -BOUND, BOUND), max_evals=evals)
        return [algo.run(task)[1]], task.evals

    return run


def mealpy(module: str, name: str, evals: int = EVALS) -> Contestant:
    import mealpy

    def run():
        calls = itertools.count()

        def objective(x):
            next(calls)
            offset = x - SHIFT
            return offset @ offset

        box = mealpy.FloatVar(lb=[-BOUND] * DIM, ub=[BOUND] * DIM)
        problem = {"obj_func": objective, "bounds": box, "minmax": "min", "log_to": None}
        model = getattr(getattr(mealpy, module), name)(epoch=evals // AGENTS, pop_size=AGENTS)
        return [model.solve(problem, seed=0).target.fitness], next(calls)

    return run


def pygmo_rastrigin(seeds: int = 64) -> Contestant:
    """Its C++ PSO on its C++ Rastrigin, with one thread for each core."""
    import pygmo

    def run():
        values = []
        for first in range(0, seeds, CORES):
            islands = [
                pygmo.island(
                    udi=pygmo.thread_island(),
                    algo=pygmo.pso_gen(gen=STEPS, neighb_type=1, max_vel=0.2, seed=seed),
                    prob=pygmo.rastrigin(DIM),
                    size=AGENTS,
                    seed=seed,
                )
                for seed in range(first, first + CORES)
            ]
            for island in islands:
                island.evolve()
            for island in islands:
                island.wait_check()
                values.append(island.get_population().champion_f[0])
        return values, EVALS

    return run


def c_loop(seeds: int = SEEDS) -> Contestant:
    with tempfile.TemporaryDirectory() as folder:
        flags = (
            f"-O3 -march=native -ffast-math -fopenmp -fPIC -DN={AGENTS} -DD={DIM} -DSTEPS={STEPS}"
        )
        source = Path(__file__).with_name("pso.c")
        subprocess.run(["cc", *flags.split(), "-c", source, "-o", "pso.o"], check=True, cwd=folder)
        # Linked without -ffast-math, which would change the whole process's rounding.
        subprocess.run(
            ["cc", "-fopenmp", "-shared", "pso.o", "-o", "pso.so"], check=True, cwd=folder
        )
        library = ctypes.CDLL(f"{folder}/pso.so")
    shift, best = SHIFT.astype(np.float32), np.empty(seeds, np.float32)

    def run():
        library.pso(seeds, ctypes.c_float(BOUND), shift.ctypes, best.ctypes)
        return best, EVALS

    return run
