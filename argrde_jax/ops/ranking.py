"""Positions in a sorted order, found by counting, and the crowding distance built on them."""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from argrde_jax._xla import kernel, sequential, settle, stage
from argrde_jax.ops import pairwise
from argrde_jax.ops.arrays import (
    count,
    full_mask,
    indices,
    is_countable,
    item,
    order_key,
    padded,
    put,
    rows_of,
    scattered,
    take,
)
from argrde_jax.ops.order import counted_places, smaller_counts

T = TypeVar("T")


def _in_lower_groups(groups: Array, mask: Array, own: Array) -> Array:
    """For each group in `own`, how many members of `mask` are in a lower one."""
    if sequential():
        return pairwise.total(lambda a, b: (a < b).astype(np.int32), groups, own, mask)
    return smaller_counts(jnp.where(mask, groups, np.iinfo(groups.dtype).max), own)


def _positions_by_sorting(key: Array, mask: Array, groups: Array | None) -> Array:
    line = jnp.lexsort((key,) if groups is None else (key, groups)).astype(np.int32)
    counts = take(mask, line).astype(np.int32)
    before = arranged(jnp.cumsum(counts) - counts, line)[:-1]
    return before if groups is None else before - _in_lower_groups(groups, mask, groups)


@stage()
def positions(
    values: Array, mask: Bool[Array, " n"], groups: Int[Array, " n"] | None = None
) -> Int[Array, " n"]:
    """How many members of `mask` in the same group come earlier by value, then by index."""
    if not (sequential() or is_countable(len(values))):
        return _positions_by_sorting(order_key(values), mask, groups)

    def earlier(other: tuple[Array, ...], own: tuple[Array, ...]) -> Array:
        before = other[0] < own[0] + (other[1] < own[1])
        return (before if groups is None else before & (other[2] == own[2])).astype(np.int32)

    data = (order_key(values), pairwise.numbers(len(values)), *([] if groups is None else [groups]))
    return pairwise.total(earlier, data, data, mask)


@kernel
def _place_in_turn(values: Array, places: Array) -> Array:
    def write(i: Array, line: Array) -> Array:
        return put(line, item(places, i), item(values, i))

    start = jnp.zeros(len(values) + 1, values.dtype)
    return lax.fori_loop(np.int32(0), np.int32(len(values)), write, start)


def arranged(values: Array, places: Array) -> Array:
    """A line of n + 1 entries with each value at its place. The last takes what is not wanted."""
    if sequential():
        return _place_in_turn(values, places)
    return scattered(jnp.zeros(len(values) + 1, values.dtype), places, values)


@kernel
def _order_by_counting(key: Array) -> tuple[Array, Array]:
    below = settle(count(padded(key, np.iinfo(key.dtype).max)[None] < key[:, None]))

    def write(i: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        line, places, ties = carry
        earlier = settle(item(ties, item(below, i)))
        place = item(below, i) + earlier
        return put(line, place, i), put(places, i, place), put(ties, item(below, i), earlier + 1)

    zeros = jnp.zeros(len(key), np.int32)
    return lax.fori_loop(np.int32(0), np.int32(len(key)), write, (zeros, zeros, zeros))[:2]


@stage()
def in_order(
    values: Float[Array, " n"], mask: Bool[Array, " n"]
) -> tuple[Int[Array, " n"], Int[Array, " n"]]:
    """The members by value and then by index, the masked ones last; and each one's place there."""
    key = order_key(values)
    key = settle(jnp.where(mask, key, np.iinfo(key.dtype).max))
    own = indices(len(key))
    if not is_countable(len(key)):
        line = jnp.argsort(key, stable=True).astype(np.int32)
        return line, arranged(own, line)[:-1]
    if sequential():
        return _order_by_counting(key)
    places = counted_places(key)
    return arranged(own, places)[:-1], places


def lined_up(values: Array, mask: Array, tree: T) -> tuple[T, Int[Array, " n"]]:
    """The entries of some vectors `in_order` of the values, and each member's place there."""
    line, places = in_order(values, mask)
    return rows_of(tree, line), places


@stage()
def crowding(
    f: Float[Array, "n m"],
    mask: Bool[Array, " n"] | None = None,
    groups: Int[Array, " n"] | None = None,
) -> Float[Array, "m n"]:
    """In each objective, the gap between a member's two neighbours over its group's range.

    The two ends of a group are infinite, and masked rows 0. The sum over the objectives is
    NSGA-II's crowding distance.

    Args:
        f: Objectives (n, M).
        mask: The rows that take part.
        groups: A number for each row, such as its front. By default all are one group.

    Returns:
        The gaps (M, n).

    >>> ops.crowding(np.array([[0.0, 4], [1, 2], [2, 1], [4, 0]])).sum(0).tolist()
    [inf, 1.25, 1.25, inf]
    """
    mask, n = full_mask(f, mask), len(f)
    begin, size = jnp.zeros(n, np.int32), jnp.full(n, mask.sum(dtype=np.int32))
    if groups is not None:
        begin = _in_lower_groups(groups, mask, groups)
        size = _in_lower_groups(groups, mask, groups + 1) - begin
    end = jnp.clip(begin + size - 1, 0, n)

    def gaps(values: Array) -> Array:
        place = settle(jnp.where(mask, begin + positions(values, mask, groups), n))
        line = arranged(values, place)
        span = take(line, end) - take(line, begin)
        gap = take(line, jnp.minimum(place + 1, n)) - take(line, jnp.maximum(place - 1, 0))
        gap = jnp.where((place == begin) | (place == end), jnp.inf, gap / span)
        return jnp.where(mask & ((span > 0) | (size == 1)), gap, 0)

    return lax.map(gaps, f.T) if sequential() else jax.vmap(gaps)(f.T)
