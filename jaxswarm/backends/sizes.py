"""How many runs go into one block, and how many blocks are under way at once."""

import math
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import jax

# Coordinates in one block's populations: what fits a core's cache, or what fills an accelerator.
CPU_BLOCK, _ACCELERATOR_BLOCK = 2**13, 2**24
_FEW = 16  # runs; a block of fewer spends much of its time on starting kernels
_MOST_RUNS_UNDER_WAY, _MOST_BYTES_UNDER_WAY = 1024, 2**28
_TRIAL_BLOCK = 256
_BUNDLES = 4, 5, 3, 7, 2  # the first that fits; with 4, most round numbers of runs share a program
_USUAL_MEMORY = 8 * 2**30  # bytes, of a device that does not say


class Sized(Protocol):
    @property
    def memory(self) -> int: ...


P = TypeVar("P", bound=Sized)


def _even(fits: int, runs: int, workers: int) -> int:
    """The size that fits, shrunk so that every worker gets the same number of full blocks."""
    rounds = math.ceil(runs / (max(fits, 1) * workers))
    return math.ceil(runs / (rounds * workers))


def cpu_block(coordinates: int, runs: int, workers: int) -> int:
    fits = max(CPU_BLOCK // coordinates, min(4 * CPU_BLOCK // coordinates, _FEW))
    return _even(fits, runs, workers)


def bundle(block: int, runs: int, workers: int) -> int:
    """How many quick blocks share the cost of one call. It must add next to no padding."""
    rounds = math.ceil(runs / (block * workers))
    return next((count for count in _BUNDLES if -rounds % count <= rounds // 32), 1)


def accelerator_block(population: int, dim: int, runs: int, devices: int = 1) -> int:
    """A block that keeps a device busy. It knows nothing of the memory that `f` needs."""
    return _even(_ACCELERATOR_BLOCK // (population * max(population, dim)), runs, devices)


def memory_of(compiled: Any) -> int:
    sizes = compiled.memory_analysis()
    if sizes is None:
        return 0
    return sizes.temp_size_in_bytes + sizes.argument_size_in_bytes + sizes.output_size_in_bytes


def room_for_a_block(device: Any, results: int) -> int:
    """A quarter of a device's memory, but at most half of what the results leave while joined.

    What else is in use does not count, so that the same call always gets the same blocks.
    """
    try:
        limit = (device.memory_stats() or {}).get("bytes_limit", _USUAL_MEMORY)
    except jax.errors.JaxRuntimeError:  # a device that can only be compiled for
        limit = _USUAL_MEMORY
    return max(min(limit // 4, (limit - 2 * results) // 2), limit // 64)


def fitted(compiled: Callable[[int], P], most: int, room: int, runs: int, devices: int) -> P:
    """The program for a block of at most `most` runs that needs no more than `room`.

    A small block is compiled first, since compiling too large a one can itself run out of memory.
    """
    block = min(most, _TRIAL_BLOCK)
    program = compiled(block)
    while True:
        wanted = _even(min(most, block * room // max(program.memory, 1)), runs, devices)
        if wanted == block or (wanted < block and program.memory <= room):
            return program
        block = most = wanted
        program = compiled(block)


def blocks_under_way(runs: int, size_in_bytes: int, threads: int) -> int:
    """How many such blocks take turns. Each holds its state, and shows in an interrupted result."""
    return max(threads, min(_MOST_RUNS_UNDER_WAY // runs, _MOST_BYTES_UNDER_WAY // size_in_bytes))
