"""WFG1 to WFG9 (Huband, Hingston, Barone and While, 2006), at any number of objectives.

Variable j lies in [0, 2j]. The variables are scaled to [0, 1], shifted or biased, and reduced to
M - 1 positions and one distance. Objective m is the distance plus 2m times a shape.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from argrde_jax._xla import settle
from argrde_jax.problems.suites.benchmark import (
    FRONT_SIZE,
    Benchmark,
    Formula,
    Points,
    cos_pi,
    dense,
    line,
    plane_front,
    products,
    record_lows,
    sin_pi,
    sphere_front,
    wave,
)

_OPTIMUM = 0.35  # of a scaled distance variable


def _n_position(n_obj: int) -> int:
    return max(4, 2 * (n_obj - 1))


def _evens(n: int) -> np.ndarray:
    """2, 4, ..., 2n: the variables' upper bounds, and the objectives' scales."""
    return 2.0 * np.arange(1, n + 1)


def _column(values: np.ndarray, like: Array) -> Array:
    return jnp.asarray(values[:, None], like.dtype)


def _unit(x: Array) -> Array:
    return jnp.minimum(x * _column(1 / _evens(len(x)), x), 1)


def _offsets(x: Array) -> Array:
    """The scaled variables less 0.35.

    Subtracting first gives an exact 0 in either precision. WFG1 needs that, as its power of 0.02
    turns a rounding error of 1e-8 into 0.7.
    """
    upper = _evens(len(x))
    return (x - _column(_OPTIMUM * upper, x)) * _column(1 / upper, x)


def _power(y: Array, exponent: Array | float) -> Array:
    """Unlike XLA's own power on a CPU, this is vectorised."""
    return jnp.exp(exponent * jnp.log(y))


def _linear(offset: Array) -> Array:
    return jnp.maximum(offset / -_OPTIMUM, offset / (1 - _OPTIMUM))


def _deceptive(offset: Array) -> Array:
    """0 in a valley that is 0.002 wide, 1 at its rims, and falling to 0.05 at both bounds."""
    size, side = abs(offset), jnp.where(offset < 0, 0.95 / 0.349, 0.95 / 0.649)
    return jnp.minimum(1000 * size, 1 - side * (size - 0.001))


def _multimodal(offset: Array, hill: float) -> Array:
    s = _linear(offset)
    return (2 * sin_pi(30.5 * s) ** 2 + hill * s**2) / (hill + 2)


def _flat(y: Array) -> Array:
    return jnp.minimum(y * (0.8 / 0.75), 0.8) + jnp.maximum(y - 0.85, 0) * (0.2 / 0.15)


def _dependent(y: Array, u: Array) -> Array:
    """A power of y, whose exponent goes from 0.02 through 1 to 50 as u goes from 0 to 1."""
    return settle(_power(y, jnp.maximum(0.02 + 1.96 * u, 1 + 98 * (u - 0.5))))


def _means_before(y: Array) -> Array:
    """For each variable but the first, the mean of those before it."""
    return settle(lax.associative_scan(jnp.add, y[:-1])) * _column(1 / np.arange(1, len(y)), y)


def _means_after(y: Array) -> Array:
    return _means_before(y[::-1])[::-1]


def _mean(y: Array) -> Array:
    return y.mean(0)


def _nonseparable(y: Array) -> Array:
    n, half, y = len(y), (len(y) + 1) // 2, settle(y)
    return (y.sum(0) + abs(y[:, None] - y[None]).sum((0, 1))) / (half * (1 + 2 * n - 2 * half))


