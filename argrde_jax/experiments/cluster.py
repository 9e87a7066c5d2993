"""Sharing work among processes that see the same folder.

Runs are independent, so processes exchange nothing but finished files. A lock beside each file
says that some process is making it, and another takes that lock over if the process dies.
"""

import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import jax

T = TypeVar("T")

_POLL_SECONDS = 0.05


def join_cluster(**options: Any) -> int:
    """Meet the other processes through `jax.distributed`.

    Call it before JAX first computes. Each process takes its own devices and then leaves the
    coordinator, which would end all of them if one died.

    Args:
        options: Those of `jax.distributed.initialize`. Under SLURM or MPI none is needed.

    Returns:
        This process's index.

    >>> index = ar.join_cluster()  # doctest: +SKIP
    """
    jax.config.update("jax_cpu_collectives_implementation", None)  # no arrays pass between them
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM for good
    jax.distributed.initialize(**options)
    index = jax.process_index()
    jax.distributed.shutdown()
    return index


def claimed(jobs: Sequence[T], lock_of: Callable[[T], Path]) -> Generator[T, None, None]:
    """Every job once, under its lock: first those that are free, then the rest as they come free.

    The caller checks whether a job is already done, since its last holder may have died. A caller
    that stops early closes the iterator, which holds the present job's lock until then.
    """
    from argrde_jax.experiments.locks import Lock  # filelock is slow to import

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
