"""Speed beside the peers. Each section gives a table; a ratio above 1 favours jaxswarm."""

import contextlib
import io
import itertools
import statistics
import sys

import jax
import jax.numpy as jnp
import pandas as pd

import jaxswarm as js
from benchmarks import objectives, peers
from benchmarks.numpy_psfw import psfw
from benchmarks.timing import AGENTS, BOUND, DIM, SEEDS, STEPS, in_turns, seconds
from jaxswarm.bench import evosax
from jaxswarm.core.random import Draw
from jaxswarm.operators import distances, gravity


def _available(**makers):
    """The contestants whose libraries are installed."""
    made = {}
    for name, make in makers.items():
        try:
            made[name] = make()
        except (ImportError, FileNotFoundError) as error:
            print(f"left out {name}: {error}", file=sys.stderr)
    return made


def _race(task, algo, rivals, rounds, **options) -> list[dict]:
    ours = {
        "vmap(run)": peers.ours_vmapped(algo, **options),
        "run_many": peers.ours_many(algo, **options),
    }
    timings = in_turns(ours | rivals, rounds)
    return [
        {"task": task, "contestant": name, "first result, s": round(timing.first, 2)}
        | {"ms per run": float(f"{1e3 * timing.per_run:.3g}"), "median value": timing.median_value}
        | {f"{way} is faster by": float(f"{timings[way].rate / timing.rate:.3g}") for way in ours}
        for name, timing in timings.items()
    ]


def headline(rounds: int) -> pd.DataFrame:
    """256 seeds (fewer for unbatched peers), 30 agents, 30-D, 9,030 evaluations, float32."""
    rows = _race(
        "PSO",
        js.PSO(),
        _available(evosax=peers.evosax, pyswarms=peers.pyswarms, C=peers.c_loop),
        3 * rounds,
        steps=STEPS,
    )
    rastrigin, pygmo = js.problems.rastrigin(DIM), _available(pygmo=peers.pygmo_rastrigin)
    rows += _race("PSO, Rastrigin", js.PSO(), pygmo, rounds, problem=rastrigin, steps=STEPS)
    gsa = _available(
        NiaPy=lambda: peers.niapy("GravitationalSearchAlgorithm", population_size=AGENTS)
    )
    rows += _race("GSA", js.GSA.paper(population=AGENTS), gsa, rounds, steps=STEPS)
    fwa = _available(NiaPy=lambda: peers.niapy("FireworksAlgorithm"))
    rows += _race("FWA", js.FWA.paper(), fwa, rounds, max_evals=peers.EVALS)
    sphere = js.problems.sphere(DIM)

    def in_numpy():
        value, evals = psfw(lambda x: (x * x).sum(1), BOUND, DIM, 1000, 0)
        return [value], evals

    rows += _race(
        "PS-FW, 1000 steps, 8 seeds",
        js.PSFW.paper(),
        {"NumPy": in_numpy},
        rounds,
        problem=sphere,
        seeds=8,
        steps=1000,
    )
    return pd.DataFrame(rows)


def beside_evosax(rounds: int) -> pd.DataFrame:
    """30 agents and 300 steps: 256 seeds of the sphere, and 64 of the other objectives."""
    rows = []
    for task, problem in ({"sphere": peers.PROBLEM} | objectives.problems()).items():
        for name in evosax.NAMES:
            algo, seeds = js.ALGORITHMS[name](population=AGENTS), SEEDS if task == "sphere" else 64
            contestants = {
                "ours": peers.ours_many(algo, problem, seeds, steps=STEPS),
                "theirs": peers.evosax(seeds, name, problem),
            }
            ours, theirs = in_turns(contestants, rounds).values()
            rows.append(
                (
                    task,
                    name,
                    round(ours.rate / theirs.rate, 2),
                    ours.median_value,
                    theirs.median_value,
                )
            )
    columns = ["objective", "algorithm", "run_many is faster by", "our median", "their median"]
    return pd.DataFrame(rows, columns=columns)


def one_seed(rounds: int) -> pd.DataFrame:
    """One run of PSO for 300 steps, beside evosax's under `jit`."""
    key, algo = jax.random.key(0), js.PSO()

    def ours(key):
        return js.run(algo, peers.PROBLEM, key, steps=STEPS).value

    ways = {"js.run": ours, "jit(js.run)": jax.jit(ours), "evosax": jax.jit(peers.evosax_run())}
    timings = in_turns(
        {name: lambda run=run: ([run(key)], 1) for name, run in ways.items()}, 50 * rounds
    )
    rows = [
        (name, 1e3 * t.per_run, timings["evosax"].per_run / t.per_run)
        for name, t in timings.items()
    ]
    return pd.DataFrame(rows, columns=["way", "ms", "faster than evosax by"])


def equality_cost(rounds: int) -> pd.DataFrame:
    """Nanoseconds for an evaluation of a sphere with two constraints: 32 seeds, by `run_many`."""

    def limits(x):
        return jax.numpy.stack([x @ x - 10, x[0] - x[1]])

    rows = []
    for dim, algo in itertools.product((10, 30), (js.PSO(), js.LSHADE(), js.CMAES())):
        free = js.Problem(lambda x: ((x - 1.5) ** 2).sum(), -5, 5, dim=dim)
        runs = {
            role: peers.ours_many(algo, free.replace(**{role: limits}), 32, max_evals=3000 * dim)
            for role in ("constraints", "equalities")
        }
        plain, relaxed = (1e9 / timing.rate for timing in in_turns(runs, rounds).values())
        rows.append((type(algo).__name__, dim, plain, relaxed, relaxed / plain))
    columns = ["algorithm", "dimensions", "as inequalities", "as equalities", "ratio"]
    return pd.DataFrame(rows, columns=columns)