def _reduced(
    position: Array, distance: Array, m: int, reduce: Callable[[Array], Array] = _mean
) -> tuple[Array, Array]:
    """One value for each of M - 1 groups of position variables, and one for the others."""
    groups = position.reshape(m - 1, len(position) // (m - 1), -1).swapaxes(0, 1)
    return settle((jnp.clip(reduce(groups), 0, 1), reduce(distance)))


def _objectives(distance: Array, shape: list[Array]) -> list[Array]:
    return [distance + 2 * (i + 1) * h for i, h in enumerate(shape)]


def _concave(p: Array, distance: Array) -> list[Array]:
    return _objectives(distance, products(*settle((sin_pi(p / 2), cos_pi(p / 2)))))


def _versine(t: Points) -> Points:
    """1 - cos(pi t / 2), without cancellation."""
    return 2 * wave(t / 4) ** 2


def _convex(p: Array, distance: Array, last: Callable[[Array], Array]) -> list[Array]:
    shape = products(*settle((_versine(p), _versine(1 - p))))
    return _objectives(distance, [*shape[:-1], last(p[0])])


def _mixed(t: Points) -> Points:
    return 1 - t + wave(10 * t) / (10 * np.pi)


def _disconnected(t: Points) -> Points:
    return 1 - t + t * wave(5 * t) ** 2


def _paired(x: Array, m: int) -> tuple[Array, Array]:
    k = _n_position(m)
    y = _linear(_offsets(x)[k:])
    a, b = y[::2], y[1::2]
    return _reduced(_unit(x)[:k], (a + b + 2 * abs(a - b)) / 3, m)


def wfg1(x: Array, m: int) -> list[Array]:
    k, w = _n_position(m), _evens(len(x))
    groups = [*np.split(w[:k], m - 1), w[k:]]
    weights = _column(np.concatenate([group / group.mean() for group in groups]), x)
    position, distance = _power(_unit(x)[:k], 0.02), _power(_flat(_linear(_offsets(x)[k:])), 0.02)
    return _convex(*_reduced(weights[:k] * position, weights[k:] * distance, m), _mixed)


def wfg2(x: Array, m: int) -> list[Array]:
    return _convex(*_paired(x, m), _disconnected)


def wfg3(x: Array, m: int) -> list[Array]:
    p, distance = _paired(x, m)
    p = jnp.concatenate([p[:1], 0.5 + distance[None] * (p[1:] - 0.5)])
    return _objectives(distance, products(p, 1 - p))


def wfg4(x: Array, m: int) -> list[Array]:
    k, y = _n_position(m), settle(_multimodal(_offsets(x), 10))
    return _concave(*_reduced(y[:k], y[k:], m))


def wfg5(x: Array, m: int) -> list[Array]:
    k, y = _n_position(m), _deceptive(_offsets(x))
    return _concave(*_reduced(y[:k], y[k:], m))


def wfg6(x: Array, m: int) -> list[Array]:
    k = _n_position(m)
    return _concave(*_reduced(_unit(x)[:k], _linear(_offsets(x)[k:]), m, _nonseparable))


def wfg7(x: Array, m: int) -> list[Array]:
    k, y = _n_position(m), _unit(x)
    return _concave(*_reduced(_dependent(y[:k], _means_after(y)[:k]), _linear(_offsets(x)[k:]), m))


def wfg8(x: Array, m: int) -> list[Array]:
    k, y = _n_position(m), _unit(x)
    distance = _linear(_dependent(y[k:], _means_before(y)[k - 1 :]) - _OPTIMUM)
    return _concave(*_reduced(y[:k], distance, m))


def wfg9(x: Array, m: int) -> list[Array]:
    k, y = _n_position(m), _unit(x)
    offsets = jnp.concatenate([_dependent(y[:-1], _means_after(y)), y[-1:]]) - _OPTIMUM
    position, distance = _deceptive(offsets[:k]), _multimodal(offsets[k:], 95)
    return _concave(*_reduced(position, distance, m, _nonseparable))


def _concave_front(m: int) -> np.ndarray:
    return sphere_front(m) * _evens(m)


def _convex_front(last: Callable[[np.ndarray], np.ndarray]) -> Callable[[int], np.ndarray]:
    """The points of the shape in evenly spread directions, but for those that meet a gap."""

    def front(m: int) -> np.ndarray:
        w = np.where(plane_front(m) > 1e-6, plane_front(m), 0)
        size = w[:, 0]  # of the first M - 1 components, as a multiple of the convex shape
        for component in w.T[1:-1]:
            size = size + component + np.sqrt(2 * size * component)
        t = dense()
        t = t[record_lows(last(t))]
        angles, wanted = np.arctan2(_versine(t), last(t)), np.arctan2(size, w[:, -1])
        place = np.interp(wanted, angles, t)
        shape = w[:, :-1] * (_versine(place) / np.maximum(size, 1e-12))[:, None]
        is_optimal = t[np.searchsorted(t, place)] - place <= t[1]
        return (np.column_stack([shape, np.maximum(last(place), 0)]) * _evens(m))[is_optimal]

    return front


def _reaches3(f: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Whether WFG3 has a point at this distance that is nowhere worse than f (M, n).

    The shape splits a total of 1 among the objectives, and each position but the first leaves at
    least (1 - distance) / 2 of its share on either side. `most` is the largest share that fits.
    """
    room, least = (f - distance) / _evens(len(f))[:, None], (1 - distance) / 2
    most = room[0]
    for side in room[1:-1]:
        most = np.minimum(most + side, np.minimum(most, side) / least)
    return (room.min(0) >= 0) & (most + room[-1] >= 1)


def _front3(m: int) -> np.ndarray:
    """A line at distance 0 and, beyond two objectives, the optimal points at other distances."""

    def objectives(first: np.ndarray, others: np.ndarray, distance: np.ndarray) -> np.ndarray:
        p = np.vstack([first, 0.5 + distance * others / 2])
        return distance + _evens(m)[:, None] * np.array(products(p, 1 - p))

    t = line(n=FRONT_SIZE if m == 2 else FRONT_SIZE // 10)
    straight = objectives(t, np.zeros((m - 2, len(t))), 0 * t)
    if m == 2:
        return straight.T
    random = np.random.default_rng(0)
    first, distance = random.random((2, 4 * FRONT_SIZE))
    # The first objectives are large only where all positions are, so the sample leans that way.
    lean = (m - 2) ** random.uniform(0, 2, len(first))
    first, others = 1 - first ** np.sqrt(lean), 1 - 2 * random.random((m - 2, len(first))) ** lean
    first[0], others[:, 0], distance[0] = 1, 1, 1  # the far corner, (3, 1, ..., 1)
    # Unless one of the other positions is at an end of its range, a smaller distance is better.
    f = objectives(first, others / abs(others).max(0), distance)
    for share in (0, 1 - 1e-6, *line(0, 1, 33)[1:-1]):
        is_optimal = ~_reaches3(f, share * distance)
        f, distance = f[:, is_optimal], distance[is_optimal]
    return np.hstack([straight, f])[:, :FRONT_SIZE].T


def _benchmark(
    formula: Formula, front: Callable[[int], np.ndarray] = _concave_front, is_paired: bool = False
) -> Benchmark:
    return Benchmark(
        formula,
        front,
        n_obj=None,
        n_distance=20,
        min_distance=1 + is_paired,
        upper=_evens,
        n_position=_n_position,
        is_paired=is_paired,
    )


SUITE = {
    "wfg1": _benchmark(wfg1, _convex_front(_mixed)),
    "wfg2": _benchmark(wfg2, _convex_front(_disconnected), is_paired=True),
    "wfg3": _benchmark(wfg3, _front3, is_paired=True),
    "wfg4": _benchmark(wfg4),
    "wfg5": _benchmark(wfg5),
    "wfg6": _benchmark(wfg6),
    "wfg7": _benchmark(wfg7),
    "wfg8": _benchmark(wfg8),
    "wfg9": _benchmark(wfg9),
}
