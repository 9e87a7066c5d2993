"""Truncation by shifted energy, many members at a time."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from argrde_jax._xla import sequential, settle, stage
from argrde_jax.ops._array import (
    add_all,
    bits_float,
    count,
    indices,
    label_of,
    labelled,
    max_all,
    repeated,
    rows_of,
    take,
)
from argrde_jax.ops._array.order import lined_up, without_lowest
from argrde_jax.ops._array.pairwise import squared_distance, squared_shift
from argrde_jax.ops.neighbours import Neighbours, by_groups, in_line

_ROUNDS, _REACH = 3, 5
# With more objectives, pressure must fall off faster. Otherwise the many distant members outweigh
# the neighbours, and push everyone to the boundary of the front.
_FEW = 3


def _length(other: Array, own: Array) -> Array:
    """Small if `other` is near `own`, and barely behind it: (s d)^2, or else s^4 d^2."""
    distance = squared_distance(other, own)
    shift = squared_shift(other, own) + 1e-12 * distance
    least = float(jnp.finfo(distance.dtype).tiny)  # a copy's pressure outweighs all others
    return shift**2 * distance + 1e6 * least if len(own) > _FEW else shift * distance + 100 * least


def _queue(strongest: Array, rest: Array, rival: Array, removable: Array) -> Array:
    """Distinct integers, the smallest for the member that leaves first."""
    n = len(rest)
    load = settle(labelled(strongest + rest, indices(n), n))  # of two equals, the later leaves
    waits = take(removable, rival) & (load < take(load, rival))
    is_last = waits & (load <= take(load, take(rival, rival)))
    load = jnp.where(waits, labelled(rest, indices(n), n), load)
    return settle(jnp.where(is_last, np.iinfo(load.dtype).max - load, -load))


def _top_and_rest(marks: Array, felt: Array) -> tuple[Array, Array]:
    """In each column the largest mark, and the sum of what is felt in the other rows."""
    if sequential():
        top = settle(max_all(marks))
        return top, settle(add_all(jnp.where(marks == top[None], 0, felt)))

    def merged(a: tuple[Array, ...], b: tuple[Array, ...]) -> tuple[Array, ...]:
        leads = a[0] > b[0]
        first, second = lax.select(leads, a[1], b[1]), lax.select(leads, b[1], a[1])
        return lax.max(a[0], b[0]), first, a[2] + b[2] + second

    none = marks.dtype.type(-1), felt.dtype.type(0), felt.dtype.type(0)
    top, _, rest = lax.reduce((marks, felt, jnp.zeros_like(felt)), none, merged, (0,))
    return top, rest


def _in_rounds(
    neighbours: Neighbours, pressures: Array, size: int, mask: Array, removable: Array
) -> tuple[Array, Array]:
    """Who stays, and the strongest pressure on each in the last round."""
    k, n = pressures.shape
    pressures, rows = settle((pressures, neighbours.rows.reshape(-1)))

    def remove(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        alive, _ = carry
        felt = settle(jnp.where(neighbours.are_in(alive), pressures, 0))
        marks = labelled(felt, k - 1 - indices(k)[:, None], k)
        top, rest = _top_and_rest(marks, felt)
        strongest = bits_float(top - label_of(top, k))
        rival = rows_of(rows, (k - 1 - label_of(top, k)) * n + indices(n))
        order = _queue(strongest, 2 * rest, rival, removable)
        may_leave, excess = settle(alive & removable), count(alive) - size
        share = jnp.where(turn == _ROUNDS - 1, excess, lax.div(2 * excess + 2, np.int32(3)))
        share = jnp.minimum(share, count(may_leave))
        return without_lowest(alive, order, may_leave, share), strongest

    return repeated(_ROUNDS, remove, (mask, pressures[0]))


@stage("size")
def thin(
    g: Float[Array, "n m"], size: int, mask: Bool[Array, " n"], removable: Bool[Array, " n"]
) -> tuple[Bool[Array, " n"], Float[Array, " n"]]:
    """Who stays when crowded, removable members leave until `size` are left, and their isolation.

    With d = ||g_j - g_i|| and the shift s = ||max(g_j - g_i, 0)||, member j presses on i with
    1 / (s d), or beyond three objectives with 1 / (s^4 d^2). Only neighbours count: at two
    objectives the five on each side, and otherwise the strongest of each of 32 groups. A member's
    energy is the pressure of the strongest, its rival, plus twice that of the rest, which stand for
    all others too. Its isolation is the length, at most 1, that stands for its rival's pressure.

    Each of three rounds removes two thirds of the excess, and the last all of it, from the highest
    energy down. A rival that may leave and has more energy does not count, so that a close pair
    does not leave together. A member with such a rival is last of all if the rival's rival has no
    less energy than itself, so that one member of even the tightest cluster stays.

    Args:
        g: Normalised objectives (n, M).
        size: How many to keep.
        mask: The rows that take part.
        removable: The rows that may leave.

    Returns:
        The mask (n,) of those that stay, and each one's isolation (n,).

    >>> g, every = np.array([[0, 1], [0.5, 0.5], [0.49, 0.55], [1, 0]]), np.ones(4, bool)
    >>> ops.thin(g, 3, every, every)[0].tolist()
    [True, True, False, True]
    """
    n_obj, removable = g.shape[1], settle(removable & mask)
    columns = settle(jnp.where(mask[None], g.T, 0))
    if n_obj == 2:
        given = *columns, mask, removable
        (a, b, within, removable), places = lined_up(columns[0] - columns[1], mask, given)
        neighbours = in_line(_length, [a, b], within, _REACH)
        found = _in_rounds(neighbours, lax.rsqrt(neighbours.lengths), size, within, removable)
        stays, strongest = rows_of(found, places)
    else:
        neighbours = by_groups(_length, columns, mask)
        pressures = 1 / neighbours.lengths if n_obj > _FEW else lax.rsqrt(neighbours.lengths)
        stays, strongest = _in_rounds(neighbours, pressures, size, mask, removable)
    power = 6 if n_obj > _FEW else 2
    return stays, settle(jnp.exp(jnp.log(jnp.maximum(strongest, 1)) * (-1 / power)))
