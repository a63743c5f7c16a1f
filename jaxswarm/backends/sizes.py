"""How many runs go into one block, and how many blocks are under way at once."""

import math

from jaxswarm.core.algorithm import Algorithm

# Coordinates in one block's populations: what fits a core's cache, or what fills an accelerator.
CPU_BLOCK, _ACCELERATOR_BLOCK = 2**13, 2**24
_MOST_RUNS_UNDER_WAY, _MOST_BYTES_UNDER_WAY = 1024, 2**28


def block_size(algo: Algorithm, dim: int, runs: int, on_cpu: bool, workers: int = 1) -> int:
    """The size that fits, shrunk so that every worker gets the same number of full blocks."""
    size = algo.size(dim)
    if not on_cpu:
        fits = _ACCELERATOR_BLOCK // (size * max(size, dim))
    else:
        fits = 1 if algo.DIVERGES else CPU_BLOCK // (size * dim)
    rounds = math.ceil(runs / (max(fits, 1) * workers))
    return math.ceil(runs / (rounds * workers))


def blocks_under_way(runs: int, size_in_bytes: int, threads: int) -> int:
    """How many such blocks take turns. Each holds its state, and shows in an interrupted result."""
    return max(threads, min(_MOST_RUNS_UNDER_WAY // runs, _MOST_BYTES_UNDER_WAY // size_in_bytes))
