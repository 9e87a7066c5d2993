"""`Simulator`: the values of points, from calls that are made once and written down at once."""

import dataclasses
import hashlib
import queue
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from argrde_jax.host import records
from argrde_jax.host.faults import ACCIDENTS, NOT_FINITE, Fault
from argrde_jax.host.pools import Hosting, Pool, pool_for
from argrde_jax.host.records import Values
from argrde_jax.host.simulation import Answer, Failed, Job, Simulation

KEY_BYTES = 16
_COSTLY_SECONDS = 0.005  # per point
_SAMPLES = 32


class Request(NamedTuple):
    """Points (n, D), and what else their values depend on.

    Attributes:
        member: Which of a family's data they get.
        seed: Words that seed any noise, together with a point's row.
        scope: Requests share their values only within one scope.
        known: The records of the leading points, if they have them already.
    """

    x: np.ndarray
    member: int = 0
    seed: np.ndarray | None = None
    scope: int = 0
    known: Sequence[bytes] = ()


@dataclasses.dataclass(eq=False)
class Ticket:
    """A request whose records are coming in."""

    request: Request
    records: list[bytes]
    keys: list[bytes] | None
    missing: int = 0


def _keys(request: Request) -> list[bytes]:
    """What tells a point from every other whose values may differ."""
    x = np.ascontiguousarray(request.x + 0.0, "<f8")  # which also makes 0 of -0
    rows = x.view(f"V{x.strides[0]}").ravel().tolist()
    start = b"%d %d " % (request.member, request.scope)
    if request.seed is not None:
        start += b"%d %d " % tuple(request.seed.tolist()[:2])
        rows = [b"%d %s" % pair for pair in enumerate(rows)]
    return [hashlib.sha256(start + row).digest()[:KEY_BYTES] for row in rows]


def shown(x: np.ndarray) -> str:
    return "x = " + np.array2string(x, precision=6, threshold=12, separator=", ")


