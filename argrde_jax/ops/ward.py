"""Ward's hierarchical clustering, reduced to what selection needs: each cluster's best member.

Merging clusters a and b costs |a||b| / (|a| + |b|) * ||centroid_a - centroid_b||^2. A cluster lives
in the slot of its best member. Both forms rest on one property of this cost: a merge never brings
a cluster nearer to any third one than the nearer of its two parts was.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from argrde_jax._xla import kernel, sequential, settle, stage
from argrde_jax.ops import pairwise
from argrde_jax.ops.arrays import (
    count,
    first,
    float_bits,
    full_mask,
    indices,
    item,
    lowest,
    padded,
    put,
)
from argrde_jax.ops.order import highest


def _cost(a: Array, inverse_a: Array, b: Array, inverse_b: Array) -> Array:
    return pairwise.squared_distance(a, b) / (inverse_a + inverse_b)


def _centroid(a: Array, inverse_a: Array, b: Array, inverse_b: Array) -> Array:
    return a + (b - a) * (inverse_a / (inverse_a + inverse_b))


def _merged_inverse(inverse_a: Array, inverse_b: Array) -> Array:
    return inverse_a * inverse_b / (inverse_a + inverse_b)


def _is_better(score: Array, i: Array, other_score: Array, j: Array) -> Array:
    return (score < other_score) | ((score == other_score) & (i < j))


@kernel
def _merge_in_turn(table: Array, score: Array, bound: Array, merges: Array) -> Array:
    # `table` holds the centroids, infinite in an empty slot, above a row of 1 / members. `bound`
    # is a lower bound on each cluster's cheapest merge. Take the cluster with the lowest bound and
    # find that merge: either it meets the bound, and so is the cheapest of all, or it becomes the
    # new bound.
    top = np.iinfo(bound.dtype).max
    slots = indices(len(score))

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        table, bound, merges = carry
        floor = lowest(bound)
        i = first(bound == floor)
        a = settle(item(table, i, 1))
        costs = float_bits(_cost(a[:-1], a[-1], table[:-1], table[-1]))
        costs = settle(costs | jnp.where(slots == i, top, 0))
        cheapest = lowest(costs)
        j = first(costs == cheapest)
        b = settle(item(table, j, 1))
        merge = cheapest <= floor
        stays = _is_better(item(score, i), i, item(score, j), j)
        winner, loser = jnp.where(merge & ~stays, j, i), jnp.where(merge & stays, j, i)
        is_count = indices(len(a)) == len(a) - 1
        merged = jnp.where(is_count, _merged_inverse(a, b), _centroid(a, a[-1], b, b[-1]))
        winner, loser, column = settle((winner, loser, jnp.where(merge, merged, a)))
        # XLA updates the table in place only if the first write depends on every read of it.
        table = put(table, winner, column, 1)
        table = put(table, loser, settle(jnp.where(merge & ~is_count, jnp.inf, column)), 1)
        return table, put(put(bound, loser, top), winner, cheapest), merges - merge

    return lax.while_loop(lambda c: c[2] > 0, step, (table, bound, merges))[1] < top


def _merge_in_rounds(columns: Array, score: Array, mask: Array, size: int) -> Array:
    # All mutual nearest neighbours merge at once, and the losing slot records the cost. The tree
    # is cut once enough recorded costs are no larger than any merge still to come.
    n = len(mask)
    slots = indices(n)
    merges = count(mask) - size

    def cost(other: tuple[Array, ...], own: tuple[Array, ...]) -> Array:
        value = _cost(other[0], other[1], own[0], own[1])
        # Exact duplicates would all choose the first of them, and take one round each. A cost
        # below every real one that is symmetric in the two slots makes them pair off.
        tie = (other[2] ^ own[2]).astype(value.dtype) * jnp.finfo(value.dtype).tiny
        return jnp.where(other[2] == own[2], jnp.inf, jnp.where(value == 0, tie, value))

    def merge(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        centroids, inverse, recorded, _ = carry
        alive = mask & (recorded == jnp.inf)
        data = (centroids, inverse, slots)
        cheapest, j = pairwise.nearest(cost, data, data, alive)
        cheapest = jnp.where(alive, cheapest, jnp.inf)
        done = count(mask & (recorded <= cheapest.min())) >= merges
        mutual = alive & (j[j] == slots) & (cheapest < jnp.inf) & ~done
        wins = mutual & _is_better(score, slots, score[j], j)
        merged = _centroid(centroids, inverse[None], centroids[:, j], inverse[j][None])
        return (
            jnp.where(wins[None], merged, centroids),
            jnp.where(wins, _merged_inverse(inverse, inverse[j]), inverse),
            jnp.where(mutual & ~wins, cheapest, recorded),
            ~mutual.any(),
        )

    ones = jnp.ones(n, columns.dtype)
    start: tuple[Array, ...] = (columns, ones, ones * jnp.inf, merges <= 0)
    recorded = lax.while_loop(lambda c: ~c[3], merge, start)[2]
    chosen = highest(jnp.where(mask, recorded, -1), min(size, n))
    return mask & jnp.zeros(n, bool).at[chosen].set(True)


@stage("size")
def ward_select(
    g: Float[Array, "n m"],
    score: Float[Array, " n"],
    size: int,
    mask: Bool[Array, " n"] | None = None,
) -> Bool[Array, " n"]:
    """Cut the members in `mask` into `size` Ward clusters and mark the lowest score in each."""
    mask = full_mask(g, mask)
    columns = jnp.where(mask[None], g.T, 0)
    if not sequential():
        return _merge_in_rounds(columns, score, mask, size)

    def apart(other: tuple[Array, Array], own: tuple[Array, Array]) -> Array:
        return jnp.where(other[1] == own[1], jnp.inf, pairwise.squared_distance(other[0], own[0]))

    data = (columns, indices(len(g)))
    bound = float_bits(pairwise.minimum(apart, data, data, mask) / 2)
    top = np.iinfo(bound.dtype).max
    centroids = padded(jnp.where(mask[None], columns, jnp.inf), jnp.inf)
    table = jnp.concatenate([centroids, jnp.ones_like(centroids[:1])])
    bound = padded(jnp.where(mask, bound, top), top)
    return _merge_in_turn(table, padded(score, 0), bound, count(mask) - size)[: len(g)]
