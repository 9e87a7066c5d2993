"""Telling which points have been seen before, by a 32-bit hash of each."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from argrde_jax._xla import kernel, sequential, settle, stage
from argrde_jax.ops._array import (
    fold_where,
    indices,
    item,
    pairwise,
    put,
    random,
    scattered,
    summed,
    take,
)


@stage()
def of_rows(x: Float[Array, "n d"]) -> Int[Array, " n"]:
    """A number for each row that is never 0. Different rows share one by a chance of 2**-31."""
    words = lax.bitcast_convert_type(jnp.where(x == 0, 0, x), np.uint32).reshape(len(x), -1)
    salt = random.bits(jnp.zeros(2, np.uint32), (1, words.shape[1]))
    total = summed(random.scrambled(words ^ settle(salt)))
    return settle(lax.bitcast_convert_type(total, np.int32) | np.int32(-(2**31)))


def _have_earlier(others: tuple[Array, Array], own: tuple[Array, Array], mask: Array) -> Array:
    def is_earlier_twin(a: tuple[Array, Array], b: tuple[Array, Array]) -> Array:
        return ((a[0] == b[0]) & (a[1] < b[1])).astype(np.int32)

    return pairwise.total(is_earlier_twin, others, own, mask) > 0


@stage()
def repeats(marks: Int[Array, " n"], mask: Bool[Array, " n"]) -> Bool[Array, " n"]:
    """Whether an earlier entry in `mask` has the same hash."""
    data = marks, indices(len(marks))
    return _have_earlier(data, data, mask)


@stage()
def twins(x: Float[Array, "n d"], mask: Bool[Array, " n"]) -> tuple[Array, Array]:
    """For each row in `mask`: whether an earlier one there is equal, and whether a later one is."""
    marks = of_rows(x)
    return mask & repeats(marks, mask), mask & repeats(marks[::-1], mask[::-1])[::-1]


def _tags(marks: Array) -> Array:
    """The upper half of a hash, which the table keeps. The lower half chooses the slot."""
    return (marks >> 16) & 0xFFFF


@stage()
def are_known(
    marks: Int[Array, " k"], table: Int[Array, " size"], held: Int[Array, " n"]
) -> Bool[Array, " k"]:
    """Whether each hash is in the table, among those `held`, or earlier in `marks`."""
    both = jnp.concatenate([held, marks])
    order = indices(len(both))
    is_held = _have_earlier((both, order), (marks, order[len(held) :]), jnp.ones(len(both), bool))
    slots = take(table, marks & len(table) - 1)
    return is_held | (slots & 0xFFFF == _tags(marks)) | (_tags(slots) == _tags(marks))


@kernel
def _note_in_turn(table: Array, marks: Array, mask: Array) -> Array:
    def write(i: Array, table: Array) -> Array:
        mark = item(marks, i)
        slot = mark & len(table) - 1
        return put(table, slot, item(table, slot) << 16 | _tags(mark))

    return fold_where(mask, write, table)


@stage()
def noted(
    table: Int[Array, " size"], marks: Int[Array, " k"], mask: Bool[Array, " k"]
) -> Int[Array, " size"]:
    """The table with the hashes in `mask`. It begins as zeros, a power of two of them.

    A slot keeps the latest two that fall into it. So the table never fills, and forgets slowly.
    """
    if sequential():
        return _note_in_turn(table, marks, mask)
    slots = marks & len(table) - 1
    words = take(table, slots) << 16 | _tags(marks)
    is_last = mask & ~repeats(slots[::-1], mask[::-1])[::-1]
    return scattered(jnp.pad(table, (0, 1)), jnp.where(is_last, slots, len(table)), words)[:-1]
