"""Ward's hierarchical clustering, reduced to what selection needs: each cluster's best member.

Merging clusters a and b costs |a||b| / (|a| + |b|) * ||centroid_a - centroid_b||^2. A merge never
brings a cluster nearer to any third one than the nearer of its two parts was. So two that are each
other's nearest may merge at any time, and the tree can be cut afterwards. A cluster lives in the
slot of its best member, and the other slot records the cost.
"""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from argrde_jax._xla import kernel, sequential, settle, stage
from argrde_jax.ops._array import (
    bits_float,
    count,
    first,
    float_bits,
    full_mask,
    indices,
    item,
    joined,
    lowest,
    padded,
    pairwise,
    put,
    rows_of,
)
from argrde_jax.ops._array.order import arranged, highest, kth_smallest
from argrde_jax.ops.neighbours import TwoNearest, two_nearest


def _cost(a: Array, inverse_a: Array, b: Array, inverse_b: Array) -> Array:
    return pairwise.squared_distance(a, b) / (inverse_a + inverse_b)


def _centroid(a: Array, inverse_a: Array, b: Array, inverse_b: Array) -> Array:
    return a + (b - a) * (inverse_a / (inverse_a + inverse_b))


def _merged_inverse(inverse_a: Array, inverse_b: Array) -> Array:
    return inverse_a * inverse_b / (inverse_a + inverse_b)


def _is_better(score: Array, i: Array, other_score: Array, j: Array) -> Array:
    return (score < other_score) | ((score == other_score) & (i < j))


def _merge_pairs(
    columns: Array, score: Array, mask: Array, near: TwoNearest, is_allowed: Array
) -> tuple[Array, Array, Array]:
    """Merge the members that are each other's nearest, which are most of those that will merge.

    Gives what `_merge_in_turn` starts from. The bounds are by Lance and Williams's formula.
    """
    j, nearest, second, slots = near.row, near.first / 2, near.second / 2, indices(len(mask))
    others = settle(jnp.stack(rows_of(list(columns), j)))
    cost = settle(pairwise.squared_distance(others, columns) / 2)
    choice = settle(jnp.where(mask & (cost < second) & (j != slots) & is_allowed, j, -1))
    their_choice, their_second, their_score = rows_of((choice, second, score), j)
    paired = settle((choice >= 0) & (their_choice == slots))
    wins = settle(paired & _is_better(score, slots, their_score, j))
    is_taken, their_cost = rows_of((paired, cost), j)

    of_pair = (2 * (second + their_second) - cost) / 3
    of_single = jnp.minimum((2 * (nearest + second) - their_cost) / 3, second)
    bound = jnp.where(paired, of_pair, jnp.where(is_taken, of_single, nearest)) * (1 - 1e-6)
    alive = mask & (wins | ~paired)
    a, b = (jnp.where((slots < j)[None], *pair) for pair in ((columns, others), (others, columns)))
    centroids = jnp.where(wins[None], a + (b - a) / 2, columns)
    table = joined(
        jnp.where(alive[None], centroids, jnp.inf), jnp.where(wins, 0.5, 1).astype(cost.dtype)[None]
    )
    bound, recorded = jnp.where(alive, bound, jnp.inf), jnp.where(paired & ~wins, cost, jnp.inf)
    return settle((table, float_bits(bound), float_bits(recorded)))


