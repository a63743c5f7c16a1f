"""Many runs at once, in the way that suits the machine."""

import functools
import math
import threading
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from jaxswarm.backends import lanes
from jaxswarm.backends.compiler import Options, cpu_options
from jaxswarm.backends.workers import aligned_empty, cores, on_threads, placed
from jaxswarm.core import host
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.limits import whole
from jaxswarm.core.problem import Function, Problem
from jaxswarm.core.pytree import Node, PyTree, is_traced, static, take
from jaxswarm.core.random import key_words
from jaxswarm.core.result import Result
from jaxswarm.drivers.progress import new_bar, show
from jaxswarm.drivers.single import Plan, solve

# Coordinates in one block's populations: what fits a core's cache, or what fills an accelerator.
_CPU_BLOCK, _ACCELERATOR_BLOCK = 2**13, 2**24


class _Job(Node):
    """What all the runs share."""

    plan: Plan
    keep_state: bool = static()
    block: int = static(default=1)
    mesh: Mesh | None = static(default=None)


# What differs by run: key words, the swept coefficients by leaf number, and `args` if swept.
_Each = tuple[Any, dict[int, Any], PyTree]


def run_many(
    algo: Algorithm,
    problem: Problem | Function,
    keys: Array,
    *,
    args: PyTree = None,
    keep_state: bool = True,
    block: int | None = None,
    devices: Sequence[Any] | None = None,
    progress: bool = False,
    **options: Any,
) -> Result:
    """What `jax.vmap` of `run` over `keys` gives, only faster and in less memory.

    On a CPU the runs go in blocks that fit the cache, on every core. With several devices, in
    this process or across `jax.distributed`, each takes a share, and each process gets it all.

    Args:
        algo: A coefficient may be an array with one value for each key, which sweeps it.
        problem: As for `run`.
        keys: One key for each run, such as `jax.random.split(key, 256)`.
        args: Replaces the problem's `args`, with one row for each key.
        keep_state: False leaves out `result.state`, which is most of a result's size.
        block: How many runs a core or device does together. The default is usually best.
        devices: Where to run; all devices by default.
        progress: Show a progress bar.
        **options: Any other argument of `run`.

    Example:
        >>> import jaxswarm as js
        >>> keys = jax.random.split(jax.random.key(0), 20)
        >>> sweep = js.PSO(inertia=jnp.linspace(0.3, 0.9, 20))
        >>> js.run_many(sweep, js.problems.sphere(5), keys, steps=50).value.shape
        (20,)
    """
    words = key_words(keys, "keys")
    if words.ndim != 2 or not len(words):
        raise ValueError("keys must be a vector of keys, such as jax.random.split(key, 256)")
    leaves = jax.tree.leaves(algo)
    each = (words, {n: leaf for n, leaf in enumerate(leaves) if np.ndim(leaf)}, args)
    for name, swept in (("a swept coefficient", each[1]), ("args", args)):
        if any(np.shape(leaf)[:1] != (len(words),) for leaf in jax.tree.leaves(swept)):
            raise ValueError(f"{name} needs a first axis of {len(words)}, one entry for each key")
    algo = jax.tree.map(lambda leaf: leaf[0] if np.ndim(leaf) else leaf, algo)
    plan = Plan.checked(algo, problem, take(words, 0), **options)
    if args is not None:
        plan = plan.replace(problem=plan.problem.replace(args=take(args, 0)))

    devices = list(jax.devices() if devices is None else devices)
    if not devices:
        raise ValueError("devices must name at least one device")
    job, runs, on_cpu = _Job(plan, keep_state), len(words), devices[0].platform == "cpu"
    block = None if block is None else min(whole("block", block), runs)
    program = _own_program(job, each)
    if program is None:
        block = runs if progress else block or _block_size(plan, runs, on_cpu, 1)
        job = job.replace(plan=plan.replace(progress=progress), block=block)
        return host.call(plan.problem, _map_blocks, job, each)

    threads = cores() if on_cpu and len(devices) == 1 else 1
    workers = threads * len(devices)
    enough = runs >= 0.75 * lanes.WIDTH * workers
    if block is None and enough and plan.may_use_lanes and lanes.suits(program):
        block = lanes.WIDTH
    mesh = None if devices == jax.devices()[:1] else Mesh(np.array(devices), ("runs",))
    job = job.replace(block=block or _block_size(plan, runs, on_cpu, workers), mesh=mesh)
    small = on_cpu and plan.coordinates <= _CPU_BLOCK
    tuning = cpu_options(program, alone=mesh is None and runs > job.block) if small else ()
    return _in_rounds(_jitted_round(tuning), job, each, threads, progress)


