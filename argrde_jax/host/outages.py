"""Telling an outage, in which every call fails, from points that fail by themselves."""

import math

import numpy as np

from argrde_jax.host.simulation import Request

_LEAST_IN_A_ROW = 10
_CHANCE = 1e-9  # below which so many failures in a row are suspect, at the share that has failed


class OutageDetector:
    """Counts the failures since the last success, which stand only once the function works again.

    Attributes:
        in_a_row: How many there are.
        first: The point of the first.
        control: A point at which the function has worked.
        are_handed_out: Whether a run has been given any of them.
        points: How many came before them.
    """

    def __init__(self) -> None:
        self.in_a_row, self.are_handed_out, self.points, self._failed = 0, False, 0, 0
        self.first: Request | None = None
        self.control: Request | None = None

    @property
    def is_suspect(self) -> bool:
        if self.in_a_row < _LEAST_IN_A_ROW or self.control is None:
            return False
        return self.in_a_row * math.log((self._failed + 1) / (self.points + 2)) < math.log(_CHANCE)

    def add_failures(self, count: int, first: Request) -> None:
        self.in_a_row, self.first = self.in_a_row + count, self.first or first

    def add_batch(self, request: Request, is_finite: np.ndarray) -> None:
        """Count the points of one call, of which only those after the last success are in a row."""
        successes = np.flatnonzero(is_finite)
        end = int(successes.max(initial=-1)) + 1
        if end:
            self.add_failures(end - len(successes), request)
            self.reset()
            self.points += len(successes)
        if end < len(is_finite):
            self.add_failures(len(is_finite) - end, request.part(end))

    def reset(self) -> None:
        self.points, self._failed = self.points + self.in_a_row, self._failed + self.in_a_row
        self.in_a_row, self.first, self.are_handed_out = 0, None, False
