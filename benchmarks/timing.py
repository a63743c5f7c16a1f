"""Timing contestants in turns, so that a machine's changing speed hits them alike."""

import platform
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxswarm.backends.workers import cores

AGENTS, DIM, STEPS, SEEDS = 30, 30, 300, 256
BOUND = 100.0
SHIFT = np.linspace(-60, 60, DIM)
CORES = cores()

# Does some runs, and returns their best values and the mean evaluations of one.
Contestant = Callable[[], tuple[Any, Any]]


def shifted_sphere(x):
    """For one point or many, in NumPy or JAX."""
    return ((x - SHIFT.astype(x.dtype)) ** 2).sum(-1)


@dataclass(frozen=True)
class Timing:
    first: float  # seconds until the first result, compilation included
    per_run: float
    evals: float
    median_value: float

    @property
    def rate(self) -> float:
        """Evaluations per second."""
        return self.evals / self.per_run


def seconds(action: Callable[[], Any]) -> float:
    started = time.perf_counter()
    jax.block_until_ready(action())
    return time.perf_counter() - started


def in_turns(contestants: dict[str, Contestant], rounds: int) -> dict[str, Timing]:
    """The median time of each over the rounds, after a first call."""
    first, outcomes, times = {}, {}, {name: [] for name in contestants}
    for name, contestant in contestants.items():
        started = time.perf_counter()
        outcomes[name] = jax.device_get(contestant())
        first[name] = time.perf_counter() - started
    for _ in range(rounds):
        for name, contestant in contestants.items():
            times[name].append(seconds(contestant))
    return {
        name: Timing(first[name], np.median(times[name]) / len(v), np.mean(evals), np.median(v))
        for name, (v, evals) in outcomes.items()
    }


def hardware() -> str:
    name, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else []:
        if line.startswith("model name"):
            name = line.partition(":")[2].strip()
    device = jax.devices()[0]
    on = "" if device.platform == "cpu" else f"{jax.device_count()} x {device.device_kind}; "
    return f"{on}{name}, {CORES} cores; JAX {jax.__version__}, Python {platform.python_version()}"
