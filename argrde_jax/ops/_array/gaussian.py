"""One normal distribution for each member, held as a triangular factor U of its covariance U'U."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from argrde_jax._xla import settle, stage
from argrde_jax.ops._array import indices, item, put, random


@stage()
def correlated_steps(key: Array, factor: Float[Array, "n d d"]) -> Float[Array, "n d"]:
    """One draw from each distribution."""
    z = settle(2**0.5 * lax.erf_inv(2 * random.uniform(key, factor.shape[:2], factor.dtype) - 1))
    return settle((z[:, :, None] * factor).sum(1))


@stage()
def rank_one_update(
    factor: Float[Array, "n d d"], decay: Float[Array, " n"], v: Float[Array, "n d"]
) -> Float[Array, "n d d"]:
    """The factor of decay U'U + v v', in O(D^2) for each member.

    Each row of U in turn is rotated with v so that one more entry of v vanishes. Rotations do not
    amplify rounding errors, and no inverse has to be kept.
    """
    columns = indices(v.shape[1])[None]

    def rotate(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        factor, v = carry
        row = settle(item(factor, k, 1))
        a, b = item(row, k, 1)[:, None], item(v, k, 1)[:, None]
        length = jnp.sqrt(a**2 + b**2)
        cos, sin = settle(
            (jnp.where(length > 0, a / length, 1), jnp.where(length > 0, b / length, 0))
        )
        row, v = settle((cos * row + sin * v, jnp.where(columns > k, cos * v - sin * row, 0)))
        return put(factor, k, row, 1), v

    start = (jnp.sqrt(decay)[:, None, None] * factor, v)
    return lax.fori_loop(np.int32(0), np.int32(v.shape[1]), rotate, start)[0]
