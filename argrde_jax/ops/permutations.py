"""Making new permutations. Each row of an array holds the numbers 0 to d - 1.

A tour cares which items are neighbours, an assignment where each item is, and a schedule which
come first. Each of those has a move that disturbs it least, and a crossover that keeps it.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int

from argrde_jax._xla import sequential, settle, stage
from argrde_jax.ops._array import count, indices, item, placed, random, repeated, summed, take
from argrde_jax.ops.discrete import one_of, segments

REVERSE, SHIFT, SWAP = range(3)  # the moves for neighbours, for precedence and for position

_LONGEST_BLOCK = 3


def _at(a: Array, places: Array) -> Array:
    """`a[i, places[i, j]]`."""
    return settle(take(settle(a).reshape(-1), places + a.shape[1] * indices(len(a))[:, None]))


def _placed(values: Array, places: Array) -> Array:
    """The array in which `values[i, j]` is at `places[i, j]` of its row."""
    where = places + places.shape[1] * indices(len(places))[:, None]
    where, flat = settle((where.reshape(-1), values.reshape(-1)))
    return placed(jnp.zeros_like(flat), where, flat).reshape(values.shape)


def _count_before(mask: Array) -> Array:
    """For each entry, how many earlier ones of its row are true."""
    ones = mask.astype(np.int32)
    if not sequential():
        return jnp.cumsum(ones, 1, np.int32) - ones
    return lax.scan(lambda n, one: (n + one, n), jnp.zeros_like(ones[:, 0]), settle(ones.T))[1].T


@stage()
def inverse(p: Int[Array, "n d"]) -> Int[Array, "n d"]:
    """Where each item is."""
    return _placed(lax.broadcasted_iota(np.int32, p.shape, 1), p)


@stage()
def ranks(a: Array) -> Int[Array, "n d"]:
    """The rank of each entry in its row, the earlier of equals first. A permutation is its own."""
    a, column = settle(jnp.where(a == a, a, 0)), indices(a.shape[1])[None]
    if not sequential():
        return inverse(jnp.argsort(a, 1, stable=True).astype(np.int32))

    def add(k: Array, total: Array) -> Array:
        other = item(a, k, 1)[:, None]
        return total + ((other < a) | ((other == a) & (k < column)))

    return lax.fori_loop(np.int32(0), np.int32(a.shape[1]), add, jnp.zeros(a.shape, np.int32))


def are_valid(a: Any) -> Any:
    """For each row, in NumPy or JAX: whether it is a permutation."""
    if isinstance(a, np.ndarray):
        return (np.sort(a) == np.arange(a.shape[1])).all(1)
    p = settle(jnp.clip(a.astype(np.int32), 0, a.shape[1] - 1))
    return count((_placed(jnp.ones_like(p), p) == 0) | (p != a)) == 0


def _moved(p: Array, move: Array, i: Array, j: Array, length: Array) -> Array:
    """Each row after its move. All arguments but `p` are columns (n, 1).

    REVERSE turns round the stretch from i to j, and SWAP exchanges its ends. SHIFT carries up to
    `length` items from the end i to the end j.
    """
    k, low, high = indices(p.shape[1])[None], jnp.minimum(i, j), jnp.maximum(i, j)
    size, length = high - low + 1, jnp.minimum(length, high - low)
    low, high, size, turn = settle((low, high, size, jnp.where(i < j, length, size - length)))
    shifted = jnp.where(k + turn > high, k + turn - size, k + turn)
    mirrored = jnp.where((move == REVERSE) | (k == low) | (k == high), low + high - k, k)
    source = jnp.where(move == SHIFT, shifted, mirrored)
    return _at(p, jnp.where((k >= low) & (k <= high), source, k))


def _block_lengths(key: Array, n: int) -> Array:
    """1 for half of the rows."""
    return jnp.maximum(random.integers(key, (n, 1), _LONGEST_BLOCK + 1), 1)


@stage()
def rearrange(key: Array, p: Int[Array, "n d"], move: Int[Array, " n"]) -> Int[Array, "n d"]:
    """One move between two random places: 0 reverses (2-opt), 1 shifts a few items, 2 swaps.

    Args:
        key: A JAX key, or its two words.
        p: A permutation in each row.
        move: The kind of move for each row.

    Returns:
        The rows after their moves.

    >>> ops.rearrange(jax.random.key(0), np.array([[0, 1]]), np.array([2])).tolist()
    [[1, 0]]
    """
    i, j = random.distinct(key, (len(p), 1), 2, p.shape[1])
    return _moved(p, move[:, None], i, j, _block_lengths(random.fold(key, 0), len(p)))


@stage()
def imitate(
    key: Array, p: Int[Array, "n d"], q: Int[Array, "n d"], move: Int[Array, " n"]
) -> Int[Array, "n d"]:
    """One move that gives `p` something of `q` which it lacks.

    A reversal or a shift makes neighbours of two items that are neighbours in `q`, as in the
    inver-over of Tao and Michalewicz (1998). A swap puts an item where `q` has it.

    Args:
        key: A JAX key, or its two words.
        p, q: A permutation in each row.
        move: For each row, as in `rearrange`.

    Returns:
        The rows of `p` after their moves.

    >>> p, q = np.array([[0, 1, 2, 3]]), np.array([[0, 3, 2, 1]])
    >>> ops.imitate(jax.random.key(0), p, q, np.array([2])).tolist()
    [[0, 3, 2, 1]]
    """
    (n, d), move = p.shape, move[:, None]
    k, u = indices(d)[None], random.uniform(key, (n, 1), np.float32)
    there = _at(inverse(p), q)  # the place in p of each item of q
    following = settle(jnp.roll(there, -1, 1))
    gap = abs(there - following)
    lacks = jnp.where(move == SWAP, there != k, (gap != 1) & ((gap != d - 1) | (move == SHIFT)))
    at = one_of(random.fold(key, 0), lacks)[:, None]
    a, b = (settle(summed(jnp.where(k == at, v, 0)))[:, None] for v in (there, following))

    # Either of the two items stays, and the other comes to its side.
    stays, comes = jnp.where(u < 0.5, a, b), jnp.where(u < 0.5, b, a)
    is_outer = random.uniform(random.fold(key, 1), (n, 1), np.float32) < 0.5
    beside = stays + (u < 0.5) - (comes < stays)
    toward = jnp.sign(comes - stays)
    turned = jnp.where(is_outer, stays + toward, stays), jnp.where(is_outer, comes, comes - toward)
    i = jnp.where(move == SWAP, a, jnp.where(move == SHIFT, comes, turned[0]))
    j = jnp.where(move == SWAP, at, jnp.where(move == SHIFT, beside, turned[1]))
    return _moved(p, move, i, j, _block_lengths(random.fold(key, 2), n))


def _filled_in_order(p: Array, q: Array, stays: Array, is_placed: Array, given: Array) -> Array:
    """`given` where `stays`. Other places get the items not `is_placed`, in the order of `q`."""
    n_left = settle(count(~stays))[:, None]
    before = settle(_count_before(~is_placed))
    line = _placed(q, jnp.where(is_placed, n_left + indices(p.shape[1])[None] - before, before))
    return jnp.where(stays, given, _at(line, jnp.where(stays, 0, _count_before(~stays))))


@stage()
def order_crossover(
    key: Array, p: Int[Array, "n d"], q: Int[Array, "n d"], by_position: Bool[Array, " n"]
) -> Int[Array, "n d"]:
    """Some items keep their places in `p`, and the others take the order that they have in `q`.

    Those that stay are a random stretch (Davis, 1985). With `by_position` they are each item with
    probability 1/2, and all that the parents have in the same place (Syswerda, 1991).

    Args:
        key: A JAX key, or its two words.
        p, q: The parents, with a permutation in each row.
        by_position: A flag for each pair.

    Returns:
        One child for each pair.

    >>> p = np.array([[0, 1, 2, 3]])
    >>> sorted(ops.order_crossover(jax.random.key(0), p, 3 - p, np.array([False]))[0].tolist())
    [0, 1, 2, 3]
    """
    anywhere = (random.uniform(random.fold(key, 0), p.shape, np.float32) < 0.5) | (p == q)
    stays = settle(jnp.where(by_position[:, None], anywhere, segments(key, p.shape)))
    is_placed = _at(_placed(stays.astype(np.int32), p), q) > 0
    return settle(_filled_in_order(p, q, stays, is_placed, p))


@stage()
def cycle_crossover(key: Array, p: Int[Array, "n d"], q: Int[Array, "n d"]) -> Int[Array, "n d"]:
    """Every item keeps the place that it has in one parent (Oliver, Smith and Holland, 1987).

    The places fall into cycles that hold the same items in both, and each comes from either.

    Args:
        key: A JAX key, or its two words.
        p, q: The parents, with a permutation in each row.

    Returns:
        One child for each pair.

    >>> p, q = np.array([[0, 1, 2, 3]]), np.array([[1, 0, 3, 2]])
    >>> sorted(ops.cycle_crossover(jax.random.key(0), p, q)[0].tolist())
    [0, 1, 2, 3]
    """
    step = _at(inverse(p), q)
    lot = settle((random.bits(key, p.shape) >> 1).astype(np.int32))

    def spread(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        lot, step = carry  # each round doubles how far round its cycle a place has seen
        return jnp.maximum(lot, _at(lot, step)), _at(step, step)

    return jnp.where(repeated((p.shape[1] - 1).bit_length(), spread, (lot, step))[0] & 1, q, p)
