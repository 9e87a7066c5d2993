"""MaF1 to MaF7 (Cheng et al., 2017) as PlatEMO defines them, at any number of objectives."""

import numpy as np
from jax import Array

from argrde_jax.problems.suites import dtlz
from argrde_jax.problems.suites.benchmark import (
    Benchmark,
    plane_front,
    products,
    sphere,
    sphere_front,
)


def maf1(x: Array, m: int) -> list[Array]:
    return dtlz.scaled(1 + dtlz.smooth(x, m), [1 - v for v in products(x[: m - 1], 1 - x[: m - 1])])


def maf2(x: Array, m: int) -> list[Array]:
    squares = (x[m - 1 :] / 2 - 0.25) ** 2
    share = len(squares) // m
    groups = [squares[i * share : (i + 1) * share if i < m - 1 else None] for i in range(m)]
    return [(1 + g.sum(0)) * s for g, s in zip(groups, sphere(x[: m - 1] / 2 + 0.25), strict=True)]


def maf3(x: Array, m: int) -> list[Array]:
    *rest, last = dtlz.dtlz3(x, m)
    return [*(v**4 for v in rest), last**2]


def maf4(x: Array, m: int) -> list[Array]:
    inverted = [2.0 ** (i + 1) * (1 - s) for i, s in enumerate(sphere(x[: m - 1]))]
    return dtlz.scaled(1 + dtlz.rugged(x, m), inverted)


def maf5(x: Array, m: int) -> list[Array]:
    return [2.0 ** (m - i) * v for i, v in enumerate(dtlz.dtlz4(x, m))]


def maf6(x: Array, m: int) -> list[Array]:
    g = dtlz.smooth(x, m)
    return dtlz.scaled(1 + 100 * g, dtlz.degenerate(x, m, g))


def _front2(m: int) -> np.ndarray:
    radii = np.sqrt(np.cumsum(plane_front(m) ** 2, axis=1))
    cosines = (radii[:, :-1] / radii[:, 1:])[:, ::-1]
    low, high = np.cos(3 * np.pi / 8), np.cos(np.pi / 8)
    if m <= 5:
        cosines = cosines[((cosines >= low) & (cosines <= high)).all(1)]
    else:
        cosines = low + (high - low) * cosines
    return np.column_stack(products(cosines.T, np.sqrt(1 - cosines.T**2)))


def _front3(m: int) -> np.ndarray:
    w = plane_front(m)
    s = w[:, :-1].sum(1) + w[:, -1] ** 2
    return np.column_stack([(w[:, :-1] / s[:, None]) ** 2, w[:, -1] ** 2 / s])


SUITE = {
    "maf1": Benchmark(maf1, lambda m: 1 - plane_front(m), None, 10),
    "maf2": Benchmark(maf2, _front2, None, 10),
    "maf3": Benchmark(maf3, _front3, None, 10),
    "maf4": Benchmark(maf4, lambda m: 2.0 ** np.arange(1, m + 1) * (1 - sphere_front(m)), None, 10),
    "maf5": Benchmark(maf5, lambda m: 2.0 ** np.arange(m, 0, -1) * sphere_front(m), None, 10),
    "maf6": Benchmark(maf6, dtlz.curve_front, None, 10),
    "maf7": dtlz.SUITE["dtlz7"],
}
