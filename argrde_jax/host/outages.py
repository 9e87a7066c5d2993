"""Telling an outage, in which every call fails, from points that fail by themselves."""

import math

from argrde_jax.host.simulation import Request

_LEAST_STREAK = 10
_CHANCE = 1e-9  # of a streak that is suspect, at the share of points that have failed so far


class Streak:
    """The failures since the last success. They stand only once the function has worked again.

    Attributes:
        length: How many there are.
        first: The point of the first.
        control: A point at which the function has worked.
        is_told: Whether a run has been given any of them, so that its state must not be stored.
        points: How many came before them.
    """

    def __init__(self) -> None:
        self.length, self.is_told, self.points, self._failed = 0, False, 0, 0
        self.first: Request | None = None
        self.control: Request | None = None

    @property
    def is_suspect(self) -> bool:
        if self.length < _LEAST_STREAK or self.control is None:
            return False
        return self.length * math.log((self._failed + 1) / (self.points + 2)) < math.log(_CHANCE)

    def extend(self, count: int, first: Request) -> None:
        self.length, self.first = self.length + count, self.first or first

    def end(self) -> None:
        self.points, self._failed = self.points + self.length, self._failed + self.length
        self.length, self.first, self.is_told = 0, None, False
