"""UF1 to UF10, the unconstrained problems of the CEC 2009 competition (Zhang et al., 2008).

Objective m adds a position term to a distance term over the variables j = m (mod M), j >= M.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax._xla import settle
from argrde_jax.problems.suites.benchmark import (
    Benchmark,
    concave,
    convex,
    cos_pi,
    curve,
    line,
    plane_front,
    sin_pi,
    sphere,
    sphere_front,
)


def _j(x: Array) -> Array:
    return jnp.arange(1, len(x) + 1, dtype=x.dtype)[:, None]


def _groups(values: Array, n_obj: int) -> list[Array]:
    values = settle(values)
    return [values[m + n_obj :: n_obj] for m in range(n_obj - 1)] + [values[n_obj - 1 :: n_obj]]


def _mean(position: list[Array], h: Array) -> list[Array]:
    return [p + 2 * g.mean(0) for p, g in zip(position, _groups(h, len(position)), strict=True)]


def _rugged(position: list[Array], y: Array) -> list[Array]:
    waves = cos_pi(20 * y / jnp.sqrt(_j(y)))
    parts = zip(position, _groups(y**2, 2), _groups(waves, 2), strict=True)
    return [p + 2 / len(s) * (4 * s.sum(0) - 2 * c.prod(0) + 2) for p, s, c in parts]


def _angle(x: Array, turns: float) -> Array:
    """In units of pi."""
    return turns * x[:1] + _j(x) / len(x)


def _residual(x: Array) -> Array:
    return x - sin_pi(_angle(x, 6))


def _residual_3d(x: Array) -> Array:
    return x - 2 * x[1:2] * sin_pi(_angle(x, 2))


def _convex(x: Array) -> list[Array]:
    return [x[0], 1 - jnp.sqrt(x[0])]


def uf1(x: Array, _: int) -> list[Array]:
    return _mean(_convex(x), _residual(x) ** 2)


def uf2(x: Array, _: int) -> list[Array]:
    angle = _angle(x, 6)
    size = 0.3 * x[:1] ** 2 * cos_pi(4 * angle) + 0.6 * x[:1]
    return _mean(_convex(x), (x - size * sin_pi(angle + _j(x) % 2 / 2)) ** 2)


def uf3(x: Array, _: int) -> list[Array]:
    return _rugged(_convex(x), x - x[:1] ** ((1 + 3 * (_j(x) - 2) / (len(x) - 2)) / 2))


def uf4(x: Array, _: int) -> list[Array]:
    y = jnp.abs(_residual(x))
    return _mean([x[0], 1 - x[0] ** 2], y / (1 + jnp.exp(2 * y)))


def uf5(x: Array, _: int) -> list[Array]:
    y, b = _residual(x), 0.15 * jnp.abs(sin_pi(20 * x[0]))
    return _mean([x[0] + b, 1 - x[0] + b], 2 * y**2 + 2 * sin_pi(2 * y) ** 2)


def uf6(x: Array, _: int) -> list[Array]:
    b = jnp.maximum(0, 0.7 * sin_pi(4 * x[0]))
    return _rugged([x[0] + b, 1 - x[0] + b], _residual(x))


def uf7(x: Array, _: int) -> list[Array]:
    return _mean([x[0] ** 0.2, 1 - x[0] ** 0.2], _residual(x) ** 2)


def uf8(x: Array, _: int) -> list[Array]:
    return _mean(sphere(x[:2]), _residual_3d(x) ** 2)


def uf9(x: Array, _: int) -> list[Array]:
    b = jnp.maximum(0, 1.1 * (1 - 4 * (2 * x[0] - 1) ** 2))
    position = [(b + 2 * x[0]) * x[1] / 2, (b + 2 - 2 * x[0]) * x[1] / 2, 1 - x[1]]
    return _mean(position, _residual_3d(x) ** 2)


def uf10(x: Array, _: int) -> list[Array]:
    y = _residual_3d(x)
    return _mean(sphere(x[:2]), 4 * y**2 + 2 * sin_pi(4 * y) ** 2)


def _uf9_front(n_obj: int) -> np.ndarray:
    w = plane_front(n_obj)
    return w[~(((1 - w[:, 2]) / 4 < w[:, 0]) & (w[:, 0] < (1 - w[:, 2]) * 3 / 4))]


_T = line()
_UF6 = _T[(_T == 0) | ((_T >= 0.25) & (_T <= 0.5)) | (_T >= 0.75)]

SUITE = {
    "uf1": Benchmark(uf1, curve(convex), 2, 29, 2, (-1, 1)),
    "uf2": Benchmark(uf2, curve(convex), 2, 29, 2, (-1, 1)),
    "uf3": Benchmark(uf3, curve(convex), 2, 29, 2),
    "uf4": Benchmark(uf4, curve(concave), 2, 29, 2, (-2, 2)),
    "uf5": Benchmark(uf5, curve(lambda t: 1 - t, line(n=21)), 2, 29, 2, (-1, 1)),
    "uf6": Benchmark(uf6, curve(lambda t: 1 - t, _UF6), 2, 29, 2, (-1, 1)),
    "uf7": Benchmark(uf7, curve(lambda t: 1 - t), 2, 29, 2, (-1, 1)),
    "uf8": Benchmark(uf8, sphere_front, 3, 28, 3, (-2, 2)),
    "uf9": Benchmark(uf9, _uf9_front, 3, 28, 3, (-2, 2)),
    "uf10": Benchmark(uf10, sphere_front, 3, 28, 3, (-2, 2)),
}
