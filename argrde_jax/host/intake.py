"""What happens to a call's answer as it arrives: it is checked, counted and written down."""

import threading
from collections.abc import Callable

import numpy as np

from argrde_jax.errors import InputError, OutageError
from argrde_jax.host import records
from argrde_jax.host.faults import ACCIDENTS, NOT_FINITE, Fault
from argrde_jax.host.outages import Streak
from argrde_jax.host.pools import Hosting
from argrde_jax.host.simulation import Answer, Named, Request
from argrde_jax.labels import Labels, listed

_SAMPLES = 32


def _shown(x: np.ndarray) -> str:
    return "x = " + np.array2string(x, precision=6, threshold=12, separator=", ")


class Intake:
    """Any thread may use it.

    Attributes:
        n_obj: None until it is stated, or a call has shown it.
        labels: Those that the function gives to objectives without names.
        journal: It is given the keys and the records of each call, as soon as that stands.
        samples: The first calls that succeeded on the first data, with their records.
        has_worked: Whether any call has succeeded.
        failures: How many points have failed before that.
        streak: The latest failures, which may be those of an outage.
    """

    def __init__(self, hosting: Hosting, n_obj: int | None, is_vectorized: bool) -> None:
        self._hosting, self.n_obj, self._is_vectorized = hosting, n_obj, is_vectorized
        self.labels: Labels | None = None
        self.journal: Callable[[list[bytes], list[bytes]], None] | None = None
        self.samples: list[tuple[Request, list[bytes]]] = []
        self.has_worked, self.failures, self.streak = False, 0, Streak()
        self._first_failure: tuple[Fault, np.ndarray] | None = None
        self._latest_fault: Fault | None = None
        self._widths: records.Widths | None = None
        self._usual_size = -1  # of a lone point's record that needs no look
        self._unwritten: list[tuple[list[bytes], list[bytes]]] = []
        self._lock = threading.RLock()

    @property
    def is_failing(self) -> bool:
        """Whether all calls so far have failed."""
        return self.failures > 0 and not self.has_worked

    def accepted(
        self, answer: Answer, request: Request, keys: list[bytes] | None, rows: list[int]
    ) -> list[bytes] | None:
        """The records of a call at these rows, or None if each must be tried on its own."""
        fault = None
        if isinstance(answer, Fault):
            self.raise_unless_skipped(answer, request.x[rows])
            if len(rows) > 1:
                return None
            fault, answer = answer, [records.of_fault(answer)]
        elif isinstance(answer, Named):
            self.check_labels(answer.labels)
        elif self._is_routine(answer[0]):
            self.streak.points += 1
            return answer
        with self._lock:
            fault = fault or records.fault_of(answer[0])
            if success := next(filter(records.is_success, answer), None):
                self._check_widths(records.widths(success))
                self.has_worked = True
            elif not self.has_worked and fault:
                self._count_failure(fault, request.x[rows[0]], records.widths(answer[0])[0])
            self._latest_fault = fault or self._latest_fault
            self._file(answer, request, keys and self.journal and [keys[r] for r in rows], rows)
        return answer

    def _is_routine(self, record: bytes) -> bool:
        is_usual = len(record) == self._usual_size and records.widths(record) == self._widths
        return is_usual and not (self.journal or self.streak.length)

    def _file(
        self, found: list[bytes], request: Request, keys: list[bytes] | None, rows: list[int]
    ) -> None:
        """Write down all up to the last sound point. The failures after that join the streak."""
        end = next((k + 1 for k in reversed(range(len(found))) if records.is_sound(found[k])), 0)
        if end:
            self._note_success(found, request, rows, end)
            self.write((keys or [])[:end], found[:end])
        if failed := [k for k in range(end, len(found)) if not records.is_skipped(found[k])]:
            self.streak.extend(len(failed), request.part(rows[failed[0]]))
            self._unwritten += [(keys[end:], found[end:])] if keys else []
        elif keys:
            self.write(keys[end:], found[end:])

    def _note_success(
        self, found: list[bytes], request: Request, rows: list[int], end: int
    ) -> None:
        self.streak.control = self.streak.control or request.part(rows[end - 1])
        if not self.streak.is_suspect:
            self.confirm()
        self.streak.points += end
        if len(self.samples) < _SAMPLES and not request.member:
            if request.seed is not None:  # its noise depends on all the points of the call
                self.samples.append((request.part(rows[0], len(rows)), found))
            else:
                pairs = zip(rows[:_SAMPLES], found, strict=False)
                self.samples += [(request.part(k), [r]) for k, r in pairs if records.is_sound(r)]
        elif not self._is_vectorized:
            self._usual_size = records.plain_size(found[0])

    def confirm(self) -> None:
        """Let the latest failures stand as those of their points."""
        with self._lock:
            self.streak.end()
            unwritten, self._unwritten = self._unwritten, []
            for keys, found in unwritten:
                self.write(keys, found)

    def check_labels(self, labels: Labels) -> None:
        self.labels = self.labels or labels
        if labels != self.labels:
            raise InputError(
                f"the function labelled its objectives {listed(self.labels)}, and now "
                f"{listed(labels)}; give Problem objective_names, which they are then matched to"
            )

    def raise_unless_skipped(self, fault: Fault, x: np.ndarray) -> None:
        if self._hosting.skips_failures or (fault.kind not in ACCIDENTS and len(x) == 1):
            return
        error = fault.exception()
        if self._hosting.is_spread and len(x) == 1:
            error.add_note(
                f"The call was at {_shown(x[0])}. "
                "To lose only such points, give Problem on_error='skip'."
            )
        raise error

    def _check_widths(self, found: records.Widths) -> None:
        self.n_obj = self.n_obj or found[0]
        if self._widths is None or self._is_vectorized:  # a batch need only agree with itself
            self._widths = (self.n_obj, found[1], found[2])
        records.require_widths(found, self._widths)

    def _count_failure(self, fault: Fault, x: np.ndarray, n_obj: int) -> None:
        # A function that gives all its values is at work, even if none of them is finite.
        if fault.kind == NOT_FINITE and not self._hosting.skips_failures:
            self.has_worked, self.n_obj = True, self.n_obj or n_obj
        else:
            self.failures += 1
            self._first_failure = self._first_failure or (fault, x)

    def write(self, keys: list[bytes], found: list[bytes]) -> None:
        """All waits for a success, so that a broken set-up leaves nothing to be resumed."""
        with self._lock:
            if self.journal is not None and keys:
                if self.streak.control is None:
                    self._unwritten.append((keys, found))
                else:
                    self.journal(keys, found)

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

    def outage(self) -> OutageError:
        cause = self._latest_fault.message if self._latest_fault else "its values were not finite"
        cure = (
            "The finished calls are kept: once it works again, repeat the call"
            if self.journal
            else "With checkpoint=, a run goes on after an outage"
        )
        return OutageError(
            f"the function has an outage: {self.streak.length:,} points in a row have failed, and "
            f"not by their own fault ({cause}). {cure}, and those points are tried again"
        )
