"""Truncation by shifted energy, one member at a time."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from argrde_jax._xla import kernel, sequential, settle, stage
from argrde_jax.ops._array import (
    count,
    first,
    float_bits,
    indices,
    item,
    largest,
    padded,
    pairwise,
    put,
    summed,
)
from argrde_jax.ops._array.pairwise import squared_shift


def _pressure(other: Array, own: Array) -> Array:
    """How well `other` stands in for `own`: large if it is near, and barely behind."""
    distance = jnp.sqrt(pairwise.squared_distance(other, own))
    return 1 / (squared_shift(other, own) * distance + 1e-30)


@kernel
def _remove(
    columns: Array, energy: Array, alive: Array, removable: Array, removals: Array
) -> Array:
    # A removal is subtracted from the others' sums. Where that cancels nearly all of a sum, what
    # is left is rounding error, so the sum is taken anew before it can decide anything.
    slots = indices(len(energy))

    def top(energy: Array, exact: Array, is_open: Array) -> Array:
        bound = settle(jnp.where(is_open > 0, float_bits(abs(energy) + 1e-6 * exact), -1))
        return first(bound == largest(bound))

    def remove(_: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        energy, exact, alive = carry

        def refresh(inner: tuple[Array, ...]) -> tuple[Array, Array, Array]:
            i, energy, exact = inner
            terms = _pressure(columns, settle(item(columns, i, 1)))
            value = summed(settle(jnp.where((alive > 0) & (slots != i), terms, 0)))
            energy, exact = put(energy, i, value), put(exact, i, value)
            return top(energy, exact, alive & removable), energy, exact

        i, energy, exact = lax.while_loop(
            lambda c: item(c[1], c[0]) < 1e-3 * item(c[2], c[0]),
            refresh,
            (top(energy, exact, alive & removable), energy, exact),
        )
        return energy - _pressure(settle(item(columns, i, 1)), columns), exact, put(alive, i, 0)

    return lax.fori_loop(np.int32(0), removals, remove, (energy, energy, alive))[2] > 0


@stage("size")
def prune(
    g: Float[Array, "n m"], size: int, mask: Bool[Array, " n"], removable: Bool[Array, " n"]
) -> Bool[Array, " n"]:
    """Remove the removable member with the most energy, again and again, until `size` are left.

    Member i's energy is the sum of 1 / (||max(g_j - g_i, 0)||^2 ||g_j - g_i||) over the j still
    there. The first factor removes a point that lags behind its neighbours. The second keeps
    points on the flat stretches of a front, where the first is next to nothing.

    Args:
        g: Normalised objectives (n, M).
        size: How many to keep.
        mask: The rows that take part.
        removable: The rows that may leave.

    Returns:
        The mask (n,) of those that stay.

    >>> g, every = np.array([[0, 1], [0.5, 0.5], [0.49, 0.55], [1, 0]]), np.ones(4, bool)
    >>> ops.prune(g, 3, every, every).tolist()
    [True, True, False, True]
    """

    def term(other: tuple[Array, Array], own: tuple[Array, Array]) -> Array:
        return jnp.where(other[1] == own[1], 0, _pressure(other[0], own[0]))

    columns, removable = settle(jnp.where(mask[None], g.T, 0)), removable & mask
    removals = jnp.minimum(count(mask) - size, count(removable))
    data = (columns, indices(len(g)))
    energy = pairwise.total(term, data, data, mask)
    arrays = (columns, energy, mask.astype(np.int32), removable.astype(np.int32))
    lanes = 8 if sequential() else 1
    return _remove(*(padded(a, 0, lanes) for a in arrays), removals)[: len(g)]
