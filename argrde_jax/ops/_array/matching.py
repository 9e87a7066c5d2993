"""Greedy choices made one at a time: matching members to reference points, and thinning a set.

A `cost(point, members)` takes one reference point (M,) and all members as columns (M, n).
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from argrde_jax._xla import settle
from argrde_jax.ops._array import (
    count,
    first,
    indices,
    item,
    lowest,
    order_key,
    padded,
    pairwise,
    put,
)

Cost = Callable[[Array, Array], Array]


def _costs(cost: Cost, point: Array, members: Array, blocked: Array) -> Array:
    keys = order_key(cost(settle(point), members))
    return settle(jnp.where(blocked > 0, np.iinfo(keys.dtype).max, keys))


def cheapest_pairs(
    cost: Cost, points: Array, usable: Array, members: Array, mask: Array, size: int
) -> Array:
    """Choose `size` members by taking the cheapest unused pair again and again.

    Once all the `usable` points (M, k) are used up they all become available again.
    """
    n, kind = len(mask), np.iinfo(order_key(points).dtype)
    members, open_ = padded(members, 0), padded(mask, False)
    # Each point keeps a lower bound on its cheapest pair, which is found anew only when it leads.
    fresh = padded(jnp.where(usable, kind.min, kind.max).astype(kind.dtype), kind.max)

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        bound, blocked, left = carry
        bound = settle(jnp.where(lowest(bound) == kind.max, fresh, bound))
        floor = lowest(bound)
        r = first(bound == floor)
        costs = _costs(cost, item(points, r, 1), members, blocked)
        cheapest = lowest(costs)
        j, taken = settle((first(costs == cheapest), cheapest <= floor))
        bound = put(bound, r, jnp.where(taken, kind.max, cheapest))
        return bound, put(blocked, j, taken), left - taken

    wanted = jnp.where(usable.any(), jnp.minimum(count(mask), size), 0)
    start = (fresh, (~open_).astype(np.int32), wanted)
    return mask & (lax.while_loop(lambda c: c[2] > 0, step, start)[1][:n] > 0)


def pick_in_turn(cost: Cost, points: Array, usable: Array, members: Array, mask: Array) -> Array:
    """Let each usable point in order take the cheapest member of `mask` that is left."""
    n, members = len(mask), padded(members, 0)

    def pick(r: Array, blocked: Array) -> Array:
        costs = _costs(cost, item(points, r, 1), members, blocked)
        j = first(costs == lowest(costs))
        return put(blocked, j, settle(item(blocked, j) | item(usable, r)))

    blocked = (~padded(mask, False)).astype(np.int32)
    return mask & (lax.fori_loop(np.int32(0), np.int32(len(usable)), pick, blocked)[:n] > 0)


def thinning_order(points: Array) -> Array:
    """When each of the points (M, n) goes, from 0, if the most crowded one is always removed.

    The most crowded is the one with the nearest neighbour; the second nearest settles near-ties.
    """
    n = points.shape[1]

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        bound, order, gone = carry
        i = first(order_key(bound) == lowest(order_key(bound)))
        gaps = pairwise.squared_distance(item(points, i, 1), points)
        gaps = settle(jnp.where((order < n) | (indices(n) == i), 1e30, jnp.minimum(gaps, 1e30)))
        nearest = gaps.min()
        room = nearest + 1e-3 * jnp.where(indices(n) == first(gaps == nearest), 1e30, gaps).min()
        i, goes, room = settle((i, ~(room > item(bound, i)), room))
        bound = put(bound, i, jnp.where(goes, jnp.inf, room))
        return bound, put(order, i, jnp.where(goes, gone, n)), gone + goes

    start = (jnp.zeros(n, points.dtype), jnp.full(n, n, np.int32), jnp.int32(0))
    return lax.while_loop(lambda c: c[2] < n, step, start)[1]
