"""Whether a function gives the same values twice, so that a point that recurs can be looked up."""

import numpy as np

from argrde_jax.host import records

_FIRST_CHECKS, _GROWTH = 3, 4
_NOISE = 1e-6  # of a value. Less may be the rounding of a sum whose order varies.


class Repeats:
    """Says which of the points that recur are to be called again: the first three, and ever fewer.

    Attributes:
        do_differ: Whether one of those has had other values.
    """

    def __init__(self) -> None:
        self.do_differ, self._seen, self._next = False, 0, 1

    def due(self, rows: list[int]) -> list[int]:
        """Those to call again, among the next that recur."""
        before, chosen = self._seen, []
        self._seen += len(rows)
        while self._next <= self._seen:
            chosen.append(rows[self._next - before - 1])
            self._next = self._next + 1 if self._next < _FIRST_CHECKS else self._next * _GROWTH
        return chosen

    def compare(self, earlier: bytes, now: bytes) -> None:
        if records.is_sound(now) and records.widths(now) == records.widths(earlier):
            pair = records.numbers(earlier), records.numbers(now)
            self.do_differ |= not np.allclose(*pair, rtol=_NOISE, atol=0)
