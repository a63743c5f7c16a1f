"""Compiling for an H100 that is not there."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import topologies

from jaxswarm.backends.sizes import memory_of

# Without a driver's version, JAX 0.10 would put no conditional into a CUDA graph.
_TARGET = """
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472 core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 3352320000000 l2_cache_size: 52428800 device_memory_size: 84978434048
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  cuda_compute_capability { major: 9 } driver_version: "13.0.0"
}
platform_name: "CUDA" device_description_str: "NVIDIA H100 80GB HBM3"
runtime_version { major: 13 } dnn_version_info { major: 9 minor: 10 }
"""


def devices(count: int = 1) -> list[Any]:
    layout = {"target_config": _TARGET, "topology": f"1x1x{count}"}
    return topologies.get_topology_desc("h100", "cuda", **layout).devices


def keys(*batch: int) -> jax.ShapeDtypeStruct:
    """The shape of some random keys on one H100. A program that takes them is lowered for it."""
    mesh = jax.sharding.Mesh(np.array(devices()), ("one",))
    return jax.ShapeDtypeStruct((*batch, 2), "uint32", sharding=jax.NamedSharding(mesh, jax.P()))


@dataclass(frozen=True)
class Compiled:
    hlo: str
    plan: str  # of the launches
    names: str  # which instruction each of its entries comes from
    memory: int  # bytes


def compiled(lowered: Any) -> Compiled:
    with tempfile.TemporaryDirectory() as folder:
        program = lowered.compile({"xla_dump_to": folder, "xla_dump_hlo_as_text": True})
        plan, names = (
            next(Path(folder).glob(f"*.{name}.txt")).read_text()
            for name in ("thunk_sequence_after_thunk_passes", "thunk_metadata")
        )
    return Compiled(program.as_text(), plan, names, memory_of(program))
