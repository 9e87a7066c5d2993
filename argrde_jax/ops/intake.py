"""The two ends of a step: which points go out, and how their values come in."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from argrde_jax._xla import settle
from argrde_jax.ops.arrays import add_all


def next_points(
    first: Float[Array, "n d"], evaluations: Array, proposed: Float[Array, "k d"]
) -> Float[Array, "k d"]:
    """The next rows of the first population while it lasts, and then the proposed points."""
    rows = lax.dynamic_slice_in_dim(first, evaluations, len(proposed), allow_negative_indices=False)
    return settle(jnp.where(evaluations < len(first), rows, proposed))


def admitted(f: Float[Array, "k m"], violation: Float[Array, " k"]) -> tuple[Array, Array]:
    """A point with any value that is not finite gets zeros, and an infinite violation."""
    f = settle(f)
    broken = add_all(jnp.where(jnp.isfinite(f), 0, 1).T) > 0
    violation = settle(jnp.where(broken, jnp.inf, violation))
    return settle(jnp.where(violation[:, None] == jnp.inf, 0, f)), violation
