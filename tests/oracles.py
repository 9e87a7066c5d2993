"""Plain NumPy versions of the stages, and the sets that they are compared on."""

import numpy as np
from hypothesis import strategies as st

seeds = st.integers(0, 2**31)


def awkward_set(seed, n, m, dtype):
    """Objectives on a grid, so with ties and duplicates, and a mask over rows that hold NaN."""
    rng = np.random.default_rng(seed)
    f = rng.integers(-4, rng.choice([-2, 4, 60]), (n, m)).astype(dtype) / 8
    mask = rng.random(n) < rng.choice([0.6, 1])
    mask[rng.integers(n)] = True
    f[~mask] = np.nan
    return f, mask


def on_sphere(seed, n, m, p=2.0):
    g = np.random.default_rng(seed).random((n, m)) + 1e-3
    return g / (g**p).sum(1, keepdims=True) ** (1 / p)


def dominance(f):
    """[i, j]: whether row i dominates row j."""
    return (f[:, None] <= f[None]).all(2) & (f[:, None] < f[None]).any(2)


def ranks(f, mask):
    beats, found, left = dominance(f), np.full(len(f), len(f)), mask.copy()
    for depth in range(len(f)):
        front = left & ~beats[left].any(0)
        found[front], left = depth, left & ~front
    return found


def shifted(g):
    """[i, j]: ||max(g_j - g_i, 0)||, infinite for i = j."""
    d = np.linalg.norm(np.maximum(g[None].astype(float) - g[:, None], 0), axis=2)
    return d + np.diag(np.full(len(g), np.inf))


def igd_plus(f, reference):
    return np.linalg.norm(np.maximum(f[None] - reference[:, None], 0), axis=2).min(1).mean()
