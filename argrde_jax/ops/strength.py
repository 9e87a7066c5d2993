"""SPEA2's fitness and truncation (Zitzler, Laumanns and Thiele, 2001), in memory linear in N."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from argrde_jax._xla import kernel, sequential, settle, stage
from argrde_jax.ops._array import (
    count,
    first,
    float_bits,
    indices,
    item,
    largest,
    lowest,
    pairwise,
    put,
)
from argrde_jax.ops._array.order import kth_smallest
from argrde_jax.ops._array.pairwise import comparable, finite_dominates

_BLOCK = 256  # rows of distances that an accelerator holds at once


def _distances(columns: Array, i: Array, among: Array) -> Array:
    """Squared distances from member i, as integers in the same order.

    Those to itself and to members outside `among` are the largest integer.
    """
    bits = float_bits(pairwise.squared_distance(settle(item(columns, i, 1)), columns))
    return settle(jnp.where(among & (indices(len(among)) != i), bits, _never(bits)))


def _never(bits: Array) -> int:
    return np.iinfo(bits.dtype).max


@kernel
def _kth_distances(columns: Array, mask: Array) -> Array:
    def kth(i: Array) -> Array:
        return kth_smallest(
            _distances(columns, i, mask), jnp.ones_like(mask), math.isqrt(len(mask))
        )

    return lax.map(kth, indices(len(mask)), batch_size=None if sequential() else _BLOCK)


@stage()
def strength_ranks(
    f: Float[Array, "n m"], violation: Float[Array, " n"]
) -> tuple[Int[Array, " n"], Bool[Array, " n"]]:
    """How many members are fitter than each, and which members nothing beats.

    One member beats another by a smaller violation, or at an equal one by dominance. Its strength
    is the number that it beats. The fitter of two has less strength among those that beat it, or
    else is farther from its k-th nearest neighbour, for k = floor(sqrt(n)). That is the order of
    SPEA2's sum of the two terms, which float32 would round. Members with an infinite violation
    take no part, and get rank n.
    """

    def beats(a: tuple[Array, ...], b: tuple[Array, ...]) -> Array:
        return jnp.where(a[1] == b[1], finite_dominates(a[0], b[0]), a[1] < b[1]).astype(np.int32)

    def fitter(a: tuple[Array, ...], b: tuple[Array, ...]) -> Array:
        return jnp.where(a[0] == b[0], a[1] > b[1], a[0] < b[0]).astype(np.int32)

    mask = violation < jnp.inf
    columns = settle(comparable(jnp.where(mask[:, None], f, 0)))
    data = (columns, violation)
    strength = pairwise.total(lambda other, own: beats(own, other), data, data, mask)
    weighted = (*data, strength)
    raw = pairwise.total(lambda a, b: beats(a, b) * a[2], weighted, weighted, mask)
    room = _kth_distances(columns, mask)
    rank = pairwise.total(fitter, (raw, room), (raw, room), mask)
    return settle((jnp.where(mask, rank, len(f)), mask & (raw == 0)))


def _is_more_crowded(own: Array, other: Array) -> Array:
    """Whether `own`, if both rows were sorted, would be smaller where they first differ."""
    never = _never(own)

    def cancel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        a, b = (put(row, first(row == lowest(row)), never) for row in carry)
        return a, b

    def is_tied(carry: tuple[Array, Array]) -> Array:
        a, b = map(lowest, carry)
        return (a == b) & (a < never)

    own, other = lax.while_loop(is_tied, cancel, (own, other))
    return lowest(own) < lowest(other)


@kernel
def _remove(columns: Array, alive: Array, removals: Array) -> Array:
    # Each member's nearest neighbour is remembered, and sought again only once it has left.
    n = len(alive)
    slots = indices(n)
    bits = float_bits(jnp.zeros_like(columns[0]))

    def remove(_: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        alive, gap, neighbour = carry

        def unsought(neighbour: Array) -> Array:
            return first(alive & (neighbour < 0))

        def seek(inner: tuple[Array, ...]) -> tuple[Array, Array, Array]:
            i, gap, neighbour = inner
            row = _distances(columns, i, alive)
            least = lowest(row)
            # Of several copies the last is the neighbour, because it is the last to leave.
            neighbour = put(neighbour, i, largest(jnp.where(row == least, slots, 0)))
            return unsought(neighbour), put(gap, i, least), neighbour

        def challenge(inner: tuple[Array, ...]) -> tuple[Array, Array, Array]:
            worst, worst_row, rivals = inner
            i = first(rivals)
            row = _distances(columns, i, alive)
            is_worse = _is_more_crowded(row, worst_row)
            rivals = rivals & (slots != i) & (row > 0)  # a copy could only tie
            return jnp.where(is_worse, i, worst), jnp.where(is_worse, row, worst_row), rivals

        start = (unsought(neighbour), gap, neighbour)
        _, gap, neighbour = lax.while_loop(lambda c: c[0] < n, seek, start)
        closest = alive & (gap == lowest(jnp.where(alive, gap, _never(gap))))
        start = (first(closest), jnp.full_like(gap, _never(gap)), closest)
        worst = lax.while_loop(lambda c: count(c[2]) > 0, challenge, start)[0]
        return alive & (slots != worst), gap, jnp.where(neighbour == worst, -1, neighbour)

    start = (alive, bits, jnp.full(n, -1, np.int32))
    return lax.fori_loop(np.int32(0), removals, remove, start)[0]


@stage("size")
def thin_by_distance(
    f: Float[Array, "n m"], mask: Bool[Array, " n"], size: int
) -> Bool[Array, " n"]:
    """Remove the member that is nearest to another, again and again, down to `size`.

    A tie is decided by the second nearest, then the third, and so on, and at last by the index.
    """
    columns = settle(comparable(jnp.where(mask[:, None], f, 0)))
    return _remove(columns, mask, count(mask) - size)
