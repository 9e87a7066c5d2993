"""Making new bits, choices and integers. All are whole numbers in arrays (n, d) of any type."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Int

from argrde_jax._xla import settle, stage
from argrde_jax.ops._array import count, indices, largest, random, summed


@stage()
def one_of(key: Array, mask: Bool[Array, "n d"]) -> Int[Array, " n"]:
    """For each row a random column that is true, or any column if none is."""
    d = mask.shape[1]
    width = d.bit_length()
    lots = (random.bits(key, mask.shape) >> (width + 2)).astype(np.int32) << width
    return settle(largest(lots | indices(d)[None] | mask.astype(np.int32) << 30) & (1 << width) - 1)


def entry_of(key: Array, mask: Bool[Array, "n d"]) -> Bool[Array, "n d"]:
    """One of each row's true entries."""
    return mask & (indices(mask.shape[1])[None] == one_of(key, mask)[:, None])


def around(key: Array, mask: Bool[Array, "n d"], reach: float) -> Bool[Array, "n d"]:
    """One of each row's true entries, with a stretch of about `reach` entries on each side."""
    left, right = -reach * jnp.log(
        random.uniform(random.fold(key, 0), (2, len(mask), 1), np.float32)
    )
    gap = indices(mask.shape[1])[None] - one_of(key, mask)[:, None]
    return (gap >= -settle(left)) & (gap <= settle(right))


def some_of(key: Array, mask: Bool[Array, "n d"], more: Array | float = 0) -> Bool[Array, "n d"]:
    """One of each row's true entries, and on average `more` besides."""
    mask = settle(mask)
    chosen = entry_of(key, mask)
    rate = settle(more / jnp.maximum(count(mask), 1).astype(np.float32)[:, None])
    return settle(
        mask & (chosen | (random.uniform(random.fold(key, 0), mask.shape, np.float32) < rate))
    )


def segments(key: Array, shape: tuple[int, ...]) -> Bool[Array, "n d"]:
    """For each row, the entries between two random cuts."""
    a, b = settle(random.distinct(key, (shape[0], 1), 2, shape[1] + 1))
    column = indices(shape[1])[None]
    return (column >= a) != (column >= b)


@stage()
def reassign(key: Array, x: Array, lower: Array, upper: Array) -> Array:
    """Another value for every entry, with the same chance for each. A bit is flipped.

    Args:
        key: A JAX key, or its two words.
        x: Whole numbers (n, D).
        lower, upper: Each column's least and greatest value.

    Returns:
        The new rows (n, D).

    >>> ops.reassign(jax.random.key(0), np.array([[0, 1]]), np.zeros(2), np.ones(2)).tolist()
    [[1, 0]]
    """
    others = (upper - lower)[None]
    value = lower[None] + jnp.floor(random.uniform(key, x.shape, np.float32) * others)
    return jnp.minimum(value + (value >= x), upper[None]).astype(x.dtype)


@stage()
def integer_step(key: Array, x: Array, lower: Array, upper: Array) -> Array:
    """Move every entry up or down by at least 1, away from a bound that it is at.

    Half of the steps are 1. The others are spread evenly over the decades up to half the range.

    Args:
        key: A JAX key, or its two words.
        x: Whole numbers (n, D).
        lower, upper: Each column's least and greatest value.

    Returns:
        The new rows (n, D).

    >>> ops.integer_step(jax.random.key(0), np.array([[0, 1]]), np.zeros(2), np.ones(2)).tolist()
    [[1, 0]]
    """
    u, low, high = random.uniform(key, x.shape, np.float32), lower[None], upper[None]
    reach = settle(jnp.log((high - low) / 2 + 1))
    size = jnp.floor(jnp.exp(jnp.maximum(abs(4 * u - 2) - 1, 0) * reach))
    is_up = (x <= low) | ((u > 0.5) & (x < high))
    return jnp.clip(x + jnp.where(is_up, size, -size), low, high).astype(x.dtype)


@stage()
def exchange(key: Array, x: Array, lower: Array, upper: Array, mask: Bool[Array, " d"]) -> Array:
    """Two different entries among the columns in `mask` change places, if they have equal ranges.

    Each value then occurs as often as before: a selection keeps its size, and a group its load.

    Args:
        key: A JAX key, or its two words.
        x: Whole numbers (n, D).
        lower, upper: Each column's least and greatest value.
        mask: The columns that take part.

    Returns:
        The new rows (n, D).

    >>> x, every = np.array([[0, 2]]), np.ones(2, bool)
    >>> ops.exchange(jax.random.key(0), x, np.zeros(2), np.full(2, 2), every).tolist()
    [[2, 0]]
    """
    column, low, high = indices(x.shape[1])[None], lower[None], upper[None]

    def of(entry: Array, values: Array) -> Array:
        return settle(summed(jnp.where(entry, values, 0)))[:, None]

    first = column == one_of(key, jnp.broadcast_to(mask[None], x.shape))[:, None]
    a = of(first, x)
    fits = settle(mask[None] & (x != a) & (low == of(first, low)) & (high == of(first, high)))
    second = fits & (column == one_of(random.fold(key, 0), fits)[:, None])
    b = jnp.where(of(second, jnp.ones_like(x)) > 0, of(second, x), a)
    return jnp.where(first, b, jnp.where(second, a, x))
