"""MW1 to MW14 (Ma and Wang, 2019), with constraints, in the bounds and scaling that pymoo uses.

Each problem's `limits` are its constraints as a function of the objectives.
"""

import functools
import math
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax._xla import settle
from argrde_jax.problems.suites.benchmark import (
    Benchmark,
    Formula,
    Points,
    concave,
    curve,
    dense,
    level_grid,
    line,
    namespace,
    plane_front,
    products,
    record_lows,
    sin_pi,
    sphere,
    sphere_front,
    wave,
)
from argrde_jax.problems.suites.constrained import best_pieces, evenly
from argrde_jax.problems.suites.dtlz import scaled

_ROOT_2 = math.sqrt(2)


def _places(x: Array, m: int) -> Array:
    """(j - 1) / D for the distance variables j."""
    return jnp.asarray(np.arange(m - 1, len(x))[:, None] / len(x), x.dtype)


def _well(offset: Array) -> Array:
    return -jnp.expm1(-10 * offset**2)


def _biased(x: Array, m: int) -> Array:
    return settle(1 + _well(x[m - 1 :] ** (len(x) - m) - (0.5 + _places(x, m) / 2)).sum(0))


def _multimodal(x: Array, m: int) -> Array:
    z = settle(_well(x[m - 1 :] - _places(x, m)))
    return settle(1 + (0.1 / len(x) * z**2 + 3 * sin_pi(z) ** 2).sum(0))


def _linked(x: Array, m: int) -> Array:
    return settle(1 + 2 * ((x[m - 1 :] - 1 + (x[m - 2 : -1] - 0.5) ** 2) ** 2).sum(0))


def _tilted(distance: Callable[[Array, int], Array], slope: float = 1) -> Formula:
    """The line (t, 1 - slope t), which the distance lifts."""
    return lambda x, m: [x[0], distance(x, m) - slope * x[0]]


def _radial(distance: Callable[[Array, int], Array], shape: Callable[[Array], Array]) -> Formula:
    """The curve (t, shape(t)), which the distance scales."""
    return lambda x, m: scaled(distance(x, m), [x[0], shape(x[0])])


def _circle(radius: float) -> Callable:
    def shape(t: Points) -> Points:
        xp = namespace(t)
        return xp.sqrt(xp.maximum(radius - t, 0) * (radius + t))

    return shape


def _angle(f1: Points, f2: Points) -> Points:
    """In units of pi."""
    return namespace(f1).arctan2(f2, f1) / np.pi


