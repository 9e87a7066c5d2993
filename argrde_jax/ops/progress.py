"""How much a front has improved."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from argrde_jax._xla import stage
from argrde_jax.ops._array import count, pairwise, summed
from argrde_jax.ops._array.pairwise import squared_shift


def _shortfall(g: Array, mask: Array, goals: Array, wanted: Array) -> Array:
    """The IGD+ of the rows of `g` in `mask`, with the wanted `goals` as the reference."""
    gaps = jnp.sqrt(pairwise.minimum(squared_shift, g.T, goals.T, mask))
    return summed(jnp.where(wanted, gaps, 0)) / jnp.maximum(count(wanted), 1)


@stage()
def front_gain(
    old: Float[Array, "n m"],
    in_old: Bool[Array, " n"],
    new: Float[Array, "k m"],
    in_new: Bool[Array, " k"],
) -> Float[Array, ""]:
    """How far the old front falls short of the new, less the reverse, each by IGD+.

    Points that merely change places along a front give about 0. Neither front may be empty.

    Args:
        old, new: Normalised objectives.
        in_old, in_new: Which of their rows are on the front.

    Returns:
        The gain, which is negative if the front has got worse.

    >>> old, one = np.array([[1.0, 1.0]]), np.ones(1, bool)
    >>> float(ops.front_gain(old, one, np.array([[1.0, 0.5]]), one))
    0.5
    """
    return _shortfall(old, in_old, new, in_new) - _shortfall(new, in_new, old, in_old)
