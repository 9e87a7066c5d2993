"""A lock on a checkpoint or a shared folder's job, which is taken over if its holder dies."""

import socket
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from filelock import SoftFileLease, Timeout

from argrde_jax.errors import InputError

# How long a holder may give no sign of life. All processes must agree on the first.
LEASE_SECONDS = 30.0
PATIENCE_SECONDS = 900.0  # if it runs on this machine, where it may be busy in native code
_POLL_SECONDS = 0.05


class Lock:
    """A lease beside `path`: a file that names its holder, who keeps touching it.

    It needs no locks of the file system. A holder that has died on this machine is replaced at
    once. One that is merely silent is replaced after a wait, and both sides warn.
    """

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._file = path.with_name(f"{path.name}.lease")
        self._lease = SoftFileLease(
            self._file,
            lease_duration=LEASE_SECONDS,
            heartbeat_interval=LEASE_SECONDS / 6,
            thread_local=False,
        )
        self._touched: float | None = None  # by the file system's clock, which may differ from ours
        self._since = time.monotonic()

    def acquire(self) -> bool:
        """Try once. Silence is timed from one try to the next, so keep the object."""
        silence = self._silence()
        if self._is_held_here():
            return False
        for _ in range(2):  # the first try may only clear away what a dead holder left
            with suppress(Timeout):
                self._lease.acquire(blocking=False)
                if self._touched and silence > LEASE_SECONDS / 2:
                    _warn(f"taking over the lock {self._file} after {silence:.0f} silent seconds")
                return True
        if self._touched and silence > 2 * LEASE_SECONDS and self._lease.owner is None:
            self._lease.force_break()  # a file that a crash left empty never expires
            _warn(f"taking over the lock {self._file}, which names no holder")
        return False

    def acquire_unless_alive(self) -> bool:
        """Try until the holder gives a sign of life."""
        self._silence()
        touched = self._touched
        while not self.acquire():
            if self._is_held_here() or self._touched not in (touched, None):
                return False
            time.sleep(_POLL_SECONDS)
        return True

    def release(self) -> None:
        self._lease.release()
        if self._lease.compromise:
            _warn(f"this process lost the lock {self._file}, so another may have done its work too")

    def _silence(self) -> float:
        """Seconds since the file was seen to change."""
        touched = None
        with suppress(OSError):
            touched = self._file.stat().st_mtime
        if touched != self._touched:
            self._touched, self._since = touched, time.monotonic()
        return time.monotonic() - self._since

    def _is_held_here(self) -> bool:
        """Whether the holder runs on this machine, and has not outlasted our patience."""
        owner, touched = self._lease.owner, self._touched
        if not (owner and touched) or owner.hostname.partition("?")[0] != socket.gethostname():
            return False
        with suppress(psutil.Error):
            process = psutil.Process(owner.pid)  # one that is younger than the file is another
            is_running = process.create_time() < touched and process.status() != "zombie"
            return is_running and time.time() - touched < PATIENCE_SECONDS
        return False


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=3)


@contextmanager
def exclusively(path: Path, refusal: str) -> Iterator[None]:
    """With the lock at `path`, which leaves no file behind. A live holder is an `InputError`."""
    lock = Lock(path)
    if not lock.acquire_unless_alive():
        raise InputError(refusal)
    try:
        yield
    finally:
        lock.release()
