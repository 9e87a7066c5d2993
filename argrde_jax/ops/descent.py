"""Directions of gradient steps in a box."""

import functools

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from argrde_jax._xla import stage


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
