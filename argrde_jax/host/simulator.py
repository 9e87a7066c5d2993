"""`Simulator`: the values of points, from calls that are made once and written down at once."""

import dataclasses
import hashlib
import queue
import statistics
import time
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np

from argrde_jax.host import records
from argrde_jax.host.faults import Fault
from argrde_jax.host.intake import Intake
from argrde_jax.host.pools import Hosting, Pool, pool_for
from argrde_jax.host.records import Values
from argrde_jax.host.repeats import Repeats
from argrde_jax.host.simulation import Answer, Failed, Job, Request, Simulation
from argrde_jax.labels import Labels
from argrde_jax.threads import raise_if_interrupted

KEY_BYTES = 16
_COSTLY_SECONDS = 0.005  # per point


@dataclasses.dataclass(eq=False)
class Ticket:
    """A request whose records are coming in.

    Attributes:
        records: Empty for the points that are missing.
        repeats: The rows that take the record of an earlier point.
    """

    request: Request
    records: list[bytes]
    keys: list[bytes] | None
    missing: int = 0
    repeats: list[int] = dataclasses.field(default_factory=list)


def _keys(request: Request) -> list[bytes]:
    """What tells a point from every other whose values may differ."""
    x = np.ascontiguousarray(request.x + 0.0, "<f8")  # which also makes 0 of -0
    rows = x.view(f"V{x.strides[0]}").ravel().tolist()
    start = b"%d %d " % (request.member, request.scope)
    if request.seed is not None:
        start += b"%d %d " % tuple(request.seed.tolist()[:2])
        rows = [b"%d %s" % pair for pair in enumerate(rows)]
    return [hashlib.sha256(start + row).digest()[:KEY_BYTES] for row in rows]


