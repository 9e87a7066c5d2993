"""Compiling for an H100 with none present. It needs JAX's CUDA plugin and `ptxas`."""

import functools
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import jax
from jax.experimental import topologies
from jax.stages import Lowered

from benchmarks.gpu.listing import Module, Thunk, thunks

NAME, MEMORY = "NVIDIA H100 80GB HBM3", 84_942_979_072
_LIMITS = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "thread_dim_limit_x": 1024,
    "thread_dim_limit_y": 1024,
    "thread_dim_limit_z": 64,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 227 * 1024,
    "shared_memory_per_core": 228 * 1024,
    "l2_cache_size": 50 * 2**20,
    "memory_bandwidth": 3_352_320_000_000,
    "device_memory_size": MEMORY,
    "name": f'"{NAME}"',
    "cuda_compute_capability": "{ major: 9 feature_extension: ACCELERATED_FEATURES }",
    "driver_version": '"13.0.0"',
    "runtime_version": '"13.0.0"',
    "compile_time_toolkit_version": '"13.0.0"',
    "cub_version": '"3.1.2"',
}
# A long sort would go to a library that asks a real card how much memory it needs.
_WITHOUT_A_CARD = {"xla_gpu_enable_cub_radix_sort": False}


@functools.cache
def h100() -> jax.Device:
    """A device to compile for. Nothing can run on it."""
    limits = " ".join(f"{name}: {value}" for name, value in _LIMITS.items())
    card = f'platform_name: "CUDA" device_description_str: "{NAME}" gpu_device_info {{ {limits} }}'
    return topologies.get_topology_desc(
        platform="cuda", target_config=card, topology="1x1x1"
    ).devices[0]


class Built(NamedTuple):
    module: Module
    thunks: list[Thunk]
    temporary_bytes: int
    cpu_seconds: float  # with those of `ptxas`


def cpu_seconds() -> float:
    import resource

    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def build(lowered: Lowered, options: Mapping[str, object]) -> Built:
    with tempfile.TemporaryDirectory() as folder:
        began = cpu_seconds()
        compiled = lowered.compile({**options, **_WITHOUT_A_CARD, "xla_dump_to": folder})
        seconds, module = cpu_seconds() - began, Module(compiled.as_text())
        # With graphs there are two lists, and the later name is that of the final one.
        sequence, metadata = (
            max(Path(folder).glob(f"*thunk_{name}*.txt")).read_text("utf-8")
            for name in ("sequence", "metadata")
        )
    temporary = compiled.memory_analysis().temp_size_in_bytes
    return Built(module, thunks(sequence, metadata, module), temporary, seconds)
