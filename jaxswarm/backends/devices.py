"""Putting rows of runs on devices, and fetching them from other processes."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxswarm.core.pytree import PyTree, from_raw, raw

WHOLE, BY_RUN = PartitionSpec(), PartitionSpec("runs")


def mesh_of(devices: Sequence[Any]) -> Mesh | None:
    """None where there is no other device to confuse it with."""
    alone = list(devices) == jax.devices() and len(devices) == 1
    return None if alone else Mesh(np.array(devices), ("runs",))


def sharding_of(mesh: Mesh | None, spec: PartitionSpec) -> NamedSharding | None:
    return None if mesh is None else NamedSharding(mesh, spec)


def on_each_device(function: Callable[[PyTree, PyTree], PyTree], mesh: Mesh | None) -> Any:
    """`function(shared, rows)`, where each device has its own rows and waits for no other."""
    if mesh is None:
        return function
    return jax.shard_map(
        function, mesh=mesh, in_specs=(WHOLE, BY_RUN), out_specs=BY_RUN, check_vma=False
    )


def is_local(device: Any) -> bool:
    return device.process_index == jax.process_index()


def across_processes(
    do_runs: Callable[[np.ndarray, list[Any]], PyTree], runs: int, devices: Sequence[Any]
) -> PyTree:
    """Call `do_runs(numbers, local devices)` for this process's share, and give every row."""
    share, mesh = math.ceil(runs / len(devices)), Mesh(np.array(devices), ("runs",))
    mine = [n for n, device in enumerate(devices) if is_local(device)]
    numbers = (np.array(mine)[:, None] * share + np.arange(share)).ravel()
    result = do_runs(np.minimum(numbers, runs - 1), [devices[n] for n in mine])

    def spread(leaf: Any) -> jax.Array:
        rows = raw(leaf)
        parts = [
            jax.device_put(part, devices[n])
            for n, part in zip(mine, np.split(rows, len(mine)), strict=True)
        ]
        shape = (share * len(devices), *rows.shape[1:])
        return jax.make_array_from_single_device_arrays(shape, NamedSharding(mesh, BY_RUN), parts)

    gather = jax.jit(lambda tree: tree, out_shardings=sharding_of(mesh, WHOLE))
    return jax.tree.map(
        lambda rows, like: from_raw(jax.device_put(np.asarray(rows)[:runs]), like),
        gather(jax.tree.map(spread, result)),
        result,
    )
