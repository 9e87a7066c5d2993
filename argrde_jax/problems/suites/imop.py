"""IMOP1 to IMOP8 (Tian et al., 2019), with PlatEMO's five position variables and exponents."""

import itertools
import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax.problems.suites.benchmark import (
    FRONT_SIZE,
    Benchmark,
    Points,
    cos_pi,
    line,
    namespace,
    sin_pi,
    sphere,
    sphere_front,
    without_dominated,
)


def _g(x: Array) -> Array:
    return ((x[5:] - 0.5) ** 2).sum(0)


def _biased(x: Array, power: float) -> Array:
    return jnp.minimum(x.mean(0) ** power, 1)


def _uv(x: Array) -> tuple[Array, Array]:
    return _biased(x[0:5:2], 0.05), _biased(x[1:5:2], 10)


def imop1(x: Array, _: int) -> list[Array]:
    y = _biased(x[:5], 0.05)
    return [_g(x) + cos_pi(y / 2) ** 8, _g(x) + sin_pi(y / 2) ** 8]


def imop2(x: Array, _: int) -> list[Array]:
    y = _biased(x[:5], 0.05)
    return [_g(x) + jnp.sqrt(cos_pi(y / 2)), _g(x) + jnp.sqrt(sin_pi(y / 2))]


def imop3(x: Array, _: int) -> list[Array]:
    y = _biased(x[:5], 0.05)
    return [_g(x) + 1 + cos_pi(10 * y) / 5 - y, _g(x) + y]


def imop4(x: Array, _: int) -> list[Array]:
    y = _biased(x[:5], 0.05)
    return [(1 + _g(x)) * h for h in (y, y + sin_pi(10 * y) / 10, 1 - y)]


def imop5(x: Array, _: int) -> list[Array]:
    u, v = _uv(x)
    disc = jnp.ceil(8 * u) / 4
    a = 0.4 * cos_pi(disc) + 0.1 * v * cos_pi(16 * u)
    b = 0.4 * sin_pi(disc) + 0.1 * v * sin_pi(16 * u)
    return [h + _g(x) for h in (a, b, 0.5 - a - b)]


def _in_hole(u: Points, v: Points) -> Points:
    xp = namespace(u)
    return xp.minimum(xp.sin(3 * np.pi * u) ** 2, xp.sin(3 * np.pi * v) ** 2) > 0.05


def imop6(x: Array, _: int) -> list[Array]:
    (u, v), g = _uv(x), _g(x)
    return [h + _in_hole(u, v) for h in ((1 + g) * u, (1 + g) * v, (0.5 + g) * (2 - u - v))]


def _closest_pair(h: Sequence[Points] | Points) -> Points:
    xp = namespace(h[0])
    return xp.minimum(xp.minimum(abs(h[0] - h[1]), abs(h[1] - h[2])), abs(h[2] - h[0]))


def imop7(x: Array, _: int) -> list[Array]:
    h = [(1 + _g(x)) * s for s in sphere(jnp.stack(_uv(x)))]
    return [h_m + 10 * jnp.maximum(0, _closest_pair(h) - 0.1) for h_m in h]


def _ridges(u: Points, v: Points) -> Points:
    xp = namespace(u)
    return u * (1 + xp.sin(19 * np.pi * u)) + v * (1 + xp.sin(19 * np.pi * v))


def imop8(x: Array, _: int) -> list[Array]:
    u, v = _uv(x)
    return [u, v, 3 * (1 + _g(x)) - _ridges(u, v)]


def _grid(n: int) -> np.ndarray:
    return np.array(list(itertools.product(line(n=n), repeat=2)))


def _front1(_: int) -> np.ndarray:
    a = line(1 / 16, 1, FRONT_SIZE // 2)
    half = np.column_stack([a, (1 - a**0.25) ** 4])
    return np.vstack([half[::-1, ::-1], half])


def _front2(_: int) -> np.ndarray:
    a = line(0, 0.5**0.25, FRONT_SIZE // 2)
    half = np.column_stack([a, (1 - a**4) ** 0.25])
    return np.vstack([half, half[::-1, ::-1]])


def _front3(_: int) -> np.ndarray:
    t = line()
    return without_dominated(np.column_stack([1 + np.cos(10 * np.pi * t) / 5 - t, t]))


def _front4(_: int) -> np.ndarray:
    t = line()
    return np.column_stack([t, t + np.sin(10 * np.pi * t) / 10, 1 - t])


def _front5(_: int) -> np.ndarray:
    square = _grid(math.ceil(math.sqrt(1.3 * FRONT_SIZE / 8))) - 0.5
    disc = 0.2 * square[(square**2).sum(1) <= 0.25]
    angles = np.arange(1, 9) * np.pi / 4
    ab = np.vstack([disc + 0.4 * np.array([np.cos(a), np.sin(a)]) for a in angles])
    return np.column_stack([ab, 0.5 - ab.sum(1)])


def _front6(_: int) -> np.ndarray:
    u, v = _grid(100).T
    return np.column_stack([u, v, 1 - (u + v) / 2])[~_in_hole(u, v)]


def _front7(n_obj: int) -> np.ndarray:
    w = sphere_front(n_obj)
    return w[_closest_pair(w.T) <= 0.1]


def _front8(_: int) -> np.ndarray:
    u, v = _grid(100).T
    return without_dominated(np.column_stack([u, v, 3 - _ridges(u, v)]))


SUITE = {
    "imop1": Benchmark(imop1, _front1, 2, 9, 5),
    "imop2": Benchmark(imop2, _front2, 2, 9, 5),
    "imop3": Benchmark(imop3, _front3, 2, 9, 5),
    "imop4": Benchmark(imop4, _front4, 3, 8, 4),
    "imop5": Benchmark(imop5, _front5, 3, 8, 4),
    "imop6": Benchmark(imop6, _front6, 3, 8, 4),
    "imop7": Benchmark(imop7, _front7, 3, 8, 4),
    "imop8": Benchmark(imop8, _front8, 3, 8, 4),
}