class Simulator:
    """A host problem's functions for the length of a run. Close it, and no worker is left.

    Args:
        unflatten: Gives a job's points the structure of the variables, unless the simulation does.
        thorough: Among how many points to look for repeats in any case. After those, that is done
            only while the calls are slow. With None it is never done.
        room: How many points to remember at most.

    Attributes:
        recalled: The records of a journal, by their keys.
        intake: What is known of the calls so far, and their journal.
    """

    def __init__(
        self,
        simulation: Simulation,
        hosting: Hosting,
        unflatten: Callable[[np.ndarray], Any] | None,
        is_vectorized: bool,
        thorough: float | None = None,
        room: float = float("inf"),
    ) -> None:
        self.simulation, self.hosting = simulation, hosting
        self._unflatten, self._is_vectorized = unflatten, is_vectorized
        self._thorough, self._room, self._points = thorough, room, 0
        self.recalled: dict[bytes, bytes] = {}
        self._memory: dict[bytes, bytes] = {}
        self._repeats = Repeats()
        self.intake = Intake(hosting, simulation.n_obj, is_vectorized)
        self._pool: Pool | None = None
        self._is_quick = False
        self._arrivals: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._in_flight: dict[bytes, list[tuple[Ticket, int]]] = {}  # who else waits for a key
        self._ready: list[Ticket] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Give up the calls in flight. The tickets get the records of all others."""
        pool, self._pool = self._pool, None
        if pool is not None:
            pool.close()
        for _ in range(self._arrivals.qsize()):
            match self._arrivals.get():
                case (Ticket() as ticket, rows, list() as found):
                    self._fill(ticket, rows, found)
        self._arrivals, self._in_flight, self._ready = queue.SimpleQueue(), {}, []

    def prepare(self) -> None:
        """Start any workers, while the caller does something else."""
        if self.hosting.is_spread:
            self._spread().prepare()

    def _spread(self) -> Pool:
        if self._pool is None:
            arrivals = self._arrivals  # a call that outlives `close` must not reach a later run
            self._pool = pool_for(
                self.simulation, self.hosting, lambda *given: self._done(arrivals, *given)
            )
        return self._pool

    @property
    def _checks(self) -> bool:
        return self._thorough is not None and (self._points < self._thorough or not self._is_quick)

    def records_of(self, request: Request) -> list[bytes]:
        """Wait for one request, while no other is under way."""
        ticket = self.ticket(request)
        self.begin(ticket)
        self.finished()
        return ticket.records

    def direct(self, request: Request) -> Values | None:
        """The values from one plain call, for a vectorised function that needs no more care."""
        simulation, hosting = self.simulation, self.hosting
        needs_care = self._checks or request.known or self.intake.streak.control is None
        needs_care = needs_care or simulation.is_pointwise or simulation.skips_infeasible
        if needs_care or hosting.is_spread or hosting.skips_failures:
            return None
        labels: list[Labels] = []
        try:
            with hosting.surroundings():
                parts = simulation.values(self._job(request, slice(None), 0), labels)
        except Failed as failed:
            error = failed.args[0].exception()
        else:
            records.require_widths((parts.f.shape[1], 0, 0), (self.intake.n_obj or 0, 0, 0))
            for each in labels:
                self.intake.check_labels(each)
            if self.intake.streak.length or not np.isfinite(parts.f[-1]).all():
                self._watch_batch(request, parts.f)
            else:
                self.intake.streak.points += len(parts.f)
            return Values(parts, {})
        raise error

    def _watch_batch(self, request: Request, f: np.ndarray) -> None:
        streak, sound = self.intake.streak, np.flatnonzero(np.isfinite(f).all(1))
        end = int(sound.max(initial=-1)) + 1
        if end:
            streak.extend(end - len(sound), request)
            streak.end()
            streak.points += len(sound)
        if end < len(f):
            streak.extend(len(f) - end, request.part(end))
            self._stop_in_an_outage()

    def ticket(self, request: Request) -> Ticket:
        n, known = len(request.x), list(request.known)
        keys = _keys(request) if n and self._checks else None
        return Ticket(request, known + [b""] * (n - len(known)), keys, n - len(known))

    def begin(self, ticket: Ticket) -> None:
        """Start the calls that a ticket needs. `finished` gives it back."""
        request, keys, known = ticket.request, ticket.keys, list(ticket.request.known)
        rows: list[int] = list(range(len(known), len(request.x)))
        if keys is not None:
            # Known points may be a rounding away from where they were called, and so have new keys.
            own = keys[: len(known)]
            if any(key not in self._memory and key not in self.recalled for key in own):
                self.intake.write(own, known)
                self._remember(request, own, known)
            rows = [row for row in rows if self._is_new(ticket, row, keys[row])]
        if not ticket.missing:
            self._ready.append(ticket)
        self._call(ticket, self._groups(request, rows))
        self._points += len(request.x)

    def _is_new(self, ticket: Ticket, row: int, key: bytes) -> bool:
        if (record := self.recalled.get(key)) is not None:
            if ticket.request.seed is None:  # from now on, its point is a repeat
                self._memory[key] = self.recalled.pop(key)
        elif self._repeats.do_differ:
            return True
        elif (record := self._memory.get(key)) is not None:
            ticket.repeats.append(row)
        elif key in self._in_flight:
            ticket.repeats.append(row)
            self._in_flight[key].append((ticket, row))
            return False
        else:
            self._in_flight[key] = []
            return True
        ticket.records[row] = record
        ticket.missing -= 1
        return False

    def _groups(self, request: Request, rows: list[int]) -> list[list[int]]:
        """The rows of each call."""
        is_noisy = request.seed is not None  # its noise depends on which points share a call
        is_partial = len(rows) < len(request.x) - len(request.known)
        # A batch of a pointwise function is quicker, but is lost, waited for and written as one.
        needs_care = self.hosting.is_spread or self.hosting.skips_failures or self.intake.journal
        is_single = self.simulation.is_pointwise and (needs_care or not self._is_vectorized)
        if is_single or (is_noisy and is_partial) or not rows:
            return [[row] for row in rows]
        if is_noisy or not self.hosting.is_spread:
            return [rows]
        return [
            part.tolist() for part in np.array_split(rows, min(self._spread().width, len(rows)))
        ]

    def _job(self, request: Request, rows: Any, first: int) -> Job:
        x = request.x[rows].copy()
        seed = None if request.seed is None else [*request.seed.tolist(), request.first + first]
        return Job(x, self._unflatten(x) if self._unflatten else None, request.member, seed)

    def _call(self, ticket: Ticket, groups: list[list[int]]) -> None:
        """A call for each group of rows: as soon as a worker is free, or without workers now."""
        request = ticket.request
        jobs = (
            (rows, self._job(request, rows if self._is_vectorized else rows[0], rows[0]))
            for rows in groups
        )
        if self.hosting.is_spread:
            for rows, job in jobs:
                self._spread().submit((ticket, rows), job)
        else:
            self._call_here(ticket, jobs)

    def _call_here(self, ticket: Ticket, jobs: Iterable[tuple[list[int], Job]]) -> None:
        seconds, done, found = list[float](), list[int](), list[bytes]()
        try:
            with self.hosting.surroundings():
                for rows, job in jobs:
                    began = time.perf_counter()
                    answer = self.simulation(job)
                    seconds.append((time.perf_counter() - began) / len(rows))
                    raise_if_interrupted()  # the function may have answered only that
                    if (accepted := self._accepted(ticket, rows, answer)) is None:
                        self._call(ticket, [[row] for row in rows])
                    else:
                        done += rows
                        found += accepted
                        self._stop_in_an_outage()
        finally:
            if done:
                self._is_quick = statistics.median(seconds) < _COSTLY_SECONDS
                self._fill(ticket, done, found)

    def called_again(self, request: Request, heeds_on_error: bool = False) -> list[bytes]:
        """The records of one call that is neither looked up nor noted. Others go on meanwhile."""
        answers: list[Answer] = []
        job = self._job(request, slice(None) if self._is_vectorized else 0, 0)
        if self.hosting.is_spread:
            self._spread().submit((answers, None), job)
            while not answers:
                self._wait()
        else:
            with self.hosting.surroundings():
                answers.append(self.simulation(job))
        if not isinstance(answer := answers[0], Fault):
            return answer
        if heeds_on_error:
            self.intake.raise_unless_skipped(answer, request.x[:1])
        return [records.of_fault(answer)] * len(request.x)

    def _stop_in_an_outage(self) -> None:
        """There is one if a point that failed now works, or one that worked now fails."""
        streak = self.intake.streak
        if streak.is_suspect and streak.first and streak.control:
            for point, worked in ((streak.first, False), (streak.control, True)):
                if records.is_sound(self.called_again(point)[0]) != worked:
                    raise self.intake.outage()
            self.intake.confirm()

    def _done(self, arrivals: Any, label: Any, answer: Answer | BaseException) -> bool:
        """Take a call's answer in, in the thread in which it arrives."""
        try:
            if isinstance(answer, BaseException):
                raise answer
            ticket, rows = label
            arrivals.put((*label, answer if rows is None else self._accepted(ticket, rows, answer)))
        except BaseException as error:
            arrivals.put(error)
            return False
        return True

    def _accepted(self, ticket: Ticket, rows: list[int], answer: Answer) -> list[bytes] | None:
        return self.intake.accepted(answer, ticket.request, ticket.keys, rows)

    def _remember(self, request: Request, keys: list[bytes], found: list[bytes]) -> None:
        if request.seed is None and len(self._memory) < self._room:
            self._memory.update(zip(keys, found, strict=True))

    def finished(self) -> list[Ticket]:
        """Wait until some of the tickets are complete."""
        ready: list[Ticket] = []
        while not ready:
            while not self._ready:
                self._wait()
                self._stop_in_an_outage()
            tickets, self._ready = self._ready, []
            ready = list(filter(self._may_look_up, tickets))
        self._stop_in_an_outage()
        if self.intake.streak.length:
            found = (record for ticket in ready for record in ticket.records)
            self.intake.streak.is_told |= not all(map(records.is_sound, found))
        return ready

    def _may_look_up(self, ticket: Ticket) -> bool:
        """If not, the function has noise, and the ticket's repeats are being called."""
        rows = [row for row in ticket.repeats if records.is_sound(ticket.records[row])]
        ticket.repeats = []
        for row in self._repeats.due(rows):
            if not self._repeats.do_differ:
                (again,) = self.called_again(ticket.request.part(row))
                self._repeats.compare(ticket.records[row], again)
                if self._repeats.do_differ:
                    ticket.records[row] = again
                    rows.remove(row)
        if not (rows and self._repeats.do_differ):
            return True
        ticket.missing = len(rows)
        self._call(ticket, self._groups(ticket.request, rows))
        return False

    def _wait(self) -> None:
        """For at least one call to end."""
        with self.hosting.surroundings():
            self._spread().work()
        self._take(self._arrivals.get())
        for _ in range(self._arrivals.qsize()):
            self._take(self._arrivals.get())

    def _take(self, arrival: Any) -> None:
        if isinstance(arrival, BaseException):
            raise arrival
        ticket, rows, found = arrival
        if rows is None:  # of `called_again`
            ticket.append(found)
        elif found is None:
            self._call(ticket, [[row] for row in rows])
        else:
            self._fill(ticket, rows, found)

    def _fill(self, ticket: Ticket, rows: list[int], found: list[bytes]) -> None:
        """Give the records to the ticket, and to all others that wait for the same points."""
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
