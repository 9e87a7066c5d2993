"""The hypervolume by sampling, with an error that is known at any number of objectives.

A sample is a random place in the box of one point, which is chosen by its volume. It counts as one
over the number of boxes that cover it (Karp and Luby, 1983; Bringmann and Friedrich, 2010). Where
the points dominate most of the box around them all, plain sampling of that is the quicker way.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_SAMPLES = 2**13  # at a time
_MOST_WORDS = 2**22


class Estimate(NamedTuple):
    value: float
    error: float  # the standard error


class _Cover:
    """Counts the boxes from 0 to each row of `sides` that cover a place, with a bit for each."""

    def __init__(self, sides: np.ndarray) -> None:
        self._blocks = []
        size = 64 * max(int((_MOST_WORDS / sides.shape[1]) ** 0.5) // 64, 1)
        for block in np.split(sides, range(size, len(sides), size)):
            edges, width = np.sort(block.T), -(-len(block) // 64) * 64
            reaches = np.zeros((len(edges), len(block) + 1, width), bool)
            reaches[:, :-1, : len(block)] = block.T[:, None] >= edges[..., None]
            self._blocks.append((edges, np.packbits(reaches, -1).view(np.uint64)))

    def counts(self, places: np.ndarray) -> np.ndarray:
        """`places` has a row for each objective."""
        total = np.zeros(places.shape[1], int)
        for edges, bits in self._blocks:
            covering = bits[0].take(edges[0].searchsorted(places[0]), 0)
            for edge, table, values in zip(edges[1:], bits[1:], places[1:], strict=True):
                covering &= table.take(edge.searchsorted(values), 0)
            total += np.bitwise_count(covering).sum(1, dtype=int)
        return total


def estimates(sides: np.ndarray) -> Iterator[Estimate]:
    """Ever closer ones, of the volume of the boxes from 0 to each row. No side is above 1."""
    cover, volumes, rng = _Cover(sides), sides.prod(1), np.random.default_rng(0)
    shape, total = (sides.shape[1], _SAMPLES), volumes.sum()

    def in_the_boxes() -> np.ndarray:
        own = np.repeat(sides.T, rng.multinomial(_SAMPLES, volumes / total), 1)
        return total / cover.counts(own * rng.random(shape))

    def anywhere() -> np.ndarray:
        return (cover.counts(rng.random(shape)) > 0).astype(float)

    values = in_the_boxes()
    share = values.mean()
    draw = anywhere if share * (1 - share) < values.var() else in_the_boxes
    sums = np.zeros(2)
    for n in itertools.count(_SAMPLES, _SAMPLES):
        values = draw() / share  # so that their squares cannot underflow
        sums += values.sum(), np.square(values).sum()
        mean, square = sums / n
        yield Estimate(share * mean, share * (max(square - mean**2, 0) / n) ** 0.5)
