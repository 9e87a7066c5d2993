"""A Newton step towards the feasible region, from constraint values that are already known."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from argrde_jax._xla import settle, stage
from argrde_jax.ops._array import (
    add_all,
    bits_float,
    indices,
    label_of,
    labelled,
    lowest,
    padded,
    rows_of,
    summed,
    take,
)
from argrde_jax.ops._array.rows import product

_NEIGHBOURS, _AMONG = 10, 100
_CONSTRAINTS = 6  # at most so many are met by one step
_OVERSHOOT = 1.1
_NO_SLOPE = 1e-5  # of a constraint's squared slope: what is left below this is rounding error


def _neighbours(x: Array, usable: Array, rows: Array, active: Array) -> tuple[Array, Array]:
    """Each row's nearest usable points among the first `_AMONG`, (K, k), and 1 / their distance.

    That is 0 where there are too few.
    """
    x = settle(x - x[:1])  # less is lost to rounding near the origin
    squares, slots = settle(summed(x**2)), indices(min(len(x), _AMONG))
    cross = product(rows_of(x, rows), settle(x[:_AMONG].T), rows=active)
    gaps = take(squares, rows)[:, None] - 2 * cross + squares[None, :_AMONG]
    bits = labelled(abs(gaps), slots[None], _AMONG)
    none, counts = np.iinfo(bits.dtype).max, usable[None, :_AMONG] & (slots[None] != rows[:, None])
    bits = settle(padded(jnp.where(counts & active[:, None], bits, none), none))

    def next_one(last: Array, _: None) -> tuple[Array, Array]:
        return (lowest(jnp.where(bits > last[:, None], bits, none)),) * 2

    found = lax.scan(next_one, jnp.full(len(rows), -1, bits.dtype), length=_NEIGHBOURS)[1]
    nearness = jnp.where(found < none, lax.rsqrt(bits_float(found) + 1e-7), 0)
    return jnp.where(found < none, label_of(found, _AMONG), 0), nearness


def _weights(values: Array, slopes: Array) -> Array:
    """The shortest move along K directions that takes the worst constraints just below zero.

    `values` is (C, k) and `slopes` (K, C, k). One constraint after another is met, each by a move
    that leaves the earlier ones as they are.
    """
    first, column = settle(add_all(slopes**2) + 1e-30), indices(len(values))[:, None]

    def meet(_: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        now, slopes, left, weights = carry
        urgency = settle(jnp.where((now > 0) & (left > _NO_SLOPE * first), now**2 / first, 0))
        worst = settle(urgency.argmax(0))
        is_worst = settle((column == worst[None]) & (urgency > 0))
        along = settle(jnp.where(is_worst[None], slopes, 0).sum(1))
        inverse = settle(jnp.where(is_worst, 1 / left, 0).sum(0))
        length = settle(jnp.where(is_worst, now, 0).sum(0) * inverse)
        effect = settle(add_all(slopes * along[:, None]))
        slopes = settle(slopes - (effect * inverse[None])[None] * along[:, None])
        left, rise = settle((add_all(slopes**2), -length[None] * effect))

        # Go a little further, but only half of the way to an opposite wall, such as an equality's.
        opposite = (left <= _NO_SLOPE * first) & (rise > 0) & (now + rise < 0)
        room = jnp.where(opposite, 0.5 - 0.5 * now / rise, _OVERSHOOT).min(0)
        stretch = settle(jnp.minimum(room, _OVERSHOOT))[None]
        return now + stretch * rise, slopes, left, weights - stretch * length[None] * along

    start = (values, slopes, first, jnp.zeros_like(slopes[:, 0]))
    return lax.fori_loop(np.int32(0), np.int32(min(len(values), _CONSTRAINTS)), meet, start)[-1]


@stage()
def repair_steps(
    x: Float[Array, "n d"],
    constraints: Float[Array, "n c"],
    usable: Bool[Array, " n"],
    rows: Int[Array, " k"],
    active: Bool[Array, " k"],
) -> Float[Array, "k d"]:
    """Newton constraint repair: for each of `rows`, a step that should meet its constraints.

    The differences to the ten nearest usable points give each constraint's slope in ten directions.
    The step is the shortest mixture of those that meets the constraints if they are linear.

    Args:
        x: Points (n, D), as shares of their ranges.
        constraints: Their constraint values (n, C).
        usable: The points whose values can be trusted.
        rows: The k points to repair.
        active: Which of those count.

    Returns:
        The steps (k, D). They go a tenth further than is needed.

    >>> x, every = np.linspace(0, 1, 5)[:, None], np.ones(5, bool)
    >>> round(float(ops.repair_steps(x, x - 0.5, every, np.array([4]), every[:1])[0, 0]), 3)
    -0.55
    """
    x = settle(x)
    near, nearness = settle(_neighbours(x, usable, rows, active))
    known = settle(jnp.where(usable[:, None] & jnp.isfinite(constraints), constraints, 0))
    values = settle(rows_of(known, rows).T)
    slopes = settle((rows_of(known, near).swapaxes(1, 2) - values[None]) * nearness[:, None])
    unit = settle(1 / (add_all(abs(slopes)) + 1e-37))  # keeps the squares of slopes in range
    weights = settle(_weights(values * unit, slopes * unit[None]) * nearness)
    step = add_all(weights[:, :, None] * (rows_of(x, near) - rows_of(x, rows)[None]))
    return settle(jnp.where(jnp.isfinite(step), step, 0))
