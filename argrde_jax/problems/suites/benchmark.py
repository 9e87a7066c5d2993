"""What the benchmark suites share: their description, and common pieces of their formulas.

Each formula takes the variables as rows, x[j] being variable j + 1 of all points, and returns a
list of objectives, or of constraint values that are all <= 0 where a point is feasible.
"""

import itertools
import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax._xla import settle
from argrde_jax.ops.lattice import simplex_lattice

FRONT_SIZE = 10_000

Formula = Callable[[Array, int], list[Array]]  # (x, n_obj)
Points = TypeVar("Points", Array, np.ndarray)


class Benchmark(NamedTuple):
    formula: Formula
    front: Callable[[int], np.ndarray]  # (n_obj)
    n_obj: int | None  # None where any number from 2 is allowed
    n_distance: int  # the default n_var is n_position(n_obj) + n_distance
    min_distance: int = 1
    box: tuple[float, float] = (0, 1)  # of the distance variables; the others lie in [0, 1]
    upper: Callable[[int], np.ndarray] | None = None  # (n_var), where all have other upper bounds
    n_position: Callable[[int], int] = lambda n_obj: n_obj - 1
    is_paired: bool = False  # the distance variables come in pairs
    constraints: Formula | None = None
    n_constraints: int = 0

    def default_n_var(self, n_obj: int) -> int:
        return self.n_position(n_obj) + self.n_distance


def sin_pi(t: Array) -> Array:
    """sin(pi t), exactly zero at whole numbers.

    XLA's CPU sine is a scalar library call. This Taylor polynomial on [-1/2, 1/2] is vectorised,
    and accurate to rounding.
    """
    whole = jnp.floor(t + 0.5)
    r = (t - whole) * (1 - 2 * (whole - 2 * jnp.floor(whole / 2)))
    value, square = jnp.zeros_like(r), r * r
    for k in reversed(range(12 if t.dtype == np.float64 else 7)):
        value = value * square + (-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1)
    return jnp.clip(r * value, -1, 1)


def cos_pi(t: Array) -> Array:
    return sin_pi(0.5 - t)


def namespace(values: Points) -> ModuleType:
    """Lets one formula serve a problem in JAX, and its front in NumPy's float64."""
    return np if isinstance(values, np.ndarray) else jnp


def wave(t: Points) -> Points:
    """sin(pi t), in the library that `t` belongs to."""
    return np.sin(np.pi * t) if isinstance(t, np.ndarray) else sin_pi(t)


def convex(t: Points) -> Points:
    return 1 - namespace(t).sqrt(t)


def concave(t: Points) -> Points:
    return 1 - t**2


def products(a: Any, b: Any) -> list[Any]:
    """a_1 ... a_(M-1), then a_1 ... a_(M-m) b_(M-m+1) for m = 2..M."""
    running, values = 1, []
    for a_i, b_i in zip(a, b, strict=True):
        values.append(running * b_i)
        running = running * a_i
    return [running, *reversed(values)]


def sphere(t: Array) -> list[Array]:
    return products(*settle((cos_pi(t / 2), sin_pi(t / 2))))


def line(low: float = 0, high: float = 1, n: int = FRONT_SIZE) -> np.ndarray:
    return np.linspace(low, high, n)


def dense(low: float = 0, high: float = 1) -> np.ndarray:
    return line(low, high, 10 * FRONT_SIZE + 1)


def curve(second: Callable, t: np.ndarray | None = None) -> Callable[[int], np.ndarray]:
    """The front (t, second(t)), by default for t from 0 to 1."""
    first = line() if t is None else t
    return lambda _: np.column_stack([first, second(first)])


def plane_front(n_obj: int) -> np.ndarray:
    return simplex_lattice(FRONT_SIZE, n_obj)


def sphere_front(n_obj: int) -> np.ndarray:
    w = plane_front(n_obj)
    return w / np.linalg.norm(w, axis=1, keepdims=True)


def level_grid(levels: Callable[[int], np.ndarray], n_axes: int) -> np.ndarray:
    """About `FRONT_SIZE` points, whose every coordinate is one of the n `levels(n)`."""
    n = next(n for n in itertools.count(2) if n**n_axes >= FRONT_SIZE)
    if n**n_axes <= 10 * FRONT_SIZE:
        return np.array(list(itertools.product(levels(n), repeat=n_axes)))[:, ::-1]
    # The full grid is too large, so it is sampled.
    return np.random.default_rng(0).choice(levels(n), (FRONT_SIZE, n_axes))


def record_lows(values: np.ndarray) -> np.ndarray:
    """Which values are below all those before them."""
    return np.diff(np.minimum.accumulate(values), prepend=np.inf) < 0


def without_dominated(points: np.ndarray) -> np.ndarray:
    import moocore

    return points[moocore.is_nondominated(points, keep_weakly=True)]
