"""Directions and lengths of gradient steps in a box."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from argrde_jax._xla import stage

_SHORTEST, _LONGEST = 1e-12, 0.3  # as a root mean square of shares of the ranges
_MOST_BOOST = 1e6


def is_blocked(slope: Array, x: Array, lower: Array, upper: Array) -> Array:
    """Where going downhill would leave the box."""
    return (x <= lower) & (slope > 0) | (x >= upper) & (slope < 0)


@stage("rounds")
def common_descent(
    slopes: Float[Array, "t d"], terms: Float[Array, " t"], lean: float = 0, rounds: int = 30
) -> Float[Array, " d"]:
    """The convex combination w G of the slopes that minimises |w G|^2 / 2 - lean w . terms.

    With no lean this is the direction of multiple-gradient descent (Désidéri, 2012), against which
    every term falls. A lean favours the largest terms. The weights approach the minimum by
    pairwise moves, `rounds` of them for each term.

    Args:
        slopes: G, with the gradient of one term in each row.
        terms: Their values.
        lean: How much the largest terms are favoured.
        rounds: Moves for each term.

    Returns:
        The combined slope (D,). Downhill is against it.

    >>> ops.common_descent(np.array([[1.0, 1.0], [1.0, -1.0]]), np.zeros(2)).tolist()
    [1.0, 0.0]
    """
    product = functools.partial(jnp.matmul, precision="highest")
    gram = product(slopes, slopes.T)

    def improve(_: Array, w: Array) -> Array:
        slope = product(gram, w) - lean * terms
        i, j = slope.argmin(), jnp.where(w > 0, slope, -jnp.inf).argmax()
        curvature = jnp.maximum(gram[i, i] + gram[j, j] - 2 * gram[i, j], 1e-20)
        move = jnp.clip((slope[j] - slope[i]) / curvature, 0, w[j])
        return w.at[i].add(move).at[j].add(-move)

    start = jnp.zeros_like(terms).at[terms.argmax()].set(1)
    return product(lax.fori_loop(0, rounds * len(terms), improve, start), slopes)


class Stride(NamedTuple):
    """How far to go along a direction: as far as its optimiser says, within what has worked."""

    length: Array  # of the last step
    reach: Array  # the most for the next
    boost: Array  # on the optimiser's own length, for one whose rate is too low

    @classmethod
    def first(cls, length: Array) -> "Stride":
        length = jnp.clip(length, _SHORTEST, _LONGEST)
        return cls(length, length, jnp.ones_like(length))

    def after(self, has_gained: Array, is_still_steep: Array) -> "Stride":
        """A step that gained allows twice its length, and one that did not, half."""
        longer = jnp.maximum(0.9 * self.reach, 2 * self.length)
        reach = jnp.clip(jnp.where(has_gained, longer, self.length / 2), _SHORTEST, _LONGEST)
        boost = self.boost * jnp.where(has_gained, jnp.where(is_still_steep, 2, 0.9), 0.5)
        return Stride(self.length, reach, jnp.clip(boost, 1, _MOST_BOOST))

    def along(self, own_length: Array, is_informed: Array) -> "Stride":
        """An optimiser that has seen only one slope knows nothing of lengths yet."""
        wanted = jnp.where(is_informed, self.boost * own_length, jnp.inf)
        return self._replace(length=jnp.minimum(wanted, self.reach))
