"""A worker process, in which a call can hang or crash without harm to any other."""

import math
import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

from argrde_jax.host import card
from argrde_jax.host.faults import CRASH, ERROR, TIMEOUT, Fault
from argrde_jax.host.parcel import Parcel
from argrde_jax.host.simulation import Answer, Job, Simulation

_STARTUP = str(Path(__file__).with_name("startup.py"))
_GUARD = 'read _; kill -s KILL -- "-$0"'  # its input closes when this process ends, in any way
_LEAVING_SECONDS, _POLL_SECONDS = 2.0, 0.05
# A batch system signals all of a job's processes at once. A call that such a signal has ended did
# not fail, so a fault counts only if this process is still running a moment later.
_GRACE_SECONDS = {ERROR: 0.02, CRASH: 0.5}

_starting = threading.Lock()


class _Raised(NamedTuple):
    """An exception that is no failure of one point, such as values of the wrong shape."""

    fault: Fault


def serve(line: Connection) -> None:
    """In a worker: load the parcel that comes first, and then answer jobs until the line closes."""
    with suppress(OSError):
        os.set_inheritable(line.fileno(), False)
    with suppress(EOFError, ConnectionError):
        simulation = None
        while True:
            message = line.recv()
            reply: Answer | _Raised = []
            try:
                if simulation is None:
                    simulation = message.open()
                else:
                    reply = simulation(message)
            except SystemExit as error:
                reply = Fault.of(error)
            except BaseException as error:
                reply = _Raised(Fault.of(error))
            sys.stdout.flush()
            line.send(reply)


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
    """One loky process with a pipe to it. In a pool, one crash would end the calls of all.

    One thread uses it. Another can end a call by setting `closing`.
    """

    def __init__(
        self, parcel: Parcel[Simulation], variables: Mapping[str, str], closing: threading.Event
    ) -> None:
        self._parcel, self._variables, self._closing = parcel.packed(), variables, closing
        self._process: Any = None
        self._guard: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        """Have the functions loaded, so that a call's time limit is spent on the call alone."""
        from loky.backend import get_context

        if self._process is not None and self._process.is_alive():
            return
        self.stop(0)  # one that died while it was idle, which is no fault of the next point
        self._line, far_end = multiprocessing.Pipe()
        names = {"PARENT": os.getpid(), "LINE": far_end}
        with far_end, _as_a_parent():
            process = get_context("loky").Process(
                target=runpy.run_path,
                args=(_STARTUP, names, "__worker__"),
                env={**self._variables, **card.sharing()},
            )
            process.start()
        self._process = process
        if os.name == "posix":  # the worker watches too, but not while native code holds it
            command = ["/bin/sh", "-c", _GUARD, str(process.pid)]
            self._guard = subprocess.Popen(
                command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, process_group=0
            )
        if isinstance(answer := self._exchange(self._parcel, math.inf), Fault):
            raise RuntimeError(f"a worker could not load the problem: {answer.message}")

    def _exchange(self, message: object, timeout: float) -> Answer:
        end = time.monotonic() + timeout
        try:
            self._line.send(message)
            while not self._line.poll(_POLL_SECONDS):
                if self._closing.is_set():
                    self.stop(0)
                    raise CancelledError
                if time.monotonic() > end:
                    self.stop(0)
                    return Fault(TIMEOUT, f"the call gave no answer within {timeout:g} seconds")
                if not (self._process.is_alive() or self._line.poll()):  # its child holds the line
                    raise EOFError
            reply = self._line.recv()
        except (EOFError, ConnectionError):
            return Fault(CRASH, f"the call ended its worker process {_status(self.stop())}")
        if isinstance(reply, _Raised):
            raise reply.fault.exception()
        return reply

    def call(self, job: Job, timeout: float | None) -> Answer:
        self.start()
        answer = self._exchange(job, timeout or math.inf)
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
        self._line.close()
        process.join(patience)
        if process.is_alive():
            kill_process_tree(process)
        if self._guard is not None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            self._guard.kill()
            self._guard.communicate()
            self._guard = None
        return process.exitcode


def _status(code: int | None) -> str:
    with suppress(ValueError):
        return f"by {signal.Signals(-(code or 0)).name}"
    return f"with exit status {code}"


def call_apart(
    parcel: Parcel[Simulation], variables: Mapping[str, str], timeout: float | None, job: Job
) -> Answer:
    """One call in a process of its own, which lets any executor's worker survive it."""
    worker = Worker(parcel, variables, threading.Event())
    try:
        return worker.call(job, timeout)
    finally:
        worker.stop()
