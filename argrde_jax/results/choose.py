"""Choosing one point from a front of minimised objectives (n, M)."""

import numpy as np
from numpy.typing import ArrayLike

from argrde_jax.errors import InputError


def _unit_scaled(f: np.ndarray) -> np.ndarray:
    if not len(f):
        raise InputError("there is nothing to choose from: this run has no feasible point")
    span = np.ptp(f.astype(float), axis=0)
    return (f - f.min(0)) / np.where(span > 0, span, 1)


def knee(f: np.ndarray) -> int:
    """The row furthest below the plane through the front's ends, each objective scaled to [0, 1].

    A front that nowhere bulges towards the ideal point has no knee, and gives its middle.
    """
    g = _unit_scaled(f)
    depth, middle = g.sum(1), best_for(f, np.ones(f.shape[1]))
    ends = depth[g.argmax(0)].min()
    return int(depth.argmin()) if depth.min() < ends - 0.01 else middle


def best_for(f: np.ndarray, weights: ArrayLike) -> int:
    """The row with the smallest largest weighted shortfall, each objective scaled to [0, 1].

    Unlike a weighted sum, this reaches the concave parts of a front.
    """
    w = np.asarray(weights, float)
    if w.shape != f.shape[1:] or not (np.isfinite(w).all() and (w >= 0).all() and w.any()):
        raise InputError(
            f"weights must be {f.shape[1]} numbers, at least 0 and not all 0: {weights!s}"
        )
    g = _unit_scaled(f)
    return int(np.lexsort([g.sum(1), (g * w).max(1)])[0])
