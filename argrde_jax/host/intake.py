"""What happens to a call's answer as it arrives: it is checked, counted and written down."""

import threading
from collections.abc import Callable

import numpy as np

from argrde_jax.host import records
from argrde_jax.host.faults import ACCIDENTS, NOT_FINITE, Fault
from argrde_jax.host.pools import Hosting
from argrde_jax.host.simulation import Answer

_SAMPLES = 32


def _shown(x: np.ndarray) -> str:
    return "x = " + np.array2string(x, precision=6, threshold=12, separator=", ")


class Intake:
    """Any thread may use it.

    Attributes:
        n_obj: None until it is stated, or a call has shown it.
        journal: It is given the keys and the records of each call, as soon as that has finished.
        samples: With a journal, some points that succeeded on the first data, and their records.
        has_worked: Whether any call has succeeded.
        failures: How many points have failed before that.
    """

    def __init__(self, hosting: Hosting, n_obj: int | None, is_vectorized: bool) -> None:
        self._hosting, self.n_obj, self._is_vectorized = hosting, n_obj, is_vectorized
        self.journal: Callable[[list[bytes], list[bytes]], None] | None = None
        self.samples: list[tuple[np.ndarray, bytes]] = []
        self.has_worked, self.failures = False, 0
        self._first_failure: tuple[Fault, np.ndarray] | None = None
        self._widths: records.Widths | None = None
        self._unwritten: list[tuple[list[bytes], list[bytes]]] = []
        self._lock = threading.RLock()

    @property
    def is_failing(self) -> bool:
        """Whether all calls so far have failed."""
        return self.failures > 0 and not self.has_worked

    def accepted(
        self, answer: Answer, x: np.ndarray, keys: list[bytes] | None, rows: list[int], member: int
    ) -> list[bytes] | None:
        """The records of a call at these rows of `x`, or None if each must be tried on its own."""
        fault = None
        if isinstance(answer, Fault):
            self._raise_unless_skipped(answer, x[rows])
            if len(rows) > 1:
                return None
            fault, answer = answer, [records.of_fault(answer)]
        elif self.journal is None and records.widths(answer[0]) == self._widths:
            return answer
        with self._lock:
            if success := next(filter(records.is_success, answer), None):
                self._check_widths(records.widths(success))
                self.has_worked = True
            elif not self.has_worked and (fault := fault or records.fault_of(answer[0])):
                self._count_failure(fault, x[rows[0]], records.widths(answer[0])[0])
            if self.journal is not None and keys is not None:
                if len(self.samples) < _SAMPLES and not member:
                    pairs = zip(x[rows[:_SAMPLES]], answer, strict=False)
                    self.samples += [pair for pair in pairs if records.is_success(pair[1])]
                self.write([keys[row] for row in rows], answer)
        return answer

    def _raise_unless_skipped(self, fault: Fault, x: np.ndarray) -> None:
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
        """Failures wait for a success, so that a broken set-up leaves nothing to be resumed."""
        with self._lock:
            if self.journal is not None:
                self._unwritten.append((keys, found))
                while self.has_worked and self._unwritten:
                    self.journal(*self._unwritten.pop())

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
