"""The two ends of a step: which points go out, and how their values come in."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from argrde_jax._xla import once, pinned, sequential, settle
from argrde_jax.ops._array import add_all, entrywise

SKIPPED = 2.0**50  # worse than any likely objective, and its square still fits in float32


def next_points(
    first: Float[Array, "n d"], evaluations: Array, proposed: Float[Array, "k d"]
) -> Float[Array, "k d"]:
    """The next rows of the first population while it lasts, and then the proposed points."""
    proposed = once(proposed)
    rows = lax.dynamic_slice_in_dim(first, evaluations, len(proposed), allow_negative_indices=False)
    return entrywise(lambda a, b: jnp.where(evaluations < len(first), a, b), rows, proposed)


def filled_in(f: Float[Array, "k m"], violation: Float[Array, " k"]) -> Float[Array, "k m"]:
    """Objectives that were skipped as `SKIPPED`, so that such points are ranked by violation."""
    return jnp.where(jnp.isnan(f) & (violation[:, None] > 0), SKIPPED, f)


def admitted(f: Float[Array, "k m"], violation: Float[Array, " k"]) -> tuple[Array, Array]:
    """A point with any value that is not finite gets zeros, and an infinite violation."""
    f = settle(f)
    broken = add_all(jnp.where(jnp.isfinite(f), 0, 1).T) > 0
    violation = settle(jnp.where(broken, jnp.inf, violation))
    f = settle(jnp.where(violation[:, None] == jnp.inf, 0, f))
    if sequential():
        return f, violation
    both = pinned(jnp.concatenate([f.reshape(-1), violation]))  # one kernel, for their many readers
    return both[: f.size].reshape(f.shape), both[f.size :]
