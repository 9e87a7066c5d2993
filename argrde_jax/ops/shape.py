"""The front's Lp shape, and the convergence score CVp that follows from it."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from argrde_jax._xla import kernel, sequential, stage
from argrde_jax.ops._array import (
    add_all,
    argmin,
    bits_float,
    count,
    float_bits,
    full_mask,
    largest,
    max_all,
    padded,
    summed,
    take,
)
from argrde_jax.ops._array.order import kth_smallest

EXPONENTS = (
    0.27,
    0.36,
    0.43,
    0.5,
    0.57,
    0.66,
    0.75,
    0.86,
    1,
    1.15,
    1.35,
    1.6,
    2,
    2.4,
    3.1,
    4.2,
    6.5,
)
FEWEST_TO_FIT = 20


def _log_ratios(columns: Array) -> tuple[Array, Array]:
    # Factoring out each member's largest component keeps every power between 0 and 1.
    top = max_all(columns)
    return top, jnp.log(jnp.where(top[None] > 1e-30, columns * (1 / top)[None], 1))


def _norm(top: Array, logs: Array, p: Array) -> Array:
    return top * jnp.exp(jnp.log(add_all(jnp.exp(p * row) for row in logs)) * (1 / p))


@stage()
def convergence(g: Float[Array, "n m"], p: Float[Array, ""] | float) -> Float[Array, " n"]:
    """CVp: the Lp norm of each normalised vector. Smaller is better.

    Args:
        g: Normalised objectives (n, M).
        p: The front's shape, as `fit_shape` gives it.

    Returns:
        The norms (n,).

    >>> round(float(ops.convergence(np.array([[0.3, 0.4]]), 2.0)[0]), 4)
    0.5
    """
    return _norm(*_log_ratios(g.T), jnp.asarray(p, g.dtype))


def _spread(norms: Array, front: Array, n: Array) -> Array:
    key = float_bits(norms)
    q1, q3 = (bits_float(kth_smallest(key, front, jnp.maximum(q * n // 4, 1))) for q in (1, 3))
    inside = front & (norms <= q3 + 1.5 * (q3 - q1))
    # Deviations from a quartile, not from zero, so that the variance does not cancel.
    offset, k = jnp.where(inside, norms - q3, 0), count(inside)
    variance = (summed(offset**2) - summed(offset) ** 2 / k) / jnp.maximum(k - 1, 1)
    top = bits_float(largest(jnp.where(inside, key, 0)))
    return jnp.where(top > 0, variance / top**2, 0)


@kernel
def _spreads_in_turn(norms: Array, front: Array, n: Array) -> Array:
    return lax.map(lambda row: _spread(row, front, n), norms)


@stage()
def fit_shape(g: Float[Array, "n m"], front: Bool[Array, " n"] | None = None) -> Float[Array, ""]:
    """The exponent p under which the front's Lp norms vary least.

    A plane gives 1 and a sphere 2. Norms above Q3 + 1.5 (Q3 - Q1) are left out as outliers. With
    fewer than 20 members in `front` the answer is 1.

    Args:
        g: Normalised objectives (n, M).
        front: The non-dominated rows; by default all.

    Returns:
        One of 17 exponents from 0.27 to 6.5.

    >>> angles = np.linspace(0, np.pi / 2, 30)
    >>> float(ops.fit_shape(np.c_[np.cos(angles), np.sin(angles)]))
    2.0
    """
    front = padded(full_mask(g, front), False)
    n = count(front)
    exponents = jnp.asarray(np.array(EXPONENTS), g.dtype)
    top, logs = _log_ratios(padded(g.T, 0))
    norms = jax.vmap(lambda p: _norm(top, logs, p))(exponents)
    if sequential():
        spreads = _spreads_in_turn(norms, front, n)
    else:
        spreads = jax.vmap(lambda row: _spread(row, front, n))(norms)
    return jnp.where(n < FEWEST_TO_FIT, 1, take(exponents, argmin(spreads)))
