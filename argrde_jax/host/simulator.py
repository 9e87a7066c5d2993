"""`Simulator`: the values of points, from calls that are made once and written down at once."""

import functools
import queue
import statistics
import time
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np

from argrde_jax.host import records
from argrde_jax.host.cache import Cache, Pending
from argrde_jax.host.executors import FuturesPool, MapPool, has_futures
from argrde_jax.host.faults import Fault
from argrde_jax.host.log import CallLog
from argrde_jax.host.pools import Hosting, Pool
from argrde_jax.host.records import Values
from argrde_jax.host.simulation import Answer, Failed, Job, Request, Simulation
from argrde_jax.host.workers import WorkerPool
from argrde_jax.labels import Labels
from argrde_jax.threads import interruptible, raise_if_interrupted


class Simulator(CallLog):
    """A host problem's functions for the length of a run. Close it, and no worker is left.

    `submit` starts the calls for some points, and `collect` gives their records.

    Args:
        unflatten: Gives a job's points the structure of the variables, unless the simulation does.
        thorough: Among how many points to look for repeats in any case. After those, that is done
            only while the calls are slow. With None it is never done.
        room: How many points to remember at most.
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
        super().__init__(hosting, simulation.n_obj, is_vectorized)
        self.simulation, self._unflatten = simulation, unflatten
        self._cache = Cache(thorough, room)
        self._pool: Pool | None = None
        self._arrivals: queue.SimpleQueue[Any] = queue.SimpleQueue()  # from the pool's threads
        self._uncollected: dict[Pending, None] = {}  # in the order of their submission
        self._complete: list[Pending] = []
        self._is_closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def recall(
        self, calls: Iterable[tuple[bytes, bytes]], control: Request | None, labels: Labels | None
    ) -> None:
        """Take over what is stored: keys with their records, and a point that has worked."""
        self._cache.recalled.update(calls)
        self._outage.control, self.labels = self._outage.control or control, self.labels or labels
        self.has_worked = True

    def start(self) -> None:
        """Start any workers, while the caller does something else."""
        if self.hosting.is_spread:
            self._open_pool().start()

    def submit(self, request: Request, label: Any = None) -> None:
        """Start the calls that are needed, or without a pool make them."""
        if self._is_closed:
            self._is_closed, self._uncollected = False, {}
        known, keys = list(request.known), self._cache.keys(request)
        rows = list(range(len(known), len(request.x)))
        pending = Pending(request, label, known + [b""] * len(rows), len(rows), keys)
        self._uncollected[pending] = None
        if keys is not None:
            # Known points may be a rounding away from where they were called, and so have new keys.
            if not all(key in self._cache for key in keys[: len(known)]):
                self._write(keys[: len(known)], known)
                self._cache.add(request, keys[: len(known)], known)
            rows = [row for row in rows if not self._cache.look_up(pending, row, keys[row])]
        if not pending.missing:
            self._complete.append(pending)
        self._call(pending, self._groups(request, rows))

    def collect(self) -> list[tuple[Any, list[bytes]]]:
        """Wait until some requests are complete, and give their labels and records."""
        ready: list[Pending] = []
        while not ready:
            while not self._complete:
                self._wait()
                self._raise_in_an_outage()
            complete, self._complete = self._complete, []
            ready = list(filter(self._check_repeats, complete))
        self._raise_in_an_outage()
        if self._outage.in_a_row:
            found = (record for pending in ready for record in pending.records)
            self._outage.are_handed_out |= not all(map(records.is_sound, found))
        for pending in ready:
            del self._uncollected[pending]
        return [(pending.label, pending.records) for pending in ready]

    def evaluate(self, request: Request) -> list[bytes]:
        """Wait for one request, while no other is under way."""
        with interruptible():
            self.submit(request)
            return self.collect()[0][1]

    def evaluate_directly(self, request: Request) -> Values | None:
        """The values from one plain call, for a vectorised function that needs no more care."""
        simulation, hosting, outage = self.simulation, self.hosting, self._outage
        needs_care = self._cache.is_on or request.known or outage.control is None
        needs_care = needs_care or simulation.is_pointwise or simulation.skips_infeasible
        if needs_care or hosting.is_spread or hosting.skips_failures:
            return None
        try:
            with hosting.surroundings():
                parts, labels = simulation.values(self._job(request, slice(None), 0))
        except Failed as failed:
            error = failed.args[0].exception()
        else:
            records.require_widths((parts.f.shape[1], 0, 0), (self.n_obj or 0, 0, 0))
            if labels:
                self._check_labels(labels)
            if outage.in_a_row or not np.isfinite(parts.f[-1]).all():
                outage.add_batch(request, np.isfinite(parts.f).all(1))
                self._raise_in_an_outage()
            else:
                outage.points += len(parts.f)
            return Values(parts, {})
        raise error

    def call_again(self, request: Request, heeds_on_error: bool = False) -> list[bytes]:
        """The records of one call that is neither looked up nor logged. Others go on meanwhile."""
        answers: list[Answer] = []
        job = self._job(request, slice(None) if self._is_vectorized else 0, 0)
        if self.hosting.is_spread:
            self._open_pool().submit((answers, None), job)
            while not answers:
                self._wait()
        else:
            with self.hosting.surroundings():
                answers.append(self.simulation(job))
        if not isinstance(answer := answers[0], Fault):
            return answer.records
        if heeds_on_error:
            self._raise_unless_skipped(answer, request.x[:1])
        return [records.of_fault(answer)] * len(request.x)

    def close(self) -> None:
        """Give up the calls in flight. The records of all others are in `unfinished`."""
        pool, self._pool = self._pool, None
        if pool is not None:
            pool.close()
        for _ in range(self._arrivals.qsize()):
            match self._arrivals.get():
                case (Pending() as pending, rows, list() as found):
                    self._fill(pending, rows, found)
        self._cache.waiting.clear()
        self._arrivals, self._complete, self._is_closed = queue.SimpleQueue(), [], True

    def unfinished(self) -> list[tuple[Any, list[bytes]]]:
        """The labels and records of the requests not collected. Missing records are empty."""
        return [(pending.label, pending.records) for pending in self._uncollected]

    def _groups(self, request: Request, rows: list[int]) -> list[list[int]]:
        """The rows of each call."""
        is_noisy = request.seed is not None  # its noise depends on which points share a call
        is_partial = len(rows) < len(request.x) - len(request.known)
        # A batch of a pointwise function is quicker, but is lost, waited for and written as one.
        needs_care = self.hosting.is_spread or self.hosting.skips_failures or self.journal
        is_single = self.simulation.is_pointwise and (needs_care or not self._is_vectorized)
        if is_single or (is_noisy and is_partial) or not rows:
            return [[row] for row in rows]
        if is_noisy or not self.hosting.is_spread:
            return [rows]
        parts = np.array_split(rows, min(self._open_pool().width, len(rows)))
        return [part.tolist() for part in parts]

    def _job(self, request: Request, rows: Any, first: int) -> Job:
        x = request.x[rows].copy()
        seed = None if request.seed is None else [*request.seed.tolist(), request.first + first]
        return Job(x, self._unflatten(x) if self._unflatten else None, request.member, seed)

    def _call(self, pending: Pending, groups: list[list[int]]) -> None:
        """A call for each group of rows: as soon as a worker is free, or without workers now."""
        jobs = (
            (rows, self._job(pending.request, rows if self._is_vectorized else rows[0], rows[0]))
            for rows in groups
        )
        if self.hosting.is_spread:
            for rows, job in jobs:
                self._open_pool().submit((pending, rows), job)
        else:
            self._call_here(pending, jobs)

    def _call_here(self, pending: Pending, jobs: Iterable[tuple[list[int], Job]]) -> None:
        seconds, done, found = list[float](), list[int](), list[bytes]()
        try:
            with self.hosting.surroundings():
                for rows, job in jobs:
                    began = time.perf_counter()
                    answer = self.simulation(job)
                    seconds.append((time.perf_counter() - began) / len(rows))
                    raise_if_interrupted()  # the function may have answered only that
                    if (accepted := self._accept(pending, rows, answer)) is None:
                        self._call(pending, [[row] for row in rows])
                    else:
                        done += rows
                        found += accepted
                        if self._outage.in_a_row:
                            self._raise_in_an_outage()
        finally:
            if done:
                self._cache.seconds_per_point = statistics.median(seconds)
                self._fill(pending, done, found)

    def _open_pool(self) -> Pool:
        if self._pool is None:
            executor = self.hosting.executor
            kind: type[Pool] = WorkerPool
            if executor is not None:
                kind = FuturesPool if has_futures(executor) else MapPool
            # Each has its own queue, since a call that outlives `close` must not reach a later run.
            done = functools.partial(self._receive, self._arrivals)
            self._pool = kind(self.simulation, self.hosting, done)
        return self._pool

    def _receive(self, arrivals: Any, label: Any, answer: Answer | BaseException) -> bool:
        """Log a call's answer in the thread in which it arrives, and pass it on to `_wait`."""
        try:
            if isinstance(answer, BaseException):
                raise answer
            pending, rows = label
            arrivals.put((*label, answer if rows is None else self._accept(pending, rows, answer)))
        except BaseException as error:
            arrivals.put(error)
            return False
        return True

    def _wait(self) -> None:
        """For at least one of the pool's calls to end."""
        raise_if_interrupted()
        with self.hosting.surroundings():
            self._open_pool().work()
        for _ in range(self._arrivals.qsize() or 1):
            match self._arrivals.get():
                case BaseException() as error:
                    raise error
                case (answers, None, answer):  # of `call_again`
                    answers.append(answer)
                case (pending, rows, None):  # a batch has failed
                    self._call(pending, [[row] for row in rows])
                case (pending, rows, found):
                    self._fill(pending, rows, found)

    def _fill(self, pending: Pending, rows: list[int], found: list[bytes]) -> None:
        """Give the records to their request, and to all others that wait for the same points."""
        for row, record in zip(rows, found, strict=True):
            pending.records[row] = record
        self._count(pending, len(rows))
        if pending.keys is not None:
            keys = [pending.keys[row] for row in rows]
            self._cache.add(pending.request, keys, found)
            for key, record in zip(keys, found, strict=True):
                for other, row in self._cache.waiting.pop(key, []):
                    other.records[row] = record
                    self._count(other, 1)

    def _count(self, pending: Pending, arrived: int) -> None:
        pending.missing -= arrived
        if not pending.missing:
            self._complete.append(pending)

    def _check_repeats(self, pending: Pending) -> bool:
        """Whether the looked-up records stand. If the function has noise, their calls begin."""
        cache, found = self._cache, pending.records
        rows, pending.repeats = [row for row in pending.repeats if records.is_sound(found[row])], []
        for row in cache.due_for_a_check(rows):
            if not cache.is_noisy:
                (again,) = self.call_again(pending.request.part(row))
                cache.check(found[row], again)
                if cache.is_noisy:
                    found[row] = again
                    rows.remove(row)
        if not (rows and cache.is_noisy):
            return True
        pending.missing = len(rows)
        self._call(pending, self._groups(pending.request, rows))
        return False

    def _raise_in_an_outage(self) -> None:
        """There is one if a point that failed now works, or one that worked now fails."""
        outage = self._outage
        if outage.is_suspect and outage.first and outage.control:
            for point, worked in ((outage.first, False), (outage.control, True)):
                if records.is_sound(self.call_again(point)[0]) != worked:
                    raise self._outage_error()
            self.confirm_failures()