class Simulator:
    """A host problem's functions for the length of a run. Close it, and no worker is left.

    Args:
        unflatten: Gives a job's points the structure of the variables, unless the simulation does.
        remembers: Whether to look for repeats. If None, only while the calls are slow.
        room: How many points to remember at most.

    Attributes:
        memory: The record of each point by its key. It may be filled in advance.
        journal: It is given the keys and the records of each call, as soon as that has finished.
        samples: With a journal, some points that succeeded on the first data, and their records.
        has_worked: Whether any call has succeeded.
        failures: How many points have failed before that.
    """

    def __init__(
        self,
        simulation: Simulation,
        hosting: Hosting,
        unflatten: Callable[[np.ndarray], Any] | None,
        is_vectorized: bool,
        remembers: bool | None = False,
        room: float = float("inf"),
    ) -> None:
        self.simulation, self.hosting, self.n_obj = simulation, hosting, simulation.n_obj
        self._unflatten, self._is_vectorized = unflatten, is_vectorized
        self.remembers, self._room = remembers, room
        self.memory: dict[bytes, bytes] = {}
        self.journal: Callable[[list[bytes], list[bytes]], None] | None = None
        self.samples: list[tuple[np.ndarray, bytes]] = []
        self.has_worked, self.failures = False, 0
        self._first_failure: tuple[Fault, np.ndarray] | None = None
        self._widths: records.Widths | None = None
        self._unwritten: list[tuple[list[bytes], list[bytes]]] = []
        self._pool: Pool | None = None
        self._is_quick = False
        self._lock = threading.Lock()  # for what calls do as they finish, in any thread
        self._arrivals: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._in_flight: dict[bytes, list[tuple[Ticket, int]]] = {}  # who else waits for a key
        self._ready: list[Ticket] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Give up the calls in flight."""
        pool, self._pool = self._pool, None
        if pool is not None:
            pool.close()
        self._arrivals, self._in_flight, self._ready = queue.SimpleQueue(), {}, []

    @property
    def pool(self) -> Pool:
        if self._pool is None:
            arrivals = self._arrivals  # a call that outlives `close` must not reach a later run
            self._pool = pool_for(
                self.simulation, self.hosting, lambda *given: self._done(arrivals, *given)
            )
        return self._pool

    @property
    def _checks(self) -> bool:
        return not self._is_quick if self.remembers is None else self.remembers

    @property
    def is_failing(self) -> bool:
        """Whether all calls so far have failed."""
        return self.failures > 0 and not self.has_worked

    def records_of(self, request: Request) -> list[bytes]:
        """Wait for one request, while no other is under way."""
        ticket = self.begin(request)
        self.finished()
        return ticket.records

    def direct(self, request: Request) -> Values | None:
        """The values from one plain call, for a vectorised function that needs no more care."""
        simulation, hosting = self.simulation, self.hosting
        needs_care = self._checks or request.known or not self.has_worked
        needs_care = needs_care or simulation.is_pointwise or simulation.skips_infeasible
        if needs_care or hosting.is_spread or hosting.skips_failures:
            return None
        try:
            parts = simulation.values(self._job(request, slice(None), 0))
        except Failed as failed:
            error = failed.args[0].exception()
        else:
            records.require_widths((parts.f.shape[1], 0, 0), (self.n_obj or 0, 0, 0))
            return Values(parts, {})
        raise error

    def begin(self, request: Request) -> Ticket:
        """Start the calls that a request needs. `finished` gives the ticket back."""
        n, known = len(request.x), list(request.known)
        keys = _keys(request) if n and self._checks else None
        ticket = Ticket(request, known + [b""] * (n - len(known)), keys, n - len(known))
        rows: list[int] = list(range(len(known), n))
        if keys is not None:
            if known and any(key not in self.memory for key in keys[: len(known)]):
                with self._lock:
                    self._write(keys[: len(known)], known)
                self._remember(request, keys[: len(known)], known)
            rows = [row for row in rows if self._is_new(ticket, row, keys[row])]
        if not ticket.missing:
            self._ready.append(ticket)
        for group in self._groups(request, rows):
            self._submit(ticket, group)
        return ticket

    def _is_new(self, ticket: Ticket, row: int, key: bytes) -> bool:
        if (record := self.memory.get(key)) is not None:
            ticket.records[row] = record
            ticket.missing -= 1
        elif key in self._in_flight:
            self._in_flight[key].append((ticket, row))
        else:
            self._in_flight[key] = []
            return True
        return False

    def _groups(self, request: Request, rows: list[int]) -> list[list[int]]:
        """The rows of each call."""
        is_noisy = request.seed is not None  # its noise depends on which points share a call
        is_partial = len(rows) < len(request.x) - len(request.known)
        if self.simulation.is_pointwise or (is_noisy and is_partial) or not rows:
            return [[row] for row in rows]
        calls = 1 if is_noisy else min(self.pool.width, len(rows))
        return [group.tolist() for group in np.array_split(rows, calls)]

    def _job(self, request: Request, rows: Any, first: int) -> Job:
        x = request.x[rows].copy()
        seed = None if request.seed is None else [*request.seed.tolist(), first]
        return Job(x, self._unflatten(x) if self._unflatten else None, request.member, seed)

    def _submit(self, ticket: Ticket, rows: list[int]) -> None:
        job = self._job(ticket.request, rows if self._is_vectorized else rows[0], rows[0])
        self.pool.submit((ticket, rows), job)

    def _done(self, arrivals: Any, label: Any, answer: Answer | BaseException) -> bool:
        """Take a call's answer in, in the thread in which it arrives."""
        try:
            if isinstance(answer, BaseException):
                raise answer
            ticket, rows = label
            arrivals.put((ticket, rows, self._accepted(ticket, rows, answer)))
        except Exception as error:
            arrivals.put(error)
            return False
        except BaseException as error:
            arrivals.put(error)
            if error is not answer:  # a signal, which has reached the caller's own thread
                raise
            return False
        return True

    def _accepted(self, ticket: Ticket, rows: list[int], answer: Answer) -> list[bytes] | None:
        """The records of a call, or None if its points must be tried one by one."""
        x, fault = ticket.request.x, None
        if isinstance(answer, Fault):
            if not self.hosting.skips_failures and (answer.kind in ACCIDENTS or len(rows) > 1):
                error = answer.exception()
                if self.hosting.is_spread and len(rows) == 1:
                    error.add_note(
                        f"The call was at {shown(x[rows[0]])}. "
                        "To lose only such points, give Problem on_error='skip'."
                    )
                raise error
            if len(rows) > 1:
                return None
            fault, answer = answer, [records.of_fault(answer)]
        with self._lock:
            success = next(filter(records.is_success, answer), None)
            if success is not None:
                self._check_widths(records.widths(success))
                self.has_worked = True
            elif not self.has_worked and (fault := fault or records.fault_of(answer[0])):
                self._count_failure(fault, x[rows[0]], records.widths(answer[0])[0])
            if self.journal is not None and ticket.keys is not None:
                if len(self.samples) < _SAMPLES and not ticket.request.member:
                    pairs = zip(x[rows[:_SAMPLES]], answer, strict=False)
                    self.samples += [pair for pair in pairs if records.is_success(pair[1])]
                self._write([ticket.keys[row] for row in rows], answer)
        return answer

    def _check_widths(self, found: records.Widths) -> None:
        self.n_obj = self.n_obj or found[0]
        if self._widths is None or self._is_vectorized:
            self._widths = (self.n_obj, found[1], found[2])
        if found != self._widths:
            records.require_widths(found, self._widths)

    def _count_failure(self, fault: Fault, x: np.ndarray, n_obj: int) -> None:
        # A function that gives all its values is at work, even if none of them is finite.
        if fault.kind == NOT_FINITE and not self.hosting.skips_failures:
            self.has_worked, self.n_obj = True, self.n_obj or n_obj
        else:
            self.failures += 1
            self._first_failure = self._first_failure or (fault, x)

    def _write(self, keys: list[bytes], found: list[bytes]) -> None:
        """Failures wait for a success, so that a broken set-up leaves nothing to be resumed."""
        if self.journal is not None and not self.has_worked:
            self._unwritten.append((keys, found))
        elif self.journal is not None:
            self.journal(keys, found)
            while self._unwritten:
                self.journal(*self._unwritten.pop())

    def _remember(self, request: Request, keys: list[bytes], found: list[bytes]) -> None:
        if self._checks and request.seed is None and len(self.memory) < self._room:
            self.memory.update(zip(keys, found, strict=True))

    def finished(self) -> list[Ticket]:
        """Wait until some of the tickets are complete."""
        while True:
            if self._pool is not None:
                self._pool.work()
                self._is_quick = self._pool.seconds < _COSTLY_SECONDS
            if self._ready and self._arrivals.empty():
                ready, self._ready = self._ready, []
                return ready
            self._take(self._arrivals.get())
            for _ in range(self._arrivals.qsize()):
                self._take(self._arrivals.get())
            if self._ready and self.hosting.is_spread:  # quick calls might never leave a pause
                ready, self._ready = self._ready, []
                return ready

    def _take(self, arrival: Any) -> None:
        if isinstance(arrival, BaseException):
            raise arrival
        ticket, rows, found = arrival
        if found is None:
            for row in rows:
                self._submit(ticket, [row])
            return
        for row, record in zip(rows, found, strict=True):
            ticket.records[row] = record
        self._count(ticket, len(rows))
        if ticket.keys is not None:
            keys = [ticket.keys[row] for row in rows]
            self._remember(ticket.request, keys, found)
            for key, record in zip(keys, found, strict=True):
                for other, row in self._in_flight.pop(key, ()):
                    other.records[row] = record
                    self._count(other, 1)

    def _count(self, ticket: Ticket, arrived: int) -> None:
        ticket.missing -= arrived
        if not ticket.missing:
            self._ready.append(ticket)

    def first_error(self) -> BaseException:
        """What to raise once it is plain that every call fails."""
        assert self._first_failure is not None
        fault, x = self._first_failure
        error = fault.exception()
        error.add_note(
            f"All {self.failures:,} points that were tried have failed. This was the first, "
            f"at {shown(x)}."
        )
        return error
