"""Looking up the points that have been called already, unless the function turns out noisy."""

import dataclasses
import hashlib
from typing import Any

import numpy as np

from argrde_jax.host import records
from argrde_jax.host.simulation import Request

KEY_BYTES = 16
_COSTLY_SECONDS = 0.005  # per point
_FIRST_CHECKS, _GROWTH = 3, 4  # the repeats that are called again: the first three, and ever fewer
_NOISE = 1e-6  # of a value. Less may be the rounding of a sum whose order varies.


@dataclasses.dataclass(eq=False)
class Pending:
    """A request whose records are coming in.

    Attributes:
        records: Empty for the points that are missing.
        keys: Those of its points, or None if they are neither looked up nor stored.
        repeats: The rows that take the record of an earlier point.
    """

    request: Request
    label: Any
    records: list[bytes]
    missing: int
    keys: list[bytes] | None
    repeats: list[int] = dataclasses.field(default_factory=list)


class Cache:
    """The records of points by their keys. `thorough` and `room` are as in `Simulator`.

    Attributes:
        recalled: Those of a journal. They are used once even if the function is noisy.
        waiting: For each call in flight, the rows that repeat its point.
        seconds_per_point: What the latest calls took, if that was measured.
        is_noisy: Whether a repeat that was called again has had other values.
    """

    def __init__(self, thorough: float | None, room: float) -> None:
        self._thorough, self._room = thorough, room
        self.recalled: dict[bytes, bytes] = {}
        self.seconds_per_point, self.is_noisy = np.inf, False
        self._records: dict[bytes, bytes] = {}
        self.waiting: dict[bytes, list[tuple[Pending, int]]] = {}
        self._points, self._repeats, self._next_check = 0, 0, 1

    @property
    def is_on(self) -> bool:
        is_costly = self.seconds_per_point >= _COSTLY_SECONDS
        return self._thorough is not None and (self._points < self._thorough or is_costly)

    def keys(self, request: Request) -> list[bytes] | None:
        """What tells each point from every other whose values may differ."""
        is_on, self._points = self.is_on, self._points + len(request.x)
        if not (is_on and len(request.x)):
            return None
        x = np.ascontiguousarray(request.x + 0.0, "<f8")  # which also makes 0 of -0
        rows = x.view(f"V{x.strides[0]}").ravel().tolist()
        start = b"%d %d " % (request.member, request.scope)
        if request.seed is not None:
            start += b"%d %d " % tuple(request.seed.tolist()[:2])
            rows = [b"%d %s" % pair for pair in enumerate(rows)]
        return [hashlib.sha256(start + row).digest()[:KEY_BYTES] for row in rows]

    def __contains__(self, key: bytes) -> bool:
        return key in self._records or key in self.recalled

    def look_up(self, pending: Pending, row: int, key: bytes) -> bool:
        """Fill in a row, now or when a call in flight ends. False if it needs a call."""
        if (record := self.recalled.get(key)) is not None:
            if pending.request.seed is None:  # from now on, its point is a repeat
                self._records[key] = self.recalled.pop(key)
        elif self.is_noisy:
            return False
        elif (record := self._records.get(key)) is not None:
            pending.repeats.append(row)
        elif key in self.waiting:
            pending.repeats.append(row)
            self.waiting[key].append((pending, row))
            return True
        else:
            self.waiting[key] = []
            return False
        pending.records[row] = record
        pending.missing -= 1
        return True

    def add(self, request: Request, keys: list[bytes], found: list[bytes]) -> None:
        if request.seed is None and len(self._records) < self._room:
            self._records.update(zip(keys, found, strict=True))

    def due_for_a_check(self, rows: list[int]) -> list[int]:
        """Those to call again, among the next repeats."""
        before, chosen = self._repeats, []
        self._repeats += len(rows)
        while (n := self._next_check) <= self._repeats:
            chosen.append(rows[n - before - 1])
            self._next_check = n + 1 if n < _FIRST_CHECKS else n * _GROWTH
        return chosen

    def check(self, earlier: bytes, now: bytes) -> None:
        if records.is_sound(now) and records.widths(now) == records.widths(earlier):
            pair = records.numbers(earlier), records.numbers(now)
            self.is_noisy |= not np.allclose(*pair, rtol=_NOISE, atol=0)
