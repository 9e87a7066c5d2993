"""`CallLog`: each call's answer is checked, counted and written down as it arrives."""

import threading
from collections.abc import Callable

import numpy as np

from argrde_jax.errors import InputError, OutageError
from argrde_jax.host import records
from argrde_jax.host.cache import Pending
from argrde_jax.host.faults import ACCIDENTS, NOT_FINITE, Fault
from argrde_jax.host.outages import OutageDetector
from argrde_jax.host.pools import Hosting
from argrde_jax.host.simulation import Answer, Request
from argrde_jax.labels import Labels, listed

_SAMPLES = 32


def _shown(x: np.ndarray) -> str:
    return "x = " + np.array2string(x, precision=6, threshold=12, separator=", ")


class CallLog:
    """What the calls have shown so far. Answers may arrive in any thread.

    Attributes:
        n_obj: None until it is stated, or a call has shown it.
        labels: Those that the function gives to objectives without names.
        journal: It is given the keys and the records of each call, as soon as that stands.
        samples: The first calls that succeeded on the first data, with their records.
        has_worked: Whether any call has succeeded.
        failures: How many points have failed, as long as all have. After a success it is 0.
    """

    def __init__(self, hosting: Hosting, n_obj: int | None, is_vectorized: bool) -> None:
        self.hosting, self.n_obj, self._is_vectorized = hosting, n_obj, is_vectorized
        self.labels: Labels | None = None
        self.journal: Callable[[list[bytes], list[bytes]], None] | None = None
        self.samples: list[tuple[Request, list[bytes]]] = []
        self.has_worked, self.failures, self._outage = False, 0, OutageDetector()
        self._first_failure: tuple[Fault, np.ndarray] | None = None
        self._latest_cause = "its values were not finite"
        self._widths: records.Widths | None = None
        self._usual_size = -1  # of a lone point's record that needs no look
        self._unwritten: list[tuple[list[bytes], list[bytes]]] = []
        self._lock = threading.RLock()

    @property
    def has_unconfirmed_failures(self) -> bool:
        """Whether a run holds failures that may be an outage's, and so must not be stored."""
        return self._outage.are_handed_out

    def confirm_failures(self) -> None:
        """Let the latest failures stand as those of their points, if the function ever worked."""
        with self._lock:
            if self._outage.control is not None:
                self._outage.reset()
                unwritten, self._unwritten = self._unwritten, []
                for keys, found in unwritten:
                    self._write(keys, found)

    def first_error(self) -> BaseException:
        """What to raise once it is plain that every call fails."""
        assert self._first_failure is not None
        fault, x = self._first_failure
        error = fault.exception()
        error.add_note(
            f"All {self.failures:,} points that were tried have failed. This was the first, "
            f"at {_shown(x)}."
        )
        return error

    def _accept(self, pending: Pending, rows: list[int], answer: Answer) -> list[bytes] | None:
        """The records of a call at these rows, or None if each must be tried on its own."""
        request, fault = pending.request, None
        if isinstance(answer, Fault):
            self._raise_unless_skipped(answer, request.x[rows])
            if len(rows) > 1:
                return None
            fault, found = answer, [records.of_fault(answer)]
        else:
            found = answer.records
            if answer.labels:
                self._check_labels(answer.labels)
            if self._is_routine(found[0]):
                self._outage.points += 1
                return found
        with self._lock:
            fault = fault or records.fault_of(found[0])
            if success := next(filter(records.is_success, found), None):
                self._check_widths(records.widths(success))
                self.has_worked, self.failures = True, 0
            elif not self.has_worked and fault:
                self._count_failure(fault, request.x[rows[0]], records.widths(found[0])[0])
            self._latest_cause = fault.message if fault else self._latest_cause
            keys = [pending.keys[row] for row in rows] if pending.keys and self.journal else []
            self._log(request, rows, keys, found)
        return found

    def _is_routine(self, record: bytes) -> bool:
        is_usual = len(record) == self._usual_size and records.widths(record) == self._widths
        return is_usual and not (self.journal or self._outage.in_a_row)

    def _log(
        self, request: Request, rows: list[int], keys: list[bytes], found: list[bytes]
    ) -> None:
        """Write down all up to the last sound point. The failures after that wait for another."""
        outage = self._outage
        end = next((k + 1 for k in reversed(range(len(found))) if records.is_sound(found[k])), 0)
        if end:
            outage.control = outage.control or request.part(rows[end - 1])
            if not outage.is_suspect:
                self.confirm_failures()
            outage.points += end
            self._add_samples(request, rows, found)
            self._write(keys[:end], found[:end])
        if failed := [k for k in range(end, len(found)) if not records.is_skipped(found[k])]:
            outage.add_failures(len(failed), request.part(rows[failed[0]]))
            self._unwritten += [(keys[end:], found[end:])] if keys else []
        elif keys:
            self._write(keys[end:], found[end:])

    def _add_samples(self, request: Request, rows: list[int], found: list[bytes]) -> None:
        if len(self.samples) < _SAMPLES and not request.member:
            if request.seed is not None:  # its noise depends on all the points of the call
                self.samples.append((request.part(rows[0], len(rows)), found))
            else:
                pairs = zip(rows[:_SAMPLES], found, strict=False)
                self.samples += [(request.part(k), [r]) for k, r in pairs if records.is_sound(r)]
        elif not self._is_vectorized:
            self._usual_size = records.plain_size(found[0])

    def _write(self, keys: list[bytes], found: list[bytes]) -> None:
        """All waits for a success, so that a broken set-up leaves nothing to be resumed."""
        with self._lock:
            if self.journal is not None and keys:
                if self._outage.control is None:
                    self._unwritten.append((keys, found))
                else:
                    self.journal(keys, found)

    def _check_labels(self, labels: Labels) -> None:
        self.labels = self.labels or labels
        if labels != self.labels:
            raise InputError(
                f"the function labelled its objectives {listed(self.labels)}, and now "
                f"{listed(labels)}; give Problem objective_names, which they are then matched to"
            )

    def _check_widths(self, found: records.Widths) -> None:
        self.n_obj = self.n_obj or found[0]
        if self._widths is None or self._is_vectorized:  # a batch need only agree with itself
            self._widths = (self.n_obj, found[1], found[2])
        records.require_widths(found, self._widths)

    def _raise_unless_skipped(self, fault: Fault, x: np.ndarray) -> None:
        if self.hosting.skips_failures or (fault.kind not in ACCIDENTS and len(x) == 1):
            return
        error = fault.exception()
        if self.hosting.is_spread and len(x) == 1:
            error.add_note(
                f"The call was at {_shown(x[0])}. "
                "To lose only such points, give Problem on_error='skip'."
            )
        raise error

    def _count_failure(self, fault: Fault, x: np.ndarray, n_obj: int) -> None:
        # A function that gives all its values is at work, even if none of them is finite.
        if fault.kind == NOT_FINITE and not self.hosting.skips_failures:
            self.has_worked, self.failures, self.n_obj = True, 0, self.n_obj or n_obj
        else:
            self.failures += 1
            self._first_failure = self._first_failure or (fault, x)

    def _outage_error(self) -> OutageError:
        cure = (
            "The finished calls are kept: once it works again, repeat the call"
            if self.journal
            else "With checkpoint=, a run goes on after an outage"
        )
        return OutageError(
            f"the function has an outage: {self._outage.in_a_row:,} points in a row have failed, "
            f"and not by their own fault ({self._latest_cause}). {cure}, and those points are "
            "tried again"
        )
