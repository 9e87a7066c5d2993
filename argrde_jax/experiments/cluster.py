"""Sharing work among processes that see the same folder.

Runs are independent, so processes exchange nothing but finished files. A lock beside each file
says that some process is making it, and another takes that lock over if the process dies.
"""

import os
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import jax

from argrde_jax.errors import InputError

T = TypeVar("T")

_POLL_SECONDS = 0.05


def _coordinator(options: dict[str, Any]) -> str:
    """The address that `jax.distributed` would find, which it has no public way to tell."""
    from jax._src.clusters import ClusterEnv

    address = os.environ.get("JAX_COORDINATOR_ADDRESS")
    method = options.get("cluster_detection_method")
    if not address and method != "deactivate":
        wait = options.get("initialization_timeout", 300)
        address = ClusterEnv.auto_detect_unset_distributed_params(None, 1, 0, [], method, wait)[0]
    if not address:
        raise InputError(
            "found no SLURM or MPI launch; give coordinator_address, num_processes and process_id"
        )
    return address


def join_cluster(**options: Any) -> int:
    """Meet the other processes through `jax.distributed`.

    Call it before JAX first computes. Each process takes its own devices and then leaves the
    coordinator, which would end all of them if one died. That listens on its own address alone,
    unless `coordinator_bind_address` names another.

    Args:
        options: Those of `jax.distributed.initialize`. Under SLURM or MPI none is needed.

    Returns:
        This process's index.

    >>> index = ar.join_cluster()  # doctest: +SKIP
    """
    jax.config.update("jax_cpu_collectives_implementation", None)  # no arrays pass between them
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM for good
    address = options.get("coordinator_address") or _coordinator(options)
    own = options.get("coordinator_bind_address") or os.environ.get("JAX_COORDINATOR_BIND_ADDRESS")
    options |= {"coordinator_address": address, "coordinator_bind_address": own or address}
    jax.distributed.initialize(**options)
    index = jax.process_index()
    jax.distributed.shutdown()
    return index


def claimed(jobs: Sequence[T], lock_of: Callable[[T], Path]) -> Generator[T, None, None]:
    """Every job once, under its lock: first those that are free, then the rest as they come free.

    The caller checks whether a job is already done, since its last holder may have died. A caller
    that stops early closes the iterator, which holds the present job's lock until then.
    """
    from argrde_jax.store.locks import Lock  # filelock is slow to import

    first = jax.process_index() * len(jobs) // jax.process_count()
    waiting: deque[tuple[T, Lock | None]] = deque(
        (job, None) for job in (*jobs[first:], *jobs[:first])
    )
    while waiting:
        job, tried = waiting.popleft()
        lock = tried or Lock(lock_of(job))
        if lock.acquire():
            try:
                yield job
            finally:
                lock.release()
        else:
            waiting.append((job, lock))
            if tried:
                time.sleep(_POLL_SECONDS)
