"""Thinning a front of two objectives by each member's contribution to the hypervolume."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from argrde_jax._xla import kernel, settle, stage
from argrde_jax.ops._array import argmin, count, float_bits, indices, item, put, take
from argrde_jax.ops._array.order import arranged, positions
from argrde_jax.ops.scaling import normalize


@kernel
def _remove(chain: tuple[Array, ...], removals: Array) -> Array:
    """A member that leaves the chain hands its width to the left and its height to the right."""

    def remove(_: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        left, right, width, height, alive = carry
        area = float_bits(jnp.where((width > 0) & (height > 0), width * height, 0))
        i = argmin(settle(jnp.where(alive > 0, area, np.iinfo(area.dtype).max)))
        a, b, w, h = settle(tuple(item(values, i) for values in (left, right, width, height)))
        width, height = put(width, a, item(width, a) + w), put(height, b, item(height, b) + h)
        return put(left, b, a), put(right, a, b), width, height, put(alive, i, 0)

    return lax.fori_loop(np.int32(0), removals, remove, chain)[-1] > 0


@stage()
def thin_by_area(
    f: Float[Array, "n 2"], front: Bool[Array, " n"], size: Array | int
) -> Bool[Array, " n"]:
    """Remove the member that alone dominates the least area, again and again, down to `size`.

    No member of `front` may dominate another. The reference point is infinitely far, so the two
    ends go last. Of equal members the earlier goes first.
    """
    n, members = len(f), count(front)
    place = jnp.where(front, positions(f[:, 0], front), n)
    line = arranged(indices(n), place)
    # The neighbour beyond either end is an extra row, n, at infinity.
    left = jnp.where(front & (place > 0), take(line, jnp.maximum(place - 1, 0)), n)
    right = jnp.where(place + 1 < members, take(line, jnp.minimum(place + 1, n)), n)
    g = normalize(f, front)
    first, second = (jnp.pad(column, (0, 1), constant_values=jnp.inf) for column in g.T)
    width, height = take(first, right) - g[:, 0], take(second, left) - g[:, 1]
    chain = (jnp.pad(a, (0, 1)) for a in (left, right, width, height, front.astype(np.int32)))
    return _remove(tuple(chain), (members - size).astype(np.int32))[:n]