def _own_program(job: _Job, each: _Each) -> Any:
    """One run's jaxpr; None if the runs must be part of the caller's program, with no threads."""
    staging = is_traced(jax.jit(jnp.negative)(0))  # under jit, even constants become tracers
    if staging or job.plan.problem.host or job.plan.problem.devices or is_traced((job, each)):
        return None
    program = jax.make_jaxpr(_run_one)(job, take(jax.tree.map(np.asarray, each), 0))
    return None if is_traced(program.consts) else program


def _block_size(plan: Plan, runs: int, on_cpu: bool, workers: int) -> int:
    """The size that fits, shrunk so that every worker gets the same number of full blocks."""
    size, dim = plan.algo.size(plan.problem.dim), plan.problem.dim
    if not on_cpu:
        fits = _ACCELERATOR_BLOCK // (size * max(size, dim))
    else:
        fits = 1 if plan.algo._branches else _CPU_BLOCK // (size * dim)
    rounds = math.ceil(runs / (max(fits, 1) * workers))
    return math.ceil(runs / (rounds * workers))


def _run_one(job: _Job, each: _Each) -> Result:
    words, coefficients, args = each
    leaves, structure = jax.tree.flatten(job.plan.algo)
    for n, value in coefficients.items():
        leaves[n] = value.astype(leaves[n].dtype)
    algo = jax.tree.unflatten(structure, leaves)
    problem = job.plan.problem if args is None else job.plan.problem.replace(args=args)
    result = solve(job.plan.replace(algo=algo, problem=problem, words=words))
    return result if job.keep_state else result.replace(state=None)


@jax.jit
def _map_blocks(job: _Job, each: _Each) -> Result:
    return lax.map(functools.partial(_run_one, job), each, batch_size=job.block)


def _run_round(job: _Job, each: _Each) -> Result:
    """One block on each device."""

    def run_block(job: _Job, each: _Each) -> Result:
        if job.block == 1:  # without vmap, a branch not taken is not run
            return jax.tree.map(lambda leaf: leaf[None], _run_one(job, take(each, 0)))
        return jax.vmap(_run_one, (None, 0))(job, each)

    if job.mesh is None:
        return run_block(job, each)
    return jax.shard_map(
        lambda job, each: lax.all_gather(run_block(job, each), "runs", tiled=True),
        mesh=job.mesh,
        in_specs=(PartitionSpec(), PartitionSpec("runs")),
        out_specs=PartitionSpec(),
        check_vma=False,
    )(job, each)


@functools.cache
def _jitted_round(tuning: Options) -> Any:
    return jax.jit(_run_round, compiler_options=dict(tuning) or None)


def _in_rounds(jitted: Any, job: _Job, each: _Each, threads: int, progress: bool) -> Result:
    each = jax.tree.map(np.asarray, each)
    runs, per_round = len(each[0]), job.block * (1 if job.mesh is None else job.mesh.size)
    sign, x64 = job.plan.problem._sign, jax.config.jax_enable_x64  # type: ignore[attr-defined]
    job = jax.device_put(job) if job.mesh is None else placed(job, job.mesh)

    def inputs(first: int) -> _Each:
        rows = np.minimum(np.arange(first, first + per_round), runs - 1)  # repeat the last run
        return placed(jax.tree.map(lambda leaf: leaf[rows], each), job.mesh, "runs")

    compiled = jitted.lower(job, inputs(0)).compile()
    shapes, structure = jax.tree.flatten(compiled.out_info)
    columns = [aligned_empty((runs, *shape.shape[1:]), shape.dtype) for shape in shapes]
    bar, lock, best = new_bar(runs, "runs") if progress else None, threading.Lock(), math.inf

    def run_round(first: int) -> None:
        nonlocal best
        with jax.enable_x64(x64):  # the caller's mode may be local to its thread
            result = compiled(job, inputs(first))
        count = min(per_round, runs - first)
        for column, leaf in zip(columns, jax.tree.leaves(result), strict=True):
            column[first : first + count] = np.asarray(leaf)[:count]
        if bar is not None:
            values = np.where(np.asarray(result.violation), np.inf, sign * np.asarray(result.value))
            with lock:
                best = min(best, values.min())
                show(bar, bar.n + count, sign * best)

    try:
        on_threads(run_round, range(0, runs, per_round), threads)
    finally:
        if bar is not None:
            bar.close()
    return jax.tree.unflatten(structure, jax.device_put(columns, may_alias=True))
