"""ZDT1 to ZDT4 and ZDT6 (Zitzler, Deb and Thiele, 2000)."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax.problems.suites.benchmark import (
    Benchmark,
    concave,
    convex,
    curve,
    line,
    sin_pi,
    without_dominated,
)


def _g(x: Array) -> Array:
    return 1 + 9 * x[1:].mean(0)


def zdt1(x: Array, _: int) -> list[Array]:
    g = _g(x)
    return [x[0], g - jnp.sqrt(x[0] * g)]


def zdt2(x: Array, _: int) -> list[Array]:
    g = _g(x)
    return [x[0], g - x[0] ** 2 / g]


def zdt3(x: Array, _: int) -> list[Array]:
    g = _g(x)
    return [x[0], g - jnp.sqrt(x[0] * g) - x[0] * sin_pi(10 * x[0])]


def zdt4(x: Array, _: int) -> list[Array]:
    g = 1 + (x[1:] ** 2 + 20 * sin_pi(2 * x[1:]) ** 2).sum(0)  # no cancellation
    return [x[0], g - jnp.sqrt(x[0] * g)]


def zdt6(x: Array, _: int) -> list[Array]:
    f1 = 1 - jnp.exp(-4 * x[0]) * sin_pi(6 * x[0]) ** 6
    g = 1 + 9 * jnp.sqrt(jnp.sqrt(x[1:].mean(0)))
    return [f1, g - f1**2 / g]


def _zdt3_front(n_obj: int) -> np.ndarray:
    return without_dominated(curve(lambda t: convex(t) - t * np.sin(10 * np.pi * t))(n_obj))


SUITE = {
    "zdt1": Benchmark(zdt1, curve(convex), 2, 29),
    "zdt2": Benchmark(zdt2, curve(concave), 2, 29),
    "zdt3": Benchmark(zdt3, _zdt3_front, 2, 29),
    "zdt4": Benchmark(zdt4, curve(convex), 2, 9, box=(-5, 5)),
    "zdt6": Benchmark(zdt6, curve(concave, line(0.280775)), 2, 9),
}
