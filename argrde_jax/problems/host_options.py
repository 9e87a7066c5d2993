"""The options of a `Problem` that say how a host function is called."""

import numbers
from collections.abc import Callable, Iterable
from typing import Any, Protocol

from argrde_jax.errors import InputError, unknown, whole_number
from argrde_jax.host.executors import require_executor


class Executor(Protocol):
    """The least that is needed. One with `submit`, or a Dask client, is used through that."""

    def map(self, fn: Callable[[Any], Any], jobs: list[Any], /) -> Iterable[Any]: ...


def checked_host_options(
    host: bool, executor: Executor | None, workers: object, timeout: Any, on_error: object
) -> dict[str, Any]:
    """The last four as a `Problem` keeps them."""
    if on_error not in ("raise", "skip"):
        raise unknown("value of on_error:", on_error, ("raise", "skip"))
    if executor is not None and not host:
        raise InputError("an executor calls Python functions; pass host=True with it")
    given = {"workers": workers, "timeout": timeout, "on_error": on_error == "skip" or None}
    for name in (name for name, value in given.items() if value is not None and not host):
        raise InputError(f"{name}= is for calls of Python functions; pass host=True with it")
    if executor is not None:
        require_executor(executor, may_only_map=True)
        if workers is not None:
            raise InputError("give workers= or executor=, not both: an executor has its own")
    if timeout is not None:
        is_number = isinstance(timeout, numbers.Real) and not isinstance(timeout, bool)
        if not (is_number and timeout > 0):
            raise InputError(f"timeout must be a positive number of seconds, not {timeout!r}")
        timeout = float(timeout) if timeout < 1e9 else None  # threads cannot wait any longer
    workers = None if workers is None else whole_number("workers", workers, 1, 4_096)
    return {"executor": executor, "workers": workers, "timeout": timeout, "on_error": on_error}
