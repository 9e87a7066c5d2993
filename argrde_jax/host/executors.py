"""The user's executor: a Dask client, or one with the interface of `concurrent.futures`."""

import concurrent.futures
import os
import sys
from typing import Any, TypeVar

from argrde_jax.errors import InputError
from argrde_jax.host.parcel import Parcel

T = TypeVar("T")

_LEAST_WIDTH = 8  # of a cluster, which may yet grow
_SMALL_BYTES = 2**18


def is_dask(executor: object) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(executor, distributed.Client)


def has_futures(executor: object) -> bool:
    submit = getattr(type(executor), "submit", None)
    return submit is not None and submit is not concurrent.futures.Executor.submit


def require_executor(executor: object, may_only_map: bool = False) -> None:
    if isinstance(executor, type) or not (
        has_futures(executor) or (may_only_map and hasattr(executor, "map"))
    ):
        cure = "; for a number of processes, write workers=" * may_only_map
        raise InputError(
            "executor must be a Dask client or a concurrent.futures executor, "
            f"not {executor!r:.60}{cure * isinstance(executor, int)}"
        )
    if is_dask(executor) and executor.asynchronous:  # type: ignore[attr-defined]
        raise InputError("the Dask client is asynchronous; make one without asynchronous=True")


def with_futures(executor: Any) -> concurrent.futures.Executor:
    # Unless told otherwise, Dask takes calls with equal arguments for one.
    return executor.get_executor(pure=False) if is_dask(executor) else executor


def width(executor: Any) -> int:
    """About how many calls it runs at once."""
    if is_dask(executor):
        return max(sum(executor.nthreads().values()), _LEAST_WIDTH)
    sizes = (getattr(executor, name, None) for name in ("_max_workers", "_processes"))
    return next((n for n in sizes if isinstance(n, int)), os.cpu_count() or 1)


def _same(value: T) -> T:
    return value


def shared(executor: Any, parcel: Parcel[T]) -> Any:
    """What to give each task for the parcel. A cluster is sent a large one once, as a task.

    Scattered data would be lost with the workers that hold it, whereas a task is run again. A small
    one goes with every task, since Dask crowds tasks onto the worker that holds their input.
    """
    if is_dask(executor) and sum(map(len, parcel.packed().forms)) > _SMALL_BYTES:
        return executor.submit(_same, parcel, pure=False)
    return parcel


def has_killed_workers(error: BaseException) -> bool:
    """Whether Dask gave up on a task, after several workers died while they held it."""
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(error, distributed.KilledWorker)
