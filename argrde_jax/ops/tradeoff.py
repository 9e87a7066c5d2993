"""Bounded trade-offs, which remove the points that plain dominance cannot."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from argrde_jax._xla import sequential, settle, stage
from argrde_jax.ops.arrays import add_all, argmin, indices
from argrde_jax.ops.scaling import in_units_of

# A loss counts up to this many ranges. Without a limit, a front that had shrunk in one objective
# would shut out every point that could widen it again.
_LARGEST_LOSS = 8


@stage()
def tilt(g: Float[Array, "n m"], alpha: Array | float) -> Float[Array, "n m"]:
    """g + alpha sum(g): dominance among these rows is alpha-dominance (Ikeda et al., 2001).

    A point that is barely ahead in one objective and far behind in another becomes dominated.
    """
    g = settle(g)
    return settle(g + alpha * add_all(jnp.minimum(g, _LARGEST_LOSS).T)[:, None])


def tilted(
    f: Float[Array, "n m"], alpha: Array | float, mask: Bool[Array, " n"], known: Bool[Array, " n"]
) -> Float[Array, "n m"]:
    """`tilt` for objectives in units of the range of the rows in `known`."""
    return tilt(in_units_of(f, mask, known), alpha)


@stage()
def corners(g: Float[Array, "n m"], mask: Bool[Array, " n"]) -> Bool[Array, " n"]:
    """For each objective, the member with the smallest sum of all the others."""
    total, found = settle(add_all(g.T)), jnp.zeros(len(g), bool)

    def corner(column: Array) -> Array:
        return argmin(jnp.where(mask, total - 0.999 * column, jnp.inf))

    for row in map(corner, g.T) if sequential() else jax.vmap(corner)(g.T):
        found |= indices(len(g)) == row
    return settle(found & mask)
