"""A worker process, in which a call can hang or crash without harm to any other."""

import multiprocessing
import os
import re
import runpy
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from argrde_jax.host.faults import CRASH, ERROR, TIMEOUT, Fault
from argrde_jax.host.parcel import Parcel
from argrde_jax.host.simulation import Answer, Job, Simulation

_STARTUP = str(Path(__file__).with_name("startup.py"))
_GUARD = 'read _; kill -s KILL -- "-$0"'  # its input closes when this process ends, in any way
_LEAVING_SECONDS = 2.0
# A batch system signals all of a job's processes at once. A call that such a signal has ended did
# not fail, so a fault counts only if this process is still running a moment later.
_GRACE_SECONDS = {ERROR: 0.02, CRASH: 0.5}

_starting = threading.Lock()
_loaded: list[Simulation] = []  # in a worker


def _load(parcel: Parcel[Simulation]) -> None:
    _loaded[:] = [parcel.open()]


def _call(job: Job) -> Answer:
    try:
        return _loaded[0](job)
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
    """A loky executor with one process, since a crash breaks an executor for all of its calls.

    One thread uses it. Another can end a call by finishing the future `closing`.
    """

    def __init__(
        self, parcel: Parcel[Simulation], variables: Mapping[str, str], closing: Future[None]
    ) -> None:
        self._parcel, self._variables, self._closing = parcel.packed(), variables, closing
        self._executor: Any = None
        self._group: int | None = None
        self._guard: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        """Have the functions loaded, so that a call's time limit is spent on the call alone."""
        import loky

        if self._executor is not None:
            return
        # loky would replace a process whose memory grows, and the new one would be unprepared.
        variables = {**self._variables, "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}
        try:
            with _as_a_parent():
                self._executor = loky.ProcessPoolExecutor(
                    1,
                    context=loky.backend.get_context("loky"),
                    initializer=runpy.run_path,
                    initargs=(_STARTUP, {"PARENT": os.getpid()}, "__worker__"),
                    env=variables,
                )
                asked = self._executor.submit(os.getpid)
            pid = self._result(asked)
            if os.name == "posix":  # the worker watches too, but not while native code holds it
                self._group, command = pid, ["/bin/sh", "-c", _GUARD, str(pid)]
                self._guard = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, process_group=0
                )
            self._result(self._executor.submit(_load, self._parcel))
        except BaseException:
            self.stop(at_once=True)
            raise

    def _result(self, future: Future[Any], timeout: float | None = None) -> Any:
        wait([future, self._closing], timeout, FIRST_COMPLETED)
        if not future.done():
            raise CancelledError
        return future.result()

    def _submitted(self, job: Job) -> Future[Answer]:
        self.start()
        try:
            return self._executor.submit(_call, job)
        except BrokenExecutor:  # it died while it was idle, which is no fault of this point
            self.stop(at_once=True)
            self.start()
            return self._executor.submit(_call, job)

    def call(self, job: Job, timeout: float | None) -> Answer:
        future = self._submitted(job)
        try:
            answer = self._result(future, timeout)
        except CancelledError:
            self.stop(at_once=True)
            if self._closing.done():
                raise
            return Fault(TIMEOUT, f"the call gave no answer within {timeout:g} seconds")
        except BrokenExecutor as error:
            self.stop(at_once=True)
            status = "".join(f": {s}" for s in re.findall(r"are \{(.+?)\}", str(error)))
            answer = Fault(CRASH, f"the call ended its worker process{status}")
        grace = _GRACE_SECONDS.get(answer.kind) if isinstance(answer, Fault) else None
        if grace and wait([self._closing], grace).done:
            raise CancelledError
        return answer

    def _end_group(self) -> None:
        if self._group is not None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._group, signal.SIGKILL)

    def stop(self, at_once: bool = False) -> None:
        """End the process and all that it has started. An idle one may first close its files."""
        executor, self._executor = self._executor, None
        if executor is not None:
            patience = threading.Timer(_LEAVING_SECONDS, self._end_group)
            patience.start()
            executor.shutdown(kill_workers=at_once)
            patience.cancel()
            self._end_group()
        if self._guard is not None:
            self._guard.kill()
            self._guard.communicate()
        self._group = self._guard = None


def call_apart(
    parcel: Parcel[Simulation], variables: Mapping[str, str], timeout: float | None, job: Job
) -> Answer:
    """One call in a process of its own, which lets any executor's worker survive it."""
    worker = Worker(parcel, variables, Future())
    try:
        return worker.call(job, timeout)
    finally:
        worker.stop()
