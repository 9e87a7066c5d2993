"""Worker processes, in each of which a call can hang or crash without harm to any other."""

import math
import multiprocessing
import os
import queue
import runpy
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from argrde_jax.host.faults import CRASH, ERROR, TIMEOUT, Fault
from argrde_jax.host.pickling import Pickled
from argrde_jax.host.pools import Done, Hosting, Pool
from argrde_jax.host.simulation import Answer, Job, Simulation

_STARTUP = str(Path(__file__).with_name("startup.py"))
_NO_RESTARTS = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}  # loky would replace a worker that has grown
# It kills a process group once it is given a line, or this process has ended in any way.
_GUARD = 'read _; kill -s KILL -- "-$0"'
_LEAVING_SECONDS, _POLL_SECONDS = 2.0, 0.05
_FILES_PER_WORKER = 12  # at most, for loky's pipes and the guard's
# A batch system signals all of a job's processes at once. A call that such a signal has ended did
# not fail, so a fault counts only if this process is still running a moment later.
_GRACE_SECONDS = {ERROR: 0.02, CRASH: 0.5}

_starting = threading.Lock()
_simulation: Simulation  # in a worker


def _load(pickled: Pickled[Simulation]) -> None:
    global _simulation
    _simulation = pickled.load()


def _call(job: Job) -> Answer:
    try:
        return _simulation(job)
    except SystemExit as error:
        return Fault.of(error)
    finally:
        sys.stdout.flush()


@contextmanager
def _as_a_parent() -> Iterator[None]:
    """Python forbids a daemon, such as a Dask worker, children that might outlive it. None will."""
    process = multiprocessing.current_process()
    with _starting:
        was_daemon, process.daemon = process.daemon, False
        try:
            yield
        finally:
            process.daemon = was_daemon


class Worker:
    """A loky executor with one process. In a larger one, a crash would end the calls of all.

    One thread uses it. Another can end a call by setting `closing`.
    """

    def __init__(
        self, pickled: Pickled[Simulation], variables: Mapping[str, str], closing: threading.Event
    ) -> None:
        self._pickled, self._variables, self._closing = pickled.dumped(), variables, closing
        self._process: Any = None

    def start(self) -> None:
        """Have the functions loaded, so that a call's time limit is spent on the call alone."""
        import loky

        if self._process is not None and self._process.is_alive():
            return
        self.stop(0)  # one that died while it was idle, which is no fault of the next point
        self._executor = loky.ProcessPoolExecutor(
            1,
            initializer=runpy.run_path,
            initargs=(_STARTUP, {"PARENT": os.getpid()}, "__worker__"),
            env={**self._variables, **_NO_RESTARTS},
        )
        with _as_a_parent():
            started = self._executor.submit(os.getpid)
        pid = started.result()
        (self._process,) = (p for p in multiprocessing.active_children() if p.pid == pid)
        if os.name == "posix":  # the worker watches too, but not while native code holds it
            command = ["/bin/sh", "-c", _GUARD, str(pid)]
            self._guard = subprocess.Popen(
                command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, process_group=0
            )
        if fault := self._run(_load, self._pickled, math.inf):
            raise RuntimeError(f"a worker could not load the problem: {fault.message}")

    def _run(self, fn: Callable[[Any], Any], argument: object, timeout: float) -> Any:
        """What the function returns in the process, or the `Fault` that has ended that."""
        end = time.monotonic() + timeout
        with suppress(BrokenExecutor):
            future = self._executor.submit(fn, argument)
            # loky misses the death of a process while any child of that lives on.
            while not wait([future], _POLL_SECONDS).done and self._process.is_alive():
                if self._closing.is_set():
                    self.stop(0)
                    raise CancelledError
                if time.monotonic() > end:
                    self.stop(0)
                    return Fault(TIMEOUT, f"the call gave no answer within {timeout:g} seconds")
            if future.done():
                return future.result()
        return Fault(CRASH, f"the call ended its worker process {_status(self.stop(0))}")

    def call(self, job: Job, timeout: float | None) -> Answer:
        self.start()
        answer = self._run(_call, job, timeout or math.inf)
        grace = _GRACE_SECONDS.get(answer.kind) if isinstance(answer, Fault) else None
        if grace and self._closing.wait(grace):
            raise CancelledError
        return answer

    def stop(self, patience: float = _LEAVING_SECONDS) -> int | None:
        """End the process and all that it has started, and return its exit code.

        It has `patience` seconds to leave by itself, and so to close its files.
        """
        from loky.backend.utils import kill_process_tree

        process, self._process = self._process, None
        if process is None:
            return None
        self._executor.shutdown(wait=not patience, kill_workers=not patience)
        process.join(patience)
        if process.is_alive():
            kill_process_tree(process)
        if os.name == "posix":
            self._guard.communicate(b"\n")
        return process.exitcode


def _status(code: int | None) -> str:
    with suppress(ValueError):
        return f"by {signal.Signals(-(code or 0)).name}"
    return f"with exit status {code}"


def call_in_new_process(
    pickled: Pickled[Simulation], variables: Mapping[str, str], timeout: float | None, job: Job
) -> Answer:
    """This lets any executor's worker survive the call."""
    worker = Worker(pickled, variables, threading.Event())
    try:
        return worker.call(job, timeout)
    finally:
        worker.stop()


def _allow_open_files(count: int) -> None:
    """The usual soft limit of 1,024 would do for only some 130 workers."""
    with suppress(ImportError, ValueError):  # Windows has no such limit, and the hard one stands
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count:
            resource.setrlimit(resource.RLIMIT_NOFILE, (count, hard))


class WorkerPool(Pool):
    """Each worker has a thread, which hands it the next job when `done` has seen the last."""

    def __init__(self, simulation: Simulation, hosting: Hosting, done: Done) -> None:
        super().__init__(simulation, hosting, done)
        self.width, self._pickled = hosting.workers or 1, Pickled(simulation).dumped()
        self._jobs: queue.SimpleQueue[tuple[Any, Job] | None] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._has_stopped = False
        self._threads: list[threading.Thread] = []
        _allow_open_files(_FILES_PER_WORKER * self.width + 128)

    def start(self) -> None:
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
        worker = Worker(self._pickled, self._hosting.variables, self._closing)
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
