"""The hardware that runs are spread over, and its memory."""

import os
import warnings
from pathlib import Path

import jax

from argrde_jax.errors import InputError, whole_number


def _limit(name: str) -> list[int]:
    """The numbers in a control-group file, if this process has that limit."""
    try:
        return [int(word) for word in (Path("/sys/fs/cgroup") / name).read_text().split()]
    except (OSError, ValueError):
        return []


def core_count() -> int:
    """The cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quota = _limit("cpu.max")
    return min(cores or 1, -(-quota[0] // quota[1])) if quota else cores or 1


def use_all_cores(cores: int | None = None) -> None:
    """Give JAX one CPU device per core, so that runs are spread over all of them.

    Call it first: JAX fixes its devices when it first computes. GPUs need no such call.
    """
    wanted = core_count() if cores is None else whole_number("cores", cores, 1, 4096)
    try:
        jax.config.update("jax_num_cpu_devices", wanted)
    except RuntimeError:
        if jax.default_backend() == "cpu" and jax.local_device_count() != wanted:
            warnings.warn(
                f"JAX has already started with {jax.local_device_count()} CPU device(s); call "
                "use_all_cores() straight after the imports, before making a problem",
                stacklevel=2,
            )


def memory_limit() -> float:
    """Bytes of main memory that this process may use."""
    try:
        physical: float = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        physical = float("inf")
    return min([physical, *_limit("memory.max"), *_limit("memory/memory.limit_in_bytes")])


def device_memory_limit() -> float:
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit") or memory_limit()


def require_memory(needed: float, limit: float, cure: str) -> None:
    if needed > limit:
        raise InputError(
            f"this needs about {needed / 1e9:,.1f} GB of memory even in pieces, "
            f"and the limit is {limit / 1e9:,.1f} GB; {cure}"
        )
