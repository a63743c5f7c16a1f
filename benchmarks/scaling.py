"""How time and memory grow with the size of the job."""

import subprocess
import sys

import jax
import pandas as pd

import jaxswarm as js
from benchmarks import peers
from benchmarks.timing import STEPS, in_turns

_BASE = {"population": 100, "dim": 30, "seeds": 4, "steps": 20}
_ALGOS = {
    "PSO": js.PSO,
    "GSA": js.GSA,
    "PSOGSA, sign": lambda population: js.PSOGSA(population=population, force="sign"),
    "FWA": lambda population: js.FWA(population=population // 10, sparks=population, least_share=0),
}


def _job(make, population, dim, seeds, steps):
    """A contestant, and the bytes that XLA sets aside for it."""
    algo, problem, keys = make(population=population), js.problems.sphere(dim), peers.keys(seeds)
    run = jax.vmap(lambda key: js.run(algo, problem, key, steps=steps).value)
    compiled = jax.jit(run).lower(keys).compile()
    return (lambda: (compiled(keys), 1)), compiled.memory_analysis().temp_size_in_bytes


def growth(rounds: int) -> pd.DataFrame:
    """Time / memory at ten times one size, relative to 100 agents, 30-D, 4 seeds and 20 steps."""
    rows = []
    for name, make in _ALGOS.items():
        jobs = {"base": _job(make, **_BASE)}
        jobs |= {size: _job(make, **_BASE | {size: 10 * base}) for size, base in _BASE.items()}
        timings = in_turns({size: job[0] for size, job in jobs.items()}, rounds)
        time = {size: t.per_run * (10 if size == "seeds" else 1) for size, t in timings.items()}
        rows.append(
            {"algorithm": name}
            | {
                s: f"{time[s] / time['base']:.1f} / {jobs[s][1] / jobs['base'][1]:.1f}"
                for s in _BASE
            }
        )
    return pd.DataFrame(rows)


_MEASURED = """
import time, jax, jaxswarm as js
key, started = jax.random.key(0), time.perf_counter()
result = jax.block_until_ready({call})
peak = next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1]
print(time.perf_counter() - started, int(peak) / 1024)
print(sum(leaf.nbytes for leaf in jax.tree.leaves(result)) / 2**20)
"""
_MANY = "js.run_many(js.PSO(), js.problems.sphere(30), jax.random.split(key, {}), steps=10{})"
_CALLS = {
    "GSA, 32,768 agents, 64 dimensions, 1 step": (
        "js.run(js.GSA(population=32768), js.problems.sphere(64), key, steps=1)"
    ),
    "PSO, 16 seeds": _MANY.format(16, ""),
    "PSO, 100,000 seeds": _MANY.format(100_000, ""),
    "PSO, 100,000 seeds, no states": _MANY.format(100_000, ", keep_state=False"),
}


def memory(rounds: int) -> pd.DataFrame:
    """Peak resident memory of a whole fresh process, on Linux."""
    rows = []
    for name, call in _CALLS.items() if sys.platform == "linux" else ():
        printed = subprocess.check_output([sys.executable, "-c", _MEASURED.format(call=call)])
        rows.append((name, *(round(float(number), 1) for number in printed.split())))
    return pd.DataFrame(rows, columns=["job", "seconds", "peak, MiB", "results, MiB"])


def throughput(rounds: int) -> pd.DataFrame:
    """Million evaluations per second, against the number of seeds and of agents."""
    rows = []

    def measure(axis, size, contestants):
        for name, timing in in_turns(contestants, rounds).items():
            rows.append((axis, size, name, float(f"{timing.rate / 1e6:.3g}")))

    for seeds in (1, 8, 64, 512, 2048):
        contestants = {
            "PSO, run_many": peers.ours_many(js.PSO(), seeds=seeds, steps=STEPS),
            "PSO, jit(vmap(run))": peers.ours_vmapped(js.PSO(), seeds=seeds, jit=True, steps=STEPS),
            "evosax PSO, jit(vmap)": peers.evosax(seeds),
        }
        measure("seeds", seeds, contestants)
    for size in (32, 256, 2048, 8192):
        steps = {js.PSO: 2**19 // size, js.GSA: max(2**23 // size**2, 2)}
        runs = {
            c.__name__: peers.ours_many(c(population=size), seeds=2, steps=n)
            for c, n in steps.items()
        }
        measure("agents", size, runs)
    return pd.DataFrame(rows, columns=["against", "size", "contestant", "million evals per s"])


def plot(table: pd.DataFrame, title: str, path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((9, 3.6), layout="constrained")
    figure.suptitle(title, fontsize=10)
    for axes, (axis, lines) in zip(
        figure.subplots(1, 2), table.groupby("against", sort=False), strict=True
    ):
        for name, line in lines.groupby("contestant", sort=False):
            axes.plot(line["size"], line["million evals per s"], "o-", label=name)
        axes.set(xlabel=axis, ylabel="million evaluations per second", xscale="log")
        axes.set(yscale="log") if axis == "agents" else axes.set_ylim(bottom=0)
        axes.grid(alpha=0.2)
        axes.legend()
    figure.savefig(path, dpi=100)
