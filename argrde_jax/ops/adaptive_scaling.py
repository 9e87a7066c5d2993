"""Adaptive objective scaling, so that no penalty and no span of decades flattens a front."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from argrde_jax._xla import sequential, settle, stage, unless_idle
from argrde_jax.ops._array import count, indices, item, largest, order_key, padded, summed, take
from argrde_jax.ops._array.order import lined_up, smaller_counts
from argrde_jax.ops._array.rows import product
from argrde_jax.ops.scaling import in_box

_BINS = 64
_USUAL, _FLAT = 0.2, 0.4  # shares of the points in one bin


@stage()
def squeeze(g: Float[Array, "n m"], mask: Bool[Array, " n"]) -> Float[Array, " m"]:
    """Adaptive objective scaling: how much each objective needs it, from 0 to 1.

    The normalised range is cut into 64 bins. The result is 0 while the fullest holds at most 20% of
    the points, and rises to 1 at 40%.

    Args:
        g: Normalised objectives (n, M).
        mask: The rows that take part.

    Returns:
        One number (M,) for each objective.

    >>> t = np.linspace(0, 1, 50)
    >>> ops.squeeze(np.c_[t, t**20], np.ones(50, bool)).tolist()
    [0.0, 1.0]
    """
    short = np.int16 if len(g) < 2**15 else np.int32
    columns = settle(g.T)
    place = jnp.minimum(columns * _BINS, _BINS - 1).astype(np.int32)
    bins = padded(jnp.where(mask[None] & (columns <= 1.001), place, -1).astype(short), -1, 16)
    is_in = settle(bins)[:, None] == indices(_BINS).astype(short)[None, :, None]
    fullest = largest(settle(summed(is_in.astype(short))))
    share = fullest.astype(g.dtype) / jnp.maximum(count(mask), 1)
    return settle(jnp.clip((share - _USUAL) / (_FLAT - _USUAL), 0, 1))


def _by_rank(x: Array, columns: Array, values: Array, sample: Array, stride: int) -> Array:
    """`values` are of all points, and the other arrays of every `stride`-th."""
    last, key = jnp.maximum(count(sample) - 1, 0), settle(order_key(values))
    top = np.iinfo(key.dtype).max
    better = smaller_counts(settle(padded(jnp.where(sample, key[::stride], top), top)), key)
    rank = settle(jnp.minimum(better, last))
    mean = summed(jnp.where(sample, rank[::stride], 0)).astype(x.dtype) / (last + 1)
    if sequential():
        along = product(product((rank[::stride] - mean)[None], x, inner=sample), columns)[0]
    else:
        direction = summed(columns * jnp.where(sample, rank[::stride] - mean, 0)[None])
        along = (direction[:, None] * columns).sum(0)
    along = settle(along)
    line = lined_up(along, sample, along)[0]
    span = item(line, last) - line[0]
    return (take(line, rank) - line[0]) * settle(jnp.where(span > 0, 1 / span, 0))


@stage()
def bend(
    x: Float[Array, "n d"],
    lower: Float[Array, " d"],
    upper: Float[Array, " d"],
    f: Float[Array, "n m"],
    mask: Bool[Array, " n"],
    weights: Float[Array, " m"],
) -> Float[Array, "n m"]:
    """Adaptive objective scaling: terms that keep points apart in `x` apart in the objectives.

    For each objective, the points are laid along the direction in `x` in which their rank grows,
    on a line from 0 to its weight. The k-th best point takes the k-th position. That scale keeps
    the objective's order and ties, and depends on nothing else of it. Masked rows get 0. Beyond
    three objectives, a sample of the points sets the line.

    Args:
        x: Points (n, D).
        lower, upper: The bounds (D,).
        f: Objectives (n, M).
        mask: The rows that take part.
        weights: The length (M,) of each objective's line.

    Returns:
        The terms (n, M) to add to the normalised objectives.

    >>> x = np.array([[0.0], [0.5], [1.0]])
    >>> ops.bend(x, np.zeros(1), np.ones(1), 1e6**x, np.ones(3, bool), np.ones(1)).tolist()
    [[0.0], [0.5], [1.0]]
    """
    n, n_obj = f.shape
    stride = min(math.ceil(n_obj / 3), math.ceil(n / 128))

    def lines(_: Array) -> Array:
        shares = settle(in_box(x[::stride], lower, upper))
        columns, rows = settle((shares.T, (f.T, weights)))

        def line(values: Array, weight: Array) -> Array:
            sample = settle(mask[::stride] & (weight > 0 if sequential() else True))
            return jnp.where(mask, weight * _by_rank(shares, columns, values, sample, stride), 0)

        return (lax.map(lambda row: line(*row), rows) if sequential() else jax.vmap(line)(*rows)).T

    return settle(unless_idle(count(weights > 0) > 0, lines, jnp.zeros_like(f)))