_RIVALS = {
    "pso": (peers.niapy, "ParticleSwarmAlgorithm"),
    "gsa": (peers.niapy, "GravitationalSearchAlgorithm"),
    "fwa": (peers.niapy, "FireworksAlgorithm"),
    "efwa": (peers.niapy, "EnhancedFireworksAlgorithm"),
    "dynfwa": (peers.niapy, "DynamicFireworksAlgorithm"),
    "clpso": (peers.niapy, "ComprehensiveLearningParticleSwarmOptimizer"),
    "de": (peers.niapy, "DifferentialEvolution"),
    "aiwpso": (peers.mealpy, "PSO", "AIW_PSO"),
    "bbo": (peers.mealpy, "BBO", "OriginalBBO"),
    "lshade": (peers.mealpy, "SHADE", "L_SHADE"),
    "cmaes": (peers.mealpy, "ES", "Simple_CMA_ES"),
}


def algorithms(rounds: int) -> pd.DataFrame:
    """Defaults, by `run_many`: 256 seeds of 9,030 evaluations (PS-FW: 32 seeds of 300 steps)."""
    rows = []
    for name, cls in js.ALGORITHMS.items():
        budget = {"steps": STEPS} if name == "psfw" else {"max_evals": peers.EVALS}
        contestants = {
            "ours": peers.ours_many(cls(), seeds=32 if name == "psfw" else SEEDS, **budget)
        }
        if name in _RIVALS:
            make, *which = _RIVALS[name]
            contestants |= _available(**{make.__name__: lambda m=make, w=which: m(*w, evals=3000)})
        ours, *rivals = (timings := in_turns(contestants, min(rounds, 2))).values()
        rows.append(
            {"algorithm": name, "million evals per s": float(f"{ours.rate / 1e6:.3g}")}
            | {"peer": [*timings][-1] if rivals else ""}
            | {"faster by": round(ours.rate / rivals[0].rate) if rivals else ""}
        )
    return pd.DataFrame(rows)


def _from_cold(action) -> float:
    jax.clear_caches()
    return seconds(action)


def compilation(rounds: int) -> pd.DataFrame:
    """Seconds to trace and compile for 256 seeds; evosax's PSO is timed in between."""
    batch, rows = peers.keys(), []

    def vmapped(run) -> float:
        return _from_cold(lambda: jax.jit(jax.vmap(run)).lower(batch).compile() and None)

    def both_ways(algo) -> tuple[float, float]:
        many = _from_cold(peers.ours_many(algo, steps=STEPS, pause_after=0))
        return many, vmapped(lambda key: js.run(algo, peers.PROBLEM, key, steps=STEPS))

    vmapped(peers.evosax_run())  # the first use loads the compiler
    theirs = []
    for n, (name, cls) in enumerate(js.ALGORITHMS.items()):
        if n % 4 == 0:
            theirs.append(vmapped(peers.evosax_run()))
        rows.append((name, *both_ways(cls())))
    table = pd.DataFrame(rows, columns=["algorithm", "run_many", "vmap(run)"])
    table["evosax PSO"] = statistics.median(theirs)
    for way in ("run_many", "vmap(run)"):
        table[f"{way}, share of evosax"] = table[way] / table["evosax PSO"]
    return table.round(2)


@jax.jit
def _gravity(x, mass, seed):
    return gravity.acceleration(Draw(seed, x.dtype), x, mass)


@jax.jit
def _bare_products(x):
    return distances.product(distances.product(x, x.T), x)


def gravity_cost(rounds: int) -> pd.DataFrame:
    """One gravity evaluation in 128 dimensions, beside its two bare matrix products."""
    rows = []
    for size in (256, 512, 1024, 2048, 4096):
        x = jax.random.normal(jax.random.key(0), (size, 128))
        mass, seed, calls = (
            jnp.full(size, 1 / size),
            jnp.ones(2, "uint32"),
            max(2**22 // size**2, 1),
        )

        def repeated(function, *inputs, calls=calls):
            return lambda: ([function(*inputs).block_until_ready().size for _ in range(calls)], 1)

        contestants = {
            "ours": repeated(_gravity, x, mass, seed),
            "bare": repeated(_bare_products, x),
        }
        ours, bare = (1e3 * timing.per_run for timing in in_turns(contestants, 5 * rounds).values())
        rows.append((size, round(ours, 2), round(bare, 2), round(ours / bare, 2)))
    return pd.DataFrame(rows, columns=["N", "gravity, ms", "products, ms", "times as long"])


def progress_cost(rounds: int) -> pd.DataFrame:
    """PSO under `vmap`, 256 seeds, 3,000 steps, with and without the bar."""
    contestants = {
        on: peers.ours_vmapped(js.PSO(), steps=3000, progress=on) for on in (False, True)
    }
    with contextlib.redirect_stderr(io.StringIO()):
        off, on = (SEEDS * timing.per_run for timing in in_turns(contestants, 2 * rounds).values())
    return pd.DataFrame([(off, on, on / off)], columns=["without, s", "with, s", "times as long"])
