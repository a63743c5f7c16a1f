"""Putting rows of runs on devices, and fetching them from other processes."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxswarm.core.pytree import PyTree, from_raw, is_key, raw

WHOLE, BY_RUN = PartitionSpec(), PartitionSpec("runs")
_SMALL = 2**14  # numbers


def mesh_of(devices: Sequence[Any]) -> Mesh | None:
    """None where there is no other device to confuse it with."""
    alone = list(devices) == jax.devices() and len(devices) == 1
    return None if alone else Mesh(np.array(devices), ("runs",))


def at_hand(leaf: Any) -> Any:
    """In NumPy, which slices with no compilation, unless that means fetching much from afar."""
    if isinstance(leaf, jax.Array):
        is_far = leaf.size > _SMALL and any(device.platform != "cpu" for device in leaf.devices())
        if is_far or is_key(leaf):
            return leaf
    return np.asarray(leaf)


def is_large(leaf: Any) -> bool:
    """Whether it is better sent to a device once than with each call."""
    return isinstance(leaf, np.ndarray) and leaf.size > _SMALL


def placed(
    tree: PyTree, mesh: Mesh | None, spec: PartitionSpec, everything: bool = False
) -> PyTree:
    """On the mesh. Without one, small arrays go with each call, unless `everything` is sent."""
    if mesh is not None or everything:
        return jax.device_put(tree, mesh and NamedSharding(mesh, spec))
    return jax.tree.map(lambda leaf: jax.device_put(leaf) if is_large(leaf) else leaf, tree)


def shapes_on(
    tree: PyTree, mesh: Mesh | None, spec: PartitionSpec, batch: tuple[int, ...] = ()
) -> PyTree:
    """The shapes that `placed` would give, with `batch` before each."""
    sharding = None if mesh is None else NamedSharding(mesh, spec)

    def shape_of(leaf: Any) -> jax.ShapeDtypeStruct:
        aval = jax.typeof(leaf)
        return jax.ShapeDtypeStruct(
            batch + aval.shape, aval.dtype, sharding=sharding, weak_type=aval.weak_type
        )

    return jax.tree.map(shape_of, tree)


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

    gather = jax.jit(lambda tree: tree, out_shardings=NamedSharding(mesh, WHOLE))
    return jax.tree.map(
        lambda rows, like: from_raw(jax.device_put(np.asarray(rows)[:runs]), like),
        gather(jax.tree.map(spread, result)),
        result,
    )
