"""The crowding distance."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from argrde_jax._xla import sequential, settle, stage
from argrde_jax.ops._array import full_mask, take
from argrde_jax.ops._array.order import arranged, in_lower_groups, positions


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
        begin = in_lower_groups(groups, mask, groups)
        size = in_lower_groups(groups, mask, groups + 1) - begin
    end = jnp.clip(begin + size - 1, 0, n)

    def gaps(values: Array) -> Array:
        place = settle(jnp.where(mask, begin + positions(values, mask, groups), n))
        line = arranged(values, place)
        span = take(line, end) - take(line, begin)
        gap = take(line, jnp.minimum(place + 1, n)) - take(line, jnp.maximum(place - 1, 0))
        gap = jnp.where((place == begin) | (place == end), jnp.inf, gap / span)
        return jnp.where(mask & ((span > 0) | (size == 1)), gap, 0)

    return lax.map(gaps, f.T) if sequential() else jax.vmap(gaps)(f.T)
