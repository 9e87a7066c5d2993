"""The hardware that runs are spread over, and its memory."""

import os
from pathlib import Path

import jax

from argrde_jax.errors import InputError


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


def worker_count() -> int:
    """How many threads launch runs. A single CPU device runs one program for each of them."""
    if jax.default_backend() != "cpu" or jax.local_device_count() > 1:
        return 1
    chosen = os.environ.get("ARGRDE_CORES")
    if chosen and not (chosen.isdecimal() and int(chosen)):
        raise InputError(f"ARGRDE_CORES must be a positive whole number, not {chosen!r}")
    return int(chosen) if chosen else core_count()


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
