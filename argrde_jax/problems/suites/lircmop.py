"""LIR-CMOP1 to LIR-CMOP14 (Fan et al., 2019), with large infeasible regions, as in PlatEMO."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax._xla import settle
from argrde_jax.problems.suites import dtlz
from argrde_jax.problems.suites.benchmark import (
    Benchmark,
    Points,
    concave,
    convex,
    cos_pi,
    dense,
    line,
    sin_pi,
    sphere,
    sphere_front,
    wave,
)
from argrde_jax.problems.suites.constrained import best_pieces, evenly

_SHIFT, _SCALE = 0.7057, 1.7057
_ROOT_HALF = math.sqrt(0.5)


def _distances(x: Array, odd: Array, even: Array) -> tuple[Array, Array]:
    """How far the variables 3, 5, ... and 2, 4, ... are from their targets."""
    return settle((((x[2::2] - odd) ** 2).sum(0), ((x[1::2] - even) ** 2).sum(0)))


def _narrow(shape: Callable, is_curved: bool = False, is_striped: bool = False) -> Benchmark:
    """Problems 1 to 4, which are feasible only where both distances are in [0.5, 0.51]."""

    def distances(x: Array) -> tuple[Array, Array]:
        t = x[:1]
        return _distances(x, *(settle((sin_pi(t / 2), cos_pi(t / 2))) if is_curved else (t, t)))

    def stripes(t: Points) -> Points:
        return 0.5 - wave(20 * t)

    def objectives(x: Array, _: int) -> list[Array]:
        g1, g2 = distances(x)
        return [x[0] + g1, shape(x[0]) + g2]

    def constraints(x: Array, _: int) -> list[Array]:
        bands = [(0.5 - g) * (0.51 - g) for g in distances(x)]
        return [*bands, stripes(x[0])] if is_striped else bands

    def front(_: int) -> np.ndarray:
        t = line()
        t = t[stripes(t) <= 0] if is_striped else t
        return np.column_stack([t, shape(t)]) + 0.5

    # With fewer than two variables in it, a distance cannot always reach 0.5.
    return Benchmark(
        objectives, front, 2, 29, 4, constraints=constraints, n_constraints=2 + is_striped
    )


class _Ellipse(NamedTuple):
    """An infeasible region around (p, q), whose axis `a` points along the diagonal."""

    p: float
    q: float
    a: float
    b: float

    def limit(self, f1: Points, f2: Points) -> Points:
        d1, d2 = f1 - self.p, f2 - self.q
        return 0.1 - (d1 + d2) ** 2 * (0.5 / self.a**2) - (d2 - d1) ** 2 * (0.5 / self.b**2)

    def boundary(self) -> tuple[np.ndarray, np.ndarray]:
        angle, radius = dense(0, 2 * np.pi), math.sqrt(0.05)
        u, v = radius * self.a * np.cos(angle), radius * self.b * np.sin(angle)
        return self.p + u - v, self.q + u + v


class _Comb(NamedTuple):
    """An infeasible region below a sine wave, at the distance `w` along the diagonal."""

    w: float

    def limit(self, f1: Points, f2: Points) -> Points:
        return self.w - _ROOT_HALF * (f1 + f2) + wave(4 * _ROOT_HALF * (f1 - f2))

    def boundary(self) -> tuple[np.ndarray, np.ndarray]:
        v = dense(-2, 2)
        u = self.w + wave(4 * v)
        return _ROOT_HALF * (u + v), _ROOT_HALF * (u - v)


def _tips(pieces: list[np.ndarray]) -> np.ndarray:
    """One point for each piece, so that isolated points count as much as tiny arcs do."""
    return np.array([piece[piece.sum(1).argmin()] for piece in pieces])


def _blocked(
    shape: Callable,
    ellipses: Sequence[tuple[float, float, float, float]],
    w: float | None = None,
    spread: Callable[[list[np.ndarray]], np.ndarray] = evenly,
) -> Benchmark:
    """Problems 5 to 8, whose distances are added, and 9 to 12, which have `w` and multiply."""
    regions: list[_Ellipse | _Comb] = [_Ellipse(*ellipse) for ellipse in ellipses]
    regions += [] if w is None else [_Comb(w)]
    shift, scale = (_SHIFT, 1.0) if w is None else (0.0, _SCALE)

    def objectives(x: Array, _: int) -> list[Array]:
        angle = jnp.arange(1, len(x) + 1, dtype=x.dtype)[:, None] / (2 * len(x)) * x[:1]
        distances = _distances(x, sin_pi(angle[2::2]), cos_pi(angle[1::2]))
        parts = zip((x[0], shape(x[0])), distances, strict=True)
        return [h + 10 * s + shift if w is None else scale * h * (10 * s + 1) for h, s in parts]

    def constraints(x: Array, m: int) -> list[Array]:
        f1, f2 = objectives(x, m)
        return [region.limit(f1, f2) for region in regions]

    def limits(f1: np.ndarray, f2: np.ndarray) -> list[np.ndarray]:
        """The constraints, and that nothing lies below the unconstrained front."""
        lowest = shift + scale * shape(np.clip((f1 - shift) / scale, 0, 1))
        return [shift - f1, lowest - f2, *(region.limit(f1, f2) for region in regions)]

    def front(_: int) -> np.ndarray:
        t, far = dense() ** 2, dense(1, 3)  # the squares keep a convex front's steep end dense
        edges = [(t, shape(t)), (0 * far, far), (far, 0 * far)]
        curves = [(shift + scale * a, shift + scale * b) for a, b in edges]
        for f1, f2 in (region.boundary() for region in regions):
            # A point that rounding puts below an edge would be dominated by none.
            curves.append((np.maximum(f1, shift), np.maximum(f2, shift)))
        return spread(best_pieces(curves, limits))

    return Benchmark(
        objectives, front, 2, 29, 2, constraints=constraints, n_constraints=len(regions)
    )


def _shelled(shells: list[tuple[float, float]], nearest: float) -> Benchmark:
    """Problems 13 and 14, which are infeasible between the two radii of each shell."""

    def radius(x: Array) -> Array:
        return _SCALE + 10 * dtlz.smooth(x, 3)

    def objectives(x: Array, _: int) -> list[Array]:
        return dtlz.scaled(radius(x), sphere(x[:2]))

    def constraints(x: Array, _: int) -> list[Array]:
        q = settle(radius(x) ** 2)
        return [(q - outer**2) * (inner**2 - q) for inner, outer in shells]

    def front(n_obj: int) -> np.ndarray:
        return nearest * sphere_front(n_obj)

    return Benchmark(objectives, front, 3, 28, constraints=constraints, n_constraints=len(shells))


_THREE_ELLIPSES = [(1.2, 1.2, 2, 6), (2.25, 2.25, 2.5, 12), (3.5, 3.5, 2.5, 10)]

SUITE = {
    "lircmop1": _narrow(concave, is_curved=True),
    "lircmop2": _narrow(convex),
    "lircmop3": _narrow(concave, is_striped=True),
    "lircmop4": _narrow(convex, is_striped=True),
    "lircmop5": _blocked(convex, [(1.6, 1.6, 2, 4), (2.5, 2.5, 2, 8)]),
    "lircmop6": _blocked(concave, [(1.8, 1.8, 2, 8), (2.8, 2.8, 2, 8)]),
    "lircmop7": _blocked(convex, _THREE_ELLIPSES),
    "lircmop8": _blocked(concave, _THREE_ELLIPSES),
    "lircmop9": _blocked(concave, [(1.4, 1.4, 1.5, 6)], w=2),
    "lircmop10": _blocked(convex, [(1.1, 1.2, 2, 4)], w=1),
    "lircmop11": _blocked(convex, [(1.2, 1.2, 1.5, 5)], w=2.1, spread=_tips),
    "lircmop12": _blocked(concave, [(1.6, 1.6, 1.5, 6)], w=2.5, spread=_tips),
    "lircmop13": _shelled([(2, 3), (1.8, 1.9)], nearest=_SCALE),
    "lircmop14": _shelled([(2, 3), (1.8, 1.9), (1.6, 1.75)], nearest=1.75),
}
