"""The processor, and how much of the machine this process may use."""

import functools
import os
import platform
from pathlib import Path

_TRAITS = ("vendor_id", "cpu family", "model", "flags", "Features", "CPU part", "isa")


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


def memory_limit() -> float:
    """Bytes of main memory that this process may use."""
    try:
        physical: float = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        physical = float("inf")
    return min([physical, *_limit("memory.max"), *_limit("memory/memory.limit_in_bytes")])


@functools.cache
def processor() -> str:
    """What compiled code is tied to. Machines that share a home folder may differ in it."""
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
    except OSError:
        first = []
    facts = [line for line in first if line.startswith(_TRAITS)]
    # Where the features cannot be read, code is used only on the machine that made it.
    return "\n".join([platform.machine(), *(facts or [platform.node(), platform.processor()])])
