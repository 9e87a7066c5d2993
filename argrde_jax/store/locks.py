"""A lock on a checkpoint or a shared folder's job, which is taken over if its holder dies."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, SoftFileLease, Timeout

from argrde_jax.errors import InputError

_POLL_SECONDS = 0.05


class Lock:
    """A lease beside `path`: a file that names its holder, who keeps touching it.

    A holder that has died on this machine is replaced at once. One that is merely silent is
    replaced after a wait, and both sides warn. Since it may only be busy in native code, the wait
    is longer while it has the system's lock on `path`. That lock would not do alone: some file
    systems have none, and it can outlive its holder in a forked child or on a file server.

    Args:
        lease: The seconds for which a holder may give no sign of life. All processes must agree.
        patience: The same, while the system still holds its lock for it.
    """

    def __init__(self, path: Path, lease: float = 30, patience: float = 900) -> None:
        self._lease_seconds, self._patience_seconds = lease, patience
        path.parent.mkdir(parents=True, exist_ok=True)
        self._path, self._file = path, path.with_name(f"{path.name}.lease")
        self._system = FileLock(path, thread_local=False, fallback_to_soft=False)
        self._lease, self._seems_alive = self._new_lease(), False
        self._touched: float | None = None  # by the file system's clock, which may differ from ours
        self._since = time.monotonic()

    def acquire(self) -> bool:
        """Try once. Silence is timed from one try to the next, so keep the object."""
        silence = self._silence()
        self._seems_alive = silence < self._patience_seconds and self._is_locked_by_the_system()
        # A new lease has seen no silence, and so replaces only a holder that is known to be dead.
        lease = self._new_lease() if self._seems_alive else self._lease
        if _is_taken(lease):
            self._lease = lease
            with suppress(OSError):  # file systems without locks say so in many ways
                self._path.unlink(missing_ok=True)  # the last holder's lock goes with the file
                self._system.acquire(timeout=1)
            if self._touched and silence > self._lease_seconds / 2:
                _warn(f"taking over the lock {self._file} after {silence:.0f} silent seconds")
            return True
        if self._touched and silence > 2 * self._lease_seconds and lease.owner is None:
            lease.force_break()  # a file that a crash left empty never expires
            _warn(f"taking over the lock {self._file}, which names no holder")
        return False

    @contextmanager
    def held(self, refusal: str) -> Iterator[None]:
        """Try until the holder gives a sign of life, which is an `InputError`."""
        self._silence()
        touched = self._touched
        while not self.acquire():
            if self._seems_alive or self._touched not in (touched, None):
                raise InputError(refusal)
            time.sleep(_POLL_SECONDS)
        try:
            yield
        finally:
            self.release()

    def release(self) -> None:
        self._system.release()
        if not self._lease.compromise:
            with suppress(OSError):
                self._path.unlink()
        self._lease.release()
        if self._lease.compromise:
            _warn(f"this process lost the lock {self._file}, so another may have done its work too")

    def _new_lease(self) -> SoftFileLease:
        return SoftFileLease(
            self._file,
            lease_duration=self._lease_seconds,
            heartbeat_interval=self._lease_seconds / 6,
            thread_local=False,
        )

    def _silence(self) -> float:
        """Seconds since the file was seen to change."""
        touched = None
        with suppress(OSError):
            touched = self._file.stat().st_mtime
        if touched != self._touched:
            self._touched, self._since = touched, time.monotonic()
        return time.monotonic() - self._since

    def _is_locked_by_the_system(self) -> bool:
        try:
            if self._path.exists():
                with self._system.acquire(blocking=False):
                    return False
        except OSError as error:
            return isinstance(error, Timeout)
        return False


def _is_taken(lease: SoftFileLease) -> bool:
    for _ in range(2):  # the first try may only clear away what a dead holder left
        with suppress(Timeout):
            lease.acquire(blocking=False)
            return True
    return False


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=3)
