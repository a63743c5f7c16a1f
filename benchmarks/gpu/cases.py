"""The programs that are counted: 256 seeds of 30 agents in 30 dimensions, unless they say not."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxswarm as js
from benchmarks.gpu import counting, h100
from jaxswarm.backends.devices import mesh_of
from jaxswarm.bench import evosax
from jaxswarm.drivers.block_programs import Block, Layout, lowered, programs_for
from jaxswarm.drivers.plan import planned

_OWN_POPULATION = (
    "fwa",
    "efwa",
    "dynfwa",
    "lotfwa",
    "quasinewton",
    "auto",
)  # not a count of evaluations
_RULES = {"max_evals": 10**6, "target": 0.0, "patience": 50}


class Counts(NamedTuple):
    """For each round of evaluation, in the dearest stage; the memory is the whole program's."""

    launches: float
    waits: float
    megabytes: float
    memory: float  # MiB
    collectives: float = 0


def _problem(dim: int = 30, **options: Any) -> js.Problem:
    return js.Problem(lambda x: jnp.sum(jnp.cbrt(x - 1.5) ** 2), -5, 5, dim=dim, **options)


def _sphere(x: Any) -> Any:
    return x @ x - 30


def _counts(program: h100.Compiled, rounds: list[int]) -> Counts:
    loops = counting.main_loops(program)
    costs = [loop.times(1 / count) for loop, count in zip(loops, rounds, strict=True)]
    launches, waits, traffic, collectives = map(max, zip(*costs, strict=True))
    return Counts(launches, waits, traffic / 1e6, program.memory / 2**20, collectives)


def _of(run: Callable[[Any], Any], seeds: int | None = 256) -> Counts:
    traced = jax.jit(run if seeds is None else jax.vmap(run)).trace(
        h100.keys(*[seeds] * bool(seeds))
    )
    return _counts(h100.compiled(traced.lower()), counting.rounds(traced.jaxpr.jaxpr))


def _ours(
    algo: js.Algorithm, dim: int = 30, seeds: int | None = 256, **rules: Any
) -> Callable[[], Counts]:
    return lambda: _of(lambda key: js.run(algo, _problem(dim), key, **rules), seeds)


def _ours_on(algo: js.Algorithm, dim: int = 30, **options: Any) -> Callable[[], Counts]:
    return lambda: _of(lambda key: js.run(algo, _problem(dim, **options), key))


def _batch(problem: js.Problem, runs: int, devices: int) -> tuple[Any, ...]:
    """What `run_many` compiles its programs from."""
    keys, found = np.zeros((runs, 2), np.uint32), h100.devices(devices)
    layout = Layout(runs, 1, mesh_of(found), found[0])
    return (
        planned(js.PSO(), problem, keys[0], **_RULES),
        {".opening.words": keys},
        frozenset(),
        layout,
    )


def _on_eight_devices() -> Counts:
    plan, rows, common, layout = _batch(_problem(), 8 * 256, 8)
    row = {name: leaf[0] for name, leaf in rows.items()}
    return _counts(h100.compiled(lowered(plan, row, common, layout, Block(256)).go_on), [16])


def _many_networks() -> Counts:
    """Only its memory counts: that of a block, on a device that is taken to have 8 GiB."""
    random = np.random.default_rng(0)
    problem = js.problems.classifier(
        random.normal(size=(1000, 4)), random.integers(3, size=1000), 8
    )
    programs = programs_for(*_batch(problem, 100_000, 1), None, keep_state=False)
    return Counts(0, 0, 0, programs.memory / 2**20)


CASES = {
    **{
        f"evosax {name}": lambda name=name: _of(evosax.run_of(name, _problem(), 30, 300))
        for name in evosax.NAMES
    },
    **{
        name: _ours(cls() if name in _OWN_POPULATION else cls(population=30))
        for name, cls in js.ALGORITHMS.items()
    },
    "pso, every stopping rule": _ours(js.PSO(), **_RULES),
    "auto, every stopping rule": _ours(js.Auto(), **_RULES),
    "auto, 10 integers": _ours_on(js.Auto(), 10, integer=True),
    "pso, an equality": _ours_on(js.PSO(), equalities=_sphere),
    "quasinewton, a constraint": _ours_on(js.QuasiNewton(), constraints=_sphere),
    "auto, 8 seeds, 1,000 dimensions": _ours(js.Auto(), 1000, 8),
    "psogsa, sign force": _ours(js.PSOGSA(force="sign")),
    "gsa, one seed, 1,024 x 128": _ours(js.GSA(population=1024), 128, None),
    "gsa, one seed, 32,768 x 64": _ours(js.GSA(population=32768), 64, None),
    "sign force, one seed, 8,192 x 64": _ours(js.PSOGSA(population=8192, force="sign"), 64, None),
    "fdrpso, one seed, 8,192 x 64": _ours(js.FDRPSO(population=8192), 64, None),
    "run_many, pso, 8 devices": _on_eight_devices,
    "run_many, 100,000 networks": _many_networks,
}


def counted(name: str) -> Counts:
    jax.clear_caches()
    return Counts(*(round(float(count), 3) for count in CASES[name]()))
