"""Timing a device against the number of seeds and the size of the swarm."""

import functools
import importlib.util
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxswarm.algorithms import ALGORITHMS
from jaxswarm.bench import evosax
from jaxswarm.core.problem import Problem
from jaxswarm.drivers.many import run_many

AGENTS, DIM, STEPS = 30, 30, 300
_SHIFT = np.linspace(-60, 60, DIM, dtype=np.float32)
_LONGEST = 1.0  # seconds for a call, after which no larger size is tried


class Speed(NamedTuple):
    against: str
    size: int
    algorithm: str
    library: str
    rate: float  # evaluations a second


def _contestants(name: str, seeds: int, agents: int, device: Any) -> dict[str, Callable[[], Any]]:
    """Each does its runs, and gives their evaluations."""
    problem = Problem(lambda x: ((x - _SHIFT) ** 2).sum(), np.float32(-100), 100, dim=DIM)
    keys = jax.device_put(jax.random.split(jax.random.key(0), seeds), device)
    options: Any = {"steps": STEPS, "keep_state": False, "devices": [device]}
    ours = functools.partial(
        run_many, ALGORITHMS[name](population=agents), problem, keys, **options
    )
    contestants = {"jaxswarm": lambda: np.asarray(ours().evals).sum()}
    if name in evosax.NAMES and importlib.util.find_spec("evosax"):
        theirs = jax.jit(jax.vmap(evosax.run_of(name, problem, agents, STEPS)))
        contestants["evosax"] = lambda: len(np.asarray(theirs(keys))) * agents * (STEPS + 1)
    return contestants


def speeds(
    against: str, sizes: Sequence[int], name: str, device: Any, rounds: int
) -> Iterator[Speed]:
    """The libraries take turns after a first call, which compiles. A slow one drops out."""
    slow: set[str] = set()
    for size in sizes:
        seeds, agents = (size, AGENTS) if against == "seeds" else (1, size)
        calls = {
            k: call
            for k, call in _contestants(name, seeds, agents, device).items()
            if k not in slow
        }
        evals = {library: call() for library, call in calls.items()}
        turns = [
            {library: _seconds(call) for library, call in calls.items()} for _ in range(rounds)
        ]
        for library in calls:
            seconds = statistics.median(turn[library] for turn in turns)
            yield Speed(against, size, name, library, float(evals[library] / seconds))
            if seconds > _LONGEST:
                slow.add(library)


def _seconds(call: Callable[[], Any]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began
