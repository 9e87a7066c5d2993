"""`Samples`: points with the values that a problem's functions gave there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from argrde_jax.files import Header

MOST_POINTS = 32
MOST_NUMBERS = 20_000  # of the points that go into a header
_MOST_ANSWERS = 256


class Samples(NamedTuple):
    """`values` holds the objectives, then each constraint's value or else the total violation.

    Those of a noisy host function are one call, and have the words that seeded it.
    """

    x: np.ndarray
    values: np.ndarray
    is_total: bool
    seed: list[int] | None = None

    def rows(self, rows: Sequence[int] | np.ndarray | slice) -> "Samples":
        return self._replace(x=self.x[rows], values=self.values[rows])

    def stored(self) -> Header:
        most = min(MOST_POINTS, max(MOST_NUMBERS // self.x.shape[1], 2))
        few = self if self.seed else self.rows(slice(most))
        return few._asdict() | {"x": few.x.tolist(), "values": few.values.tolist()}

    @classmethod
    def from_stored(cls, stored: Header) -> "Samples":
        arrays = np.array(stored["x"]), np.array(stored["values"])
        return cls(*arrays, stored["is_total"], stored.get("seed"))


def of_answers(x: np.ndarray, f: np.ndarray, violation: np.ndarray) -> Samples:
    """Finite rows of some runs' answers. The best in each objective come first."""
    values = np.concatenate([f, violation[..., None]], -1).reshape(-1, f.shape[-1] + 1)
    every = Samples(x.reshape(-1, x.shape[-1]), values.astype(float), True)
    finite = every.rows(np.isfinite(values).all(1))
    if not len(finite.x):
        return finite
    ends = [*finite.values.argmin(0), *finite.values.argmax(0)]
    mixed = np.random.RandomState(0).permutation(len(finite.x))[:_MOST_ANSWERS]
    return finite.rows(list(dict.fromkeys([*ends, *mixed])))