def _polar(radius: np.ndarray | float, angle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return radius * wave(0.5 - angle), radius * wave(angle)


def _bands(heights: Sequence[Points], f2: Points) -> list[Points]:
    """For each pair of heights, a value that is negative where f2 lies between them."""
    return [(a - f2) * (b - f2) for a, b in zip(heights[::2], heights[1::2], strict=True)]


def _limits1(f1: Points, f2: Points, teeth: int = 2) -> list[Points]:
    return [f1 + f2 - 1 - 0.5 * wave(teeth * _ROOT_2 * (f2 - f1)) ** 8]


def _front1(_: int) -> np.ndarray:
    return evenly(best_pieces([(dense(), 1 - 0.85 * dense())], _limits1))


def _sums3(difference: Points) -> tuple[Points, Points]:
    """The least and the greatest feasible f1 + f2."""
    s = wave(0.75 * _ROOT_2 * difference)
    return 0.85 + 0.3 * s**2, 1.05 + 0.45 * s**6


def _limits3(f1: Points, f2: Points) -> list[Points]:
    least, greatest = _sums3(f2 - f1)
    return [f1 + f2 - greatest, least - f1 - f2]


def _front3(_: int) -> np.ndarray:
    difference = dense(-1, 1)
    total = np.maximum(_sums3(difference)[0], 1)
    return evenly(best_pieces([((total - difference) / 2, (total + difference) / 2)], _limits3))


def _mw4(x: Array, m: int) -> list[Array]:
    return scaled(_biased(x, m), products(1 - x[: m - 1], x[: m - 1]))


def _constraints4(x: Array, m: int) -> list[Array]:
    g = _biased(x, m)  # the sum of the objectives, of which the last is g x[0]
    return [g - 1 - 0.4 * sin_pi(2.5 * g * (2 * x[0] - 1)) ** 8]


def _limits5(f1: Array, f2: Array) -> list[Array]:
    angle, square = settle(_angle(f1, f2)), f1**2 + f2**2
    s = sin_pi(48 * np.pi**2 * jnp.minimum(angle, 0.5 - angle) ** 3)
    outer = 1.7 - 0.2 * sin_pi(2 * angle)
    return [square - outer**2, (1 + 0.5 * s) ** 2 - square, (1 - 0.45 * s) ** 2 - square]


def _front5(_: int) -> np.ndarray:
    """The 16 points at which the feasible region touches the unit circle."""
    angle = np.cbrt(np.arange(8) / (48 * np.pi**2))
    return np.column_stack(_polar(1, np.concatenate([0.5 - angle, angle[::-1]])))


def _limits6(f1: Points, f2: Points) -> list[Points]:
    bulge = wave(0.5 - 6 * np.pi**3 * _angle(f1, f2) ** 4) ** 10
    return [(f1 / (1 + 0.15 * bulge)) ** 2 + (f2 / (1 + 0.75 * bulge)) ** 2 - 1]


def _front6(_: int) -> np.ndarray:
    return evenly(best_pieces([_polar(1.1, dense(0, 0.5))], _limits6))


def _radii7(angle: Points) -> tuple[Points, Points]:
    s = wave(4 * angle) ** 8
    return 1.15 - 0.2 * s, 1.2 + 0.4 * s**2


def _limits7(f1: Points, f2: Points) -> list[Points]:
    (inner, outer), square = _radii7(_angle(f1, f2)), f1**2 + f2**2
    return [square - outer**2, inner**2 - square]


def _front7(_: int) -> np.ndarray:
    angle = dense(0, 0.5)
    return evenly(best_pieces([_polar(np.maximum(_radii7(angle)[0], 1), angle)], _limits7))


def _mw8(x: Array, m: int) -> list[Array]:
    return scaled(_multimodal(x, m), sphere(x[: m - 1]))


def _radius8(t: Points) -> Points:
    """The greatest feasible radius, at the latitude pi t / 2."""
    return 1.25 - 0.5 * wave(3 * t) ** 2


def _constraints8(x: Array, m: int) -> list[Array]:
    return [_multimodal(x, m) ** 2 - _radius8(x[0]) ** 2]


def _front8(m: int) -> np.ndarray:
    points = sphere_front(m)
    return points[_radius8(np.arcsin(points[:, -1]) * 2 / np.pi) >= 1]


def _best_heights(
    shape: Callable, heights: Callable, limits: Callable, end: float = 1
) -> Callable[[int], np.ndarray]:
    """The front where the constraints' boundaries are graphs over f1, which goes up to `end`."""

    def front(_: int) -> np.ndarray:
        f1 = dense(0, end)
        lowest = shape(f1)
        graphs = [(f1, lowest), *((f1[h >= lowest], h[h >= lowest]) for h in heights(f1))]
        return evenly(best_pieces(graphs, limits))

    return front


def _shape9(t: Points) -> Points:
    return 1 - t**0.6


def _heights9(f1: Points) -> list[Points]:
    # The last two are (1 + a)^2 - (f1 + a)^2 for a = 0.35 and 0.15, without cancellation.
    return [1 - 0.64 * f1**2, 1 - 0.36 * f1**2, (1 - f1) * (1.7 + f1), (1 - f1) * (1.3 + f1)]


def _limits9(f1: Points, f2: Points) -> list[Points]:
    return [namespace(f1).minimum(*_bands(_heights9(f1), f2))]


def _mw10(x: Array, m: int) -> list[Array]:
    t = x[0] ** len(x)
    return scaled(_multimodal(x, m), [t, concave(t)])


def _heights10(f1: Points) -> list[Points]:
    return [a - b * f1**2 for a, b in ((2, 4), (2, 8), (2, 2), (2, 16), (1, 1), (1.2, 1.2))]


def _limits10(f1: Points, f2: Points) -> list[Points]:
    a, b, c = _bands(_heights10(f1), f2)
    return [-a, b, c]


def _heights11(f1: Points) -> list[Points]:
    steep = [3 - b * f1**2 for b in (1, 2, 0.625, 7)]
    return steep + [b * (9 - f1**2) for b in (0.18, 0.125, 0.23, 0.07)]


def _limits11(f1: Points, f2: Points) -> list[Points]:
    a, b, c, d = _bands(_heights11(f1), f2)
    return [-a, b, -c, d]


def _shape12(t: Points) -> Points:
    return 0.85 - 0.8 * t - 0.08 * abs(wave(3.2 * t))


def _limits12(f1: Points, f2: Points) -> list[Points]:
    def side(height: float, slope: float, period: float = 1.6) -> Points:
        return height - slope * f1 - f2 + 0.08 * wave(2 * (f2 / height - f1 / period))

    return [-side(1, 0.625) * side(1.4, 0.875), side(1, 0.8, 1.5) * side(1.8, 1.125)]


def _front12(_: int) -> np.ndarray:
    """The lowest boundary, along s = f2 - f1 / 1.5, as far as the ray on which x[0] is 1."""
    s = dense(-1, 1)
    f1 = (1 - s + 0.08 * wave(2 * s)) / (0.8 + 1 / 1.5)
    f2 = s + f1 / 1.5
    is_reached = f2 >= f1 * _shape12(np.ones(1))
    return evenly(best_pieces([(f1[is_reached], f2[is_reached])], _limits12))


def _shape13(t: Points) -> Points:
    return 5 - namespace(t).exp(t) - 0.5 * abs(wave(3 * t))


def _heights13(f1: Points) -> list[Points]:
    top = 5 - 0.5 * wave(3 * f1)
    drops = 1 + f1 + 0.5 * f1**2, 1 + 0.7 * f1, namespace(f1).exp(f1), 1 + 0.4 * f1
    return [top - drop for drop in drops]


def _limits13(f1: Points, f2: Points) -> list[Points]:
    a, b = _bands(_heights13(f1), f2)
    return [-a, b]


def _shape14(p: Points) -> Points:
    return 6 - namespace(p).exp(p) - 1.5 * wave(1.1 * p**2)


def _mw14(x: Array, m: int) -> list[Array]:
    return [*x[: m - 1], _linked(x, m) * _shape14(x[: m - 1]).mean(0)]


def _constraints14(x: Array, m: int) -> list[Array]:
    p = x[: m - 1]
    return [_mw14(x, m)[-1] - (5.1 - p - 0.5 * p**2 - 1.5 * sin_pi(1.1 * p**2)).mean(0)]


def _front14(m: int) -> np.ndarray:
    t = dense(0, 1.5)
    optimal = t[record_lows(_shape14(t))]
    p = level_grid(lambda n: optimal[line(0, len(optimal) - 1, n).astype(int)], m - 1)
    return np.column_stack([p, _shape14(p).mean(1)])


def _benchmark(
    formula: Formula,
    constraints: Formula,
    n_constraints: int,
    front: Callable[[int], np.ndarray],
    upper: float = 1,
    n_obj: int | None = None,
) -> Benchmark:
    return Benchmark(
        formula,
        front,
        n_obj,
        n_distance=14 if n_obj else 13,
        min_distance=2,  # with one, the biased distance would be constant
        upper=lambda n_var: np.full(n_var, float(upper)),
        constraints=constraints,
        n_constraints=n_constraints,
    )


def _planar(
    formula: Formula,
    limits: Callable[[Array, Array], list[Array]],
    n_constraints: int,
    front: Callable[[int], np.ndarray],
    upper: float = 1,
) -> Benchmark:
    def constraints(x: Array, m: int) -> list[Array]:
        return limits(*settle(formula(x, m)))

    return _benchmark(formula, constraints, n_constraints, front, upper, n_obj=2)


_limits2 = functools.partial(_limits1, teeth=3)
_front9 = _best_heights(_shape9, _heights9, _limits9)
_front10 = _best_heights(concave, _heights10, _limits10)
# With this end, the isolated point (1, 1) is among the samples.
_front11 = _best_heights(_circle(_ROOT_2), _heights11, _limits11, end=2.5)
_front13 = _best_heights(_shape13, _heights13, _limits13, end=1.5)

SUITE = {
    "mw1": _planar(_tilted(_biased, 0.85), _limits1, 1, _front1),
    "mw2": _planar(_tilted(_multimodal), _limits2, 1, curve(lambda t: 1 - t)),
    "mw3": _planar(_tilted(_linked), _limits3, 2, _front3),
    "mw4": _benchmark(_mw4, _constraints4, 1, plane_front),
    "mw5": _planar(_radial(_biased, _circle(1)), _limits5, 3, _front5),
    "mw6": _planar(_radial(_multimodal, _circle(1.1)), _limits6, 1, _front6, upper=1.1),
    "mw7": _planar(_radial(_linked, _circle(1)), _limits7, 2, _front7),
    "mw8": _benchmark(_mw8, _constraints8, 1, _front8),
    "mw9": _planar(_radial(_biased, _shape9), _limits9, 1, _front9),
    "mw10": _planar(_mw10, _limits10, 3, _front10),
    "mw11": _planar(_radial(_linked, _circle(_ROOT_2)), _limits11, 4, _front11, upper=_ROOT_2),
    "mw12": _planar(_radial(_biased, _shape12), _limits12, 2, _front12),
    "mw13": _planar(_radial(_multimodal, _shape13), _limits13, 2, _front13, upper=1.5),
    "mw14": _benchmark(_mw14, _constraints14, 1, _front14, upper=1.5),
}
