"""Calls away from the caller's thread: in worker processes of our own, or on an executor."""

import functools
import queue
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import AbstractContextManager, nullcontext, suppress
from types import MappingProxyType
from typing import Any, NamedTuple

from argrde_jax.host import executors
from argrde_jax.host.parcel import Parcel
from argrde_jax.host.process import Worker, call_apart
from argrde_jax.host.simulation import Answer, Job, Simulation

# It is told a job's label and answer at once, in any thread, and returns whether to go on.
Done = Callable[[Any, Answer | BaseException], bool]


class Hosting(NamedTuple):
    """How a problem wants its calls made.

    Attributes:
        variables: They join the environment of new processes.
        surroundings: Gives the context of the calls that are made in the caller's thread.
    """

    executor: Any = None
    workers: int | None = None
    timeout: float | None = None
    skips_failures: bool = False
    variables: Mapping[str, str] = MappingProxyType({})
    surroundings: Callable[[], AbstractContextManager[None]] = nullcontext

    @property
    def is_spread(self) -> bool:
        """Whether the calls leave the caller's thread."""
        return not (self.executor is None and self.workers is None and self.timeout is None)


class Pool:
    """It is given jobs with labels, and tells `done` of each answer.

    Attributes:
        width: About how many calls run at once.
    """

    width = 1

    def __init__(self, simulation: Simulation, hosting: Hosting, done: Done) -> None:
        self._simulation, self._hosting, self._done = simulation, hosting, done

    def prepare(self) -> None:
        """Get ready for many calls, while the caller does something else."""

    def submit(self, label: Any, job: Job) -> None:
        raise NotImplementedError

    def work(self) -> None:
        """Make those calls that need the caller's thread."""

    def close(self) -> None:
        """Give up the calls that have not finished."""


class _Workers(Pool):
    """Processes of our own. Each has a thread that hands it the next job when it is free."""

    def __init__(self, simulation: Simulation, hosting: Hosting, done: Done) -> None:
        super().__init__(simulation, hosting, done)
        self.width, self._parcel = hosting.workers or 1, Parcel(simulation).packed()
        self._jobs: queue.SimpleQueue[tuple[Any, Job] | None] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._has_stopped = False
        self._threads: list[threading.Thread] = []

    def prepare(self) -> None:
        for _ in range(self.width):
            self._add_worker()

    def submit(self, label: Any, job: Job) -> None:
        self._jobs.put((label, job))
        self._add_worker()

    def _add_worker(self) -> None:
        if len(self._threads) < self.width:
            thread = threading.Thread(target=self._serve, name="argrde worker", daemon=True)
            thread.start()
            self._threads.append(thread)

    def _serve(self) -> None:
        worker = Worker(self._parcel, self._hosting.variables, self._closing)
        try:
            worker.start()
            while (task := self._jobs.get()) and not self._has_stopped:
                if not self._done(task[0], worker.call(task[1], self._hosting.timeout)):
                    self._has_stopped = True
        except BaseException as error:
            if not self._closing.is_set():
                self._done(None, error)
        finally:
            worker.stop()

    def close(self) -> None:
        self._has_stopped = True
        self._closing.set()
        for _ in range(self.width):
            self._jobs.put(None)
        for thread in self._threads:
            thread.join()


def _call_of(parcel: Parcel[Simulation], job: Job) -> Answer:
    return parcel.open()(job)


def _numbered(call: Callable[[Job], Answer], task: tuple[int, Job]) -> tuple[int, Answer]:
    return task[0], call(task[1])


class _Mapped(Pool):
    """An executor that has only `map`, and so is given all waiting jobs in one go."""

    def __init__(self, simulation: Simulation, hosting: Hosting, done: Done) -> None:
        super().__init__(simulation, hosting, done)
        self.width = executors.width(hosting.executor)
        self._waiting: list[tuple[Any, Job]] = []
        self._call: Callable[[Job], Answer] = simulation
        if hosting.timeout is not None:
            given = Parcel(simulation), dict(hosting.variables), hosting.timeout
            self._call = functools.partial(call_apart, *given)

    def submit(self, label: Any, job: Job) -> None:
        self._waiting.append((label, job))

    def work(self) -> None:
        waiting, self._waiting, executor = self._waiting, [], self._hosting.executor
        each = getattr(executor, "imap_unordered", executor.map)
        tasks = list(enumerate(job for _, job in waiting))
        for place, answer in each(functools.partial(_numbered, self._call), tasks) if tasks else ():
            if not self._done(waiting[place][0], answer):
                break


class _Futures(Pool):
    """A Dask client, or an executor of `concurrent.futures`."""

    def __init__(self, simulation: Simulation, hosting: Hosting, done: Done) -> None:
        super().__init__(simulation, hosting, done)
        self.width = executors.width(hosting.executor)
        self._executor = executors.with_futures(hosting.executor)
        self._parcel = executors.shared(hosting.executor, Parcel(simulation))
        self._running: set[Future[Answer]] = set()
        self._is_closed = False

    def submit(self, label: Any, job: Job, is_apart: bool = False) -> None:
        hosting, submit = self._hosting, self._executor.submit
        if is_apart := is_apart or hosting.timeout is not None:
            future = submit(call_apart, self._parcel, dict(hosting.variables), hosting.timeout, job)
        elif executors.is_dask(hosting.executor):
            future = submit(_call_of, self._parcel, job)
        else:  # it pickles in its own way, which finds what an initializer has set up
            future = submit(self._simulation, job)
        self._running.add(future)
        future.add_done_callback(functools.partial(self._finished, label, job, is_apart))

    def _finished(self, label: Any, job: Job, was_apart: bool, future: Future[Answer]) -> None:
        self._running.discard(future)
        try:
            error = CancelledError() if future.cancelled() else future.exception()
            if error and self._is_closed:
                return
            if error and executors.has_killed_workers(error) and not was_apart:
                # Dask blames all tasks that the dead workers held. On its own, the culprit shows.
                return self.submit(label, job, is_apart=True)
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


def pool_for(simulation: Simulation, hosting: Hosting, done: Done) -> Pool:
    if hosting.executor is None:
        return _Workers(simulation, hosting, done)
    kind = _Futures if executors.has_futures(hosting.executor) else _Mapped
    return kind(simulation, hosting, done)