def _merge_in_turn(
    table: Array, bound: Array, recorded: Array, score: Array, k: Array
) -> tuple[Array, Array]:
    # `table` holds the centroids, infinite in an empty slot, above a row of 1 / members. `bound`
    # is a lower bound on each cluster's cheapest merge. Take the cluster with the lowest bound and
    # find that merge: either it meets the bound, and so is the cheapest of all, or it becomes the
    # new bound. A merge that was found before need not be sought again while its cost is the same.
    never = float_bits(jnp.asarray(jnp.inf, table.dtype))

    def cost_of(a: Array, b: Array) -> Array:
        return settle(float_bits(_cost(a[:-1], a[-1], b[:-1], b[-1])))

    def is_open(carry: tuple[Array, ...]) -> Array:
        *_, recorded, floor, merges = carry
        return (count(recorded <= floor) < k) & (merges < k)

    def step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        table, bound, partner, recorded, floor, merges = carry
        i = settle(first(bound == floor))
        a, j = settle((item(table, i, 1), item(partner, i)))

        def sought() -> tuple[Array, Array]:
            costs = settle(put(cost_of(a, table), i, never))
            return lowest(costs), first(costs == lowest(costs))

        known = cost_of(a, settle(item(table, j, 1)))
        cheapest, j = lax.cond((j != i) & (known <= floor), lambda: (known, j), sought)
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
        bound = settle(put(put(bound, loser, never), winner, cheapest))
        recorded = put(recorded, loser, jnp.where(merge, cheapest, never))
        return table, bound, put(partner, i, j), recorded, lowest(bound), merges + merge

    start: tuple[Array, ...] = (table, bound, indices(len(score)), recorded, lowest(bound), k * 0)
    *_, recorded, floor, _ = lax.while_loop(is_open, step, start)
    return recorded, floor


@kernel
def _merge_in_two_phases(
    columns: Array, score: Array, mask: Array, near: TwoNearest, k: Array
) -> Array:
    # Of equal merges the one with the earliest slot comes first. If the cut falls among such, and
    # one of them was made out of turn, all are made again in turn.
    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        table, bound, early = _merge_pairs(columns, score, mask, near, carry[1] == 0)
        recorded, floor = _merge_in_turn(table, bound, early, score, k)
        cut = kth_smallest(recorded, mask, jnp.maximum(k, 1))
        is_tied = (count(recorded <= cut) > k) | (floor <= cut)
        is_sound = (k <= 0) | ~is_tied | (count(early == cut) == 0)
        return recorded, carry[1] + 1 + is_sound

    start = float_bits(jnp.zeros_like(columns[0])), jnp.int32(0)
    return bits_float(lax.while_loop(lambda c: c[1] < 2, attempt, start)[0])


def _merge_in_rounds(columns: Array, score: Array, mask: Array, size: int) -> Array:
    # In each round all mutual nearest neighbours merge at once.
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
        data = (centroids, inverse, pairwise.numbers(n))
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
    return lax.while_loop(lambda c: ~c[3], merge, start)[2]


@stage("size")
def merge_costs(
    g: Float[Array, "n m"], score: Float[Array, " n"], size: int, mask: Bool[Array, " n"]
) -> Float[Array, " n"]:
    """The cost at which each member stops being the best of its cluster, or infinity.

    Merging ends once the `size` highest are known: when enough of the costs are no larger than
    that of any merge still to come.
    """
    if not sequential():
        return _merge_in_rounds(jnp.where(mask[None], g.T, 0), score, mask, size)
    columns = padded(settle(jnp.where(mask[None], g.T, jnp.inf)), jnp.inf)
    score, mask = padded(score, 0), padded(mask, False)
    near = two_nearest(columns, mask)
    return _merge_in_two_phases(columns, score, mask, near, count(mask) - size)[: len(g)]


@stage("size")
def ward_select(
    g: Float[Array, "n m"],
    score: Float[Array, " n"],
    size: int,
    mask: Bool[Array, " n"] | None = None,
) -> Bool[Array, " n"]:
    """Cut the members in `mask` into `size` Ward clusters and mark the lowest score in each.

    Args:
        g: Normalised objectives (n, M).
        score: Of each member; smaller is better.
        size: How many clusters to make.
        mask: The rows that take part.

    Returns:
        The mask (n,) of each cluster's best.

    >>> ops.ward_select(np.array([[0.0], [0.1], [5.0]]), np.array([2.0, 1.0, 3.0]), 2).tolist()
    [False, True, True]
    """
    mask = full_mask(g, mask)
    costs = jnp.where(mask, merge_costs(g, score, size, mask), -1)
    chosen = jnp.pad(highest(costs, min(size, len(g))), (0, max(len(g) - size, 0)), mode="edge")
    return mask & arranged(jnp.ones(len(g), bool), chosen)[: len(g)]
