"""Truncation by shifted distance, one member at a time."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from argrde_jax.ops import pairwise
from argrde_jax.ops.arrays import count, first, float_bits, indices, item, lowest, padded, put
from argrde_jax.ops.platform import kernel, sequential, settle, stage
from argrde_jax.ops.truncation import squared_shift


def _loss(other: Array, own: Array) -> Array:
    """What is lost if `other` stands in for `own`: how far behind it is, and how far away."""
    return squared_shift(other, own) * jnp.sqrt(pairwise.squared_distance(other, own))


def _isolation(columns: Array, alive: Array) -> tuple[Array, Array]:
    """Each member's smallest loss, as ordered bits, and to whom."""

    def term(other: tuple[Array, Array], own: tuple[Array, Array]) -> Array:
        return jnp.where(other[1] == own[1], jnp.inf, _loss(other[0], own[0]))

    data = (columns, indices(len(alive)))
    gaps, nearest = pairwise.nearest(term, data, data, alive)
    return float_bits(gaps), nearest


@kernel
def _remove_in_turn(
    columns: Array, bound: Array, nearest: Array, gone: Array, removals: Array
) -> Array:
    # A removal only lengthens distances. So the lowest bound is exact if its neighbour is still
    # there, and otherwise is found anew.
    top, slots = np.iinfo(bound.dtype).max, indices(len(bound))

    def lowest_slot(bound: Array) -> Array:
        return first(bound == lowest(bound))

    def refresh(carry: tuple[Array, ...], gone: Array) -> tuple[Array, ...]:
        i, bound, nearest = carry
        gaps = float_bits(_loss(columns, settle(item(columns, i, 1))))
        gaps = settle(gaps | jnp.where((slots == i) | (gone > 0), top, 0))
        least = lowest(gaps)
        bound = put(bound, i, least)
        return lowest_slot(bound), bound, put(nearest, i, first(gaps == least))

    def remove(_: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        bound, nearest, gone = carry
        i, bound, nearest = lax.while_loop(
            lambda c: item(gone, item(c[2], c[0])) > 0,
            lambda c: refresh(c, gone),
            (lowest_slot(bound), bound, nearest),
        )
        return put(bound, i, top), nearest, put(gone, i, 1)

    return lax.fori_loop(np.int32(0), removals, remove, (bound, nearest, gone))[2] == 0


def _remove_in_rounds(columns: Array, mask: Array, removable: Array, removals: Array) -> Array:
    # Going by rising distance, each member can leave until one is met whose neighbour has left.
    n = len(mask)

    def remove(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        alive, left = carry
        bound, nearest = _isolation(columns, alive)
        order = jnp.argsort(
            jnp.where(alive & removable, bound, np.iinfo(bound.dtype).max), stable=True
        )
        place = jnp.zeros(n, np.int32).at[order].set(indices(n))
        leaving = jnp.minimum(jnp.where(place[nearest] < place, place, n).min(), left)
        return alive & (place >= leaving), left - leaving

    return lax.while_loop(lambda c: c[1] > 0, remove, (mask, removals))[0]


@stage("size")
def prune(
    g: Float[Array, "n m"], size: int, mask: Bool[Array, " n"], removable: Bool[Array, " n"]
) -> Bool[Array, " n"]:
    """Remove the removable member that another covers best, again and again, until `size` are left.

    That is the one with the smallest ||max(g_j - g_i, 0)||^2 ||g_j - g_i|| over the j still there,
    so of two close neighbours only one goes. The second factor keeps points on the flat stretches
    of a front, where the shifted distance alone is next to nothing.
    """
    columns, removable = settle(jnp.where(mask[None], g.T, 0)), removable & mask
    removals = jnp.minimum(count(mask) - max(size, 1), count(removable))
    if not sequential():
        return _remove_in_rounds(columns, mask, removable, removals)
    bound, nearest = _isolation(columns, mask)
    top = np.iinfo(bound.dtype).max
    bound, gone = padded(jnp.where(removable, bound, top), top), padded((~mask).astype(np.int32), 1)
    return _remove_in_turn(padded(columns, 0), bound, padded(nearest, 0), gone, removals)[: len(g)]
