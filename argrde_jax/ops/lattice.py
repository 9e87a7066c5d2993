"""The simplex lattice behind weight vectors and reference fronts."""

import functools
import itertools
import math

import numpy as np


def _divisions(n: int, n_obj: int) -> int:
    """The largest H whose layer has at most n points, or 0."""
    return next(h for h in itertools.count() if math.comb(h + n_obj, n_obj - 1) > n)


def _layer(divisions: int, n_obj: int) -> np.ndarray:
    places = divisions + n_obj - 1
    bars = np.array(list(itertools.combinations(range(places), n_obj - 1)))
    return (np.diff(bars, prepend=-1, append=places) - 1) / divisions


@functools.lru_cache(maxsize=32)
def simplex_lattice(n: int, n_obj: int) -> np.ndarray:
    """At most max(n, n_obj) evenly spread vectors that sum to 1, as PlatEMO makes them.

    A lattice too coarse to have interior points gets a second layer, shrunk halfway to the
    centre. Components are at least 1e-6.

    Args:
        n: How many are wanted.
        n_obj: Their length.

    Returns:
        A read-only NumPy array with a vector in each row.

    >>> ops.simplex_lattice(100, 3).shape
    (91, 3)
    """
    if n_obj == 1:
        return np.ones((1, 1))
    outer = max(_divisions(n, n_obj), 1)
    points = _layer(outer, n_obj)
    if outer < n_obj and (inner := _divisions(n - len(points), n_obj)):
        points = np.vstack([points, _layer(inner, n_obj) / 2 + 0.5 / n_obj])
    points = np.maximum(points, 1e-6)
    points.flags.writeable = False
    return points


def reference_directions(n: int, n_obj: int) -> np.ndarray:
    """Exactly `n` weights: the lattice, topped up with the farthest points of a finer one.

    Args:
        n: How many.
        n_obj: Their length.

    Returns:
        A NumPy array (n, n_obj) whose rows sum to 1.

    >>> ops.reference_directions(100, 3).shape
    (100, 3)
    """
    points = simplex_lattice(n, n_obj)[:n]
    if len(points) == n or n_obj == 1:
        return np.resize(points, (n, n_obj))
    pool = simplex_lattice(max(8 * n, 4 * n_obj**2), n_obj)
    gap = functools.reduce(np.minimum, (((pool - p) ** 2).sum(1) for p in points))
    extra = []
    for _ in range(n - len(points)):
        extra.append(pool[gap.argmax()])
        gap = np.minimum(gap, ((pool - extra[-1]) ** 2).sum(1))
    return np.vstack([points, extra])
