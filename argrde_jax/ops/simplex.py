"""Weights that are not negative and sum to one. Each row of an array is one such vector."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from argrde_jax._xla import settle, stage
from argrde_jax.ops._array import indices, random, summed
from argrde_jax.ops.discrete import one_of

SLACK = 1e-4  # by which the sum of a user's weights may miss one


def are_valid(w: Any) -> Any:
    """For each row, in NumPy or JAX: whether it is on the simplex, up to rounding."""
    return (abs(w.sum(-1) - 1) <= SLACK) & (w >= -SLACK).all(-1)


@stage()
def normalized(w: Float[Array, "n d"]) -> Float[Array, "n d"]:
    """Set negative weights to 0, and scale the others to a sum of 1. All zeros become equal.

    Unlike the nearest point of the simplex, this keeps a weight of 0, so a point stays on its face.
    A lone weight becomes exactly 1, and a row that is already on the simplex does not change.
    """
    w = settle(jnp.where(w > 0, w, 0))
    total = settle(summed(w))[:, None]
    is_there = abs(total - 1) <= 4 * np.finfo(w.dtype).eps
    scaled = jnp.where(w == total, 1, jnp.minimum(w * jnp.where(is_there, 1, 1 / total), 1))
    return settle(jnp.where(total > 1e-30, scaled, 1 / w.shape[1]))


@stage()
def transfer(key: Array, w: Float[Array, "n d"]) -> Float[Array, "n d"]:
    """Move weight from one entry that has some to another: all of it a third of the time.

    Otherwise the share is the square of a uniform number. Half of the time the receiver has weight
    already, if any other has.

    Args:
        key: A JAX key, or its two words.
        w: Rows (n, D) of weights that sum to one.

    Returns:
        New weights (n, D).

    >>> round(float(ops.transfer(jax.random.key(0), np.full((1, 4), 0.25)).sum()), 4)
    1.0
    """
    u, column = random.uniform(key, (3, len(w), 1), w.dtype), indices(w.shape[1])[None]
    giver = column == one_of(random.fold(key, 0), w > 0)[:, None]
    holders = ~giver & (w > 0)
    keeps_face = settle((u[0] < 0.5) & (summed(holders.astype(np.int32)) > 0)[:, None])
    taker = column == one_of(random.fold(key, 1), jnp.where(keeps_face, holders, ~giver))[:, None]
    held = settle(summed(jnp.where(giver, w, 0)))[:, None]
    amount = jnp.where(u[1] < 1 / 3, held, u[2] ** 2 * held)
    return normalized(w - jnp.where(giver, amount, 0) + jnp.where(taker, amount, 0))


@stage()
def concentrate(key: Array, w: Float[Array, "n d"]) -> Float[Array, "n d"]:
    """Go straight towards a face or a corner, and one time in four all the way.

    Half of the rows head for the face of their weights above a random level, and the others for a
    random corner.

    Args:
        key: A JAX key, or its two words.
        w: Rows (n, D) of weights that sum to one.

    Returns:
        New weights (n, D).

    >>> round(float(ops.concentrate(jax.random.key(0), np.full((1, 4), 0.25)).sum()), 4)
    1.0
    """
    u = random.uniform(key, (4, len(w), 1), w.dtype)
    level = settle(u[0] ** 2 * w.max(1, keepdims=True))
    corner = indices(w.shape[1])[None] == random.integers(
        random.fold(key, 0), (len(w), 1), w.shape[1]
    )
    goal = jnp.where(u[1] < 0.5, normalized(jnp.where(w >= level, w, 0)), corner.astype(w.dtype))
    return normalized(jnp.where(u[2] < 0.25, goal, w + u[3] ** 3 * (goal - w)))
