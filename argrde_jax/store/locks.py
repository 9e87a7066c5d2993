"""A lock on a checkpoint or a shared folder's job, which is taken over if its holder dies."""

import itertools
import socket
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLease, SoftFileLock, Timeout

from argrde_jax.errors import InputError

# How long a holder may give no sign of life. All processes must agree on the first.
LEASE_SECONDS = 30.0
PATIENCE_SECONDS = 900.0  # while the system still holds its lock for it
_POLL_SECONDS = 0.05


def _taken(lock: BaseFileLock) -> bool:
    for _ in range(2):  # the first try may only clear away what a dead holder left
        with suppress(Timeout):
            lock.acquire(blocking=False)
            return True
    return False


class Lock:
    """The system's lock on `path`, where there is one, and a lease beside it.

    Neither is enough alone. Some file systems have no locks or keep them to one machine, and a
    lock can outlive its holder in a forked child or on a file server. The lease is a file that
    names the holder, who keeps touching it; but a holder that is stopped, or busy in native code,
    falls silent like a dead one.

    A holder that is known to be dead, which only its own machine can tell, is replaced at once.
    One that is merely silent is replaced after a wait, and both sides warn.
    """

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._path, self._marker = path, path.with_name(f"{path.name}.lease")
        self._system = FileLock(path, thread_local=False, fallback_to_soft=False)
        self._lease = SoftFileLease(
            self._marker,
            lease_duration=LEASE_SECONDS,
            heartbeat_interval=LEASE_SECONDS / 6,
            thread_local=False,
        )
        self._sign: tuple[int, int] | None = None
        self._since = time.monotonic()

    def acquire(self) -> bool:
        """Try once. Silence is timed from one try to the next, so keep the object."""
        try:
            self._is_refused = not _taken(self._system)
        except OSError:  # file systems without locks say so in many ways
            self._is_refused = False
        if self._is_refused:
            self._clear_abandoned_lock()
            return False
        try:
            return self._take_lease()
        finally:
            if not self._lease.is_locked:
                self._system.release()

    def acquire_unless_alive(self) -> bool:
        """Try until it is clear whether the holder lives. Only a lease takes time to tell."""
        self._silence()
        sign = self._sign
        for tries in itertools.count(1):
            if self.acquire():
                return True
            if (self._is_refused and tries > 1) or (self._sign != sign and not self._is_refused):
                break
            time.sleep(_POLL_SECONDS)
        return False

    def release(self, removes_file: bool = False) -> None:
        try:
            self._lease.release()
            with suppress(OSError):
                if removes_file:
                    self._path.unlink()
        finally:
            self._system.release()
        if self._lease.compromise:
            warnings.warn(
                f"this process lost the lock {self._path} while it worked, so another one may "
                "have done the same work",
                RuntimeWarning,
                stacklevel=2,
            )

    def _silence(self) -> float:
        """Seconds since the lease was seen to change. Other machines' clocks play no part."""
        try:
            status = self._marker.stat()
            sign = status.st_ino, status.st_mtime_ns
        except OSError:
            sign = None
        if sign != self._sign:
            self._sign, self._since = sign, time.monotonic()
        return time.monotonic() - self._since

    def _holder_is_zombie(self) -> bool:
        """A process that its parent has not yet waited for passes for a live one with filelock."""
        owner = self._lease.owner
        if owner and owner.hostname.partition("?")[0] == socket.gethostname():
            with suppress(OSError):
                return b"\nState:\tZ" in Path(f"/proc/{owner.pid}/status").read_bytes()
        return False

    def _clear_abandoned_lock(self) -> None:
        """The system's lock belongs to the file, so a new file of the same name is free."""
        silence, probe = self._silence(), SoftFileLock(self._marker)
        # Unlike a lease, the probe displaces only the dead.
        if self._sign and (self._holder_is_zombie() or _taken(probe)):
            with suppress(OSError):
                self._path.unlink()
            probe.release()
        elif silence > PATIENCE_SECONDS:
            self._remove(self._path, silence)

    def _take_lease(self) -> bool:
        if self._system.is_locked and self._holder_is_zombie():  # so nobody else does this too
            self._lease.force_break()
        silence = self._silence()
        if _taken(self._lease):
            if self._sign and silence > LEASE_SECONDS / 2:
                self._announce(silence)
            return True
        if (silence := self._silence()) > 2 * LEASE_SECONDS:
            self._remove(self._marker, silence)  # one that a crash left empty never expires
        return False

    def _remove(self, path: Path, silence: float) -> None:
        with suppress(OSError):
            path.unlink()
            self._announce(silence)

    def _announce(self, silence: float) -> None:
        warnings.warn(
            f"taking over the lock {self._path}, whose holder has given no sign of life for "
            f"{silence:.0f} seconds",
            RuntimeWarning,
            stacklevel=2,
        )


@contextmanager
def exclusively(path: Path, refusal: str) -> Iterator[None]:
    """With the lock at `path`, which leaves no file behind. A live holder is an `InputError`."""
    lock = Lock(path)
    if not lock.acquire_unless_alive():
        raise InputError(refusal)
    try:
        yield
    finally:
        lock.release(removes_file=True)
