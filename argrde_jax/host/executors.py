"""Calls on the user's executor: a Dask client, one of `concurrent.futures`, or one with `map`."""

import functools
import os
import sys
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import suppress
from typing import Any, TypeVar

from argrde_jax.errors import InputError
from argrde_jax.host.pickling import Pickled
from argrde_jax.host.pools import Done, Hosting, Pool
from argrde_jax.host.simulation import Answer, Job, Simulation
from argrde_jax.host.workers import call_in_new_process

T = TypeVar("T")

_LEAST_WIDTH = 8  # of a cluster, which may yet grow
_SMALL_BYTES = 2**18


def _is_dasks(value: object, name: str = "Client") -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(value, getattr(distributed, name))


def has_futures(executor: object) -> bool:
    return getattr(type(executor), "submit", None) not in (None, Executor.submit)


def require_executor(executor: Any, may_only_map: bool = False) -> None:
    if isinstance(executor, type) or not (
        has_futures(executor) or (may_only_map and hasattr(executor, "map"))
    ):
        cure = "; for a number of processes, write workers=" * may_only_map
        raise InputError(
            "executor must be a Dask client or a concurrent.futures executor, "
            f"not {executor!r:.60}{cure * isinstance(executor, int)}"
        )
    if _is_dasks(executor) and executor.asynchronous:
        raise InputError("the Dask client is asynchronous; make one without asynchronous=True")


def with_futures(executor: Any) -> Executor:
    # Unless told otherwise, Dask takes calls with equal arguments for one.
    return executor.get_executor(pure=False) if _is_dasks(executor) else executor


def _width(executor: Any) -> int:
    if _is_dasks(executor):
        return max(sum(executor.nthreads().values()), _LEAST_WIDTH)
    sizes = (getattr(executor, name, None) for name in ("_max_workers", "_processes"))
    return next((n for n in sizes if isinstance(n, int)), os.cpu_count() or 1)


def _same(value: T) -> T:
    return value


def shared(executor: Any, pickled: Pickled[T]) -> Any:
    """What to give each task for the value. A cluster is sent a large one once, as a task.

    Scattered data would be lost with the workers that hold it, whereas a task is run again. A small
    one goes with every task, since Dask crowds tasks onto the worker that holds their input.
    """
    if _is_dasks(executor) and sum(map(len, pickled.pickles)) > _SMALL_BYTES:
        return executor.submit(_same, pickled, pure=False)
    return pickled


def _call(pickled: Pickled[Simulation], job: Job) -> Answer:
    return pickled.load()(job)


class FuturesPool(Pool):
    """A Dask client, or an executor of `concurrent.futures`."""

    def __init__(self, simulation: Simulation, hosting: Hosting, done: Done) -> None:
        super().__init__(simulation, hosting, done)
        self.width, self._executor = _width(hosting.executor), with_futures(hosting.executor)
        self._pickled = shared(hosting.executor, Pickled(simulation))
        self._running: set[Future[Answer]] = set()
        self._is_closed = False

    def submit(self, label: Any, job: Job, is_isolated: bool = False) -> None:
        hosting, submit = self._hosting, self._executor.submit
        if is_isolated := is_isolated or hosting.timeout is not None:
            variables = dict(hosting.variables)
            future = submit(call_in_new_process, self._pickled, variables, hosting.timeout, job)
        elif _is_dasks(hosting.executor):
            future = submit(_call, self._pickled, job)
        else:  # it pickles in its own way, which finds what an initializer has set up
            future = submit(self._simulation, job)
        self._running.add(future)
        future.add_done_callback(functools.partial(self._finished, label, job, is_isolated))

    def _finished(self, label: Any, job: Job, was_isolated: bool, future: Future[Answer]) -> None:
        self._running.discard(future)
        try:
            error = CancelledError() if future.cancelled() else future.exception()
            if error and self._is_closed:
                return
            if _is_dasks(error, "KilledWorker") and not was_isolated:
                # Dask blames all tasks that the dead workers held. On its own, the culprit shows.
                return self.submit(label, job, is_isolated=True)
            if isinstance(error, BrokenExecutor):
                error.add_note("With workers= or timeout=, a crash costs only its own point.")
            goes_on = self._done(label, error or future.result())
        except BaseException as error:  # the executor would only log it, and the run would hang
            goes_on = self._done(label, error)
        if not goes_on:
            self.close()

    def close(self) -> None:
        self._is_closed = True
        while self._running:
            with suppress(KeyError):
                self._running.pop().cancel()


def _numbered(call: Callable[[Job], Answer], task: tuple[int, Job]) -> tuple[int, Answer]:
    return task[0], call(task[1])


class MapPool(Pool):
    """An executor that has only `map`, and so is given all waiting jobs in one go."""

    def __init__(self, simulation: Simulation, hosting: Hosting, done: Done) -> None:
        super().__init__(simulation, hosting, done)
        self.width = _width(hosting.executor)
        self._waiting: list[tuple[Any, Job]] = []
        self._call: Callable[[Job], Answer] = simulation
        if hosting.timeout is not None:
            given = Pickled(simulation), dict(hosting.variables), hosting.timeout
            self._call = functools.partial(call_in_new_process, *given)

    def submit(self, label: Any, job: Job) -> None:
        self._waiting.append((label, job))

    def work(self) -> None:
        waiting, self._waiting, executor = self._waiting, [], self._hosting.executor
        each = getattr(executor, "imap_unordered", executor.map)
        tasks = list(enumerate(job for _, job in waiting))
        for place, answer in each(functools.partial(_numbered, self._call), tasks) if tasks else ():
            if not self._done(waiting[place][0], answer):
                break
