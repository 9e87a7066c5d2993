"""Normalisation of objectives and variables, independent of their units."""

from typing import Literal

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from argrde_jax._xla import once, settle, stage
from argrde_jax.ops._array import add_all, argmin, column_bounds, full_mask, usable_span

Nadir = Literal["front", "corners"]

_FAR = 1e12  # keeps squared distances finite in float32


def in_box(x: Array, lower: Array, upper: Array) -> Array:
    """Each variable as a share of its range, or 0 if that is empty."""
    return (x - lower[None]) * jnp.where(upper > lower, 1 / (upper - lower), 0)[None]


@stage()
def in_units_of(
    f: Float[Array, "n m"], mask: Bool[Array, " n"], known: Bool[Array, " n"]
) -> Float[Array, "n m"]:
    """Each value's distance from the least in `mask`, with zeros in the masked rows.

    The unit is the range of the rows in `known`, which a stray newcomer cannot stretch.
    """
    f = once(f)
    low, high = column_bounds(f, mask)
    span = usable_span(*column_bounds(f, known), usable_span(low, high))
    g = jnp.clip((f - low[None]) * (1 / span)[None], 0, _FAR)
    return settle(jnp.where(mask[:, None], g, 0))


def _corner_nadir(f: Array, front: Array, ideal: Array, span: Array) -> Array:
    squares = list(((f - ideal[None]) / span[None]).T ** 2)
    zero = jnp.zeros_like(squares[0])
    off_axis = [add_all([zero, *squares[:m], *squares[m + 1 :]]) for m in range(len(squares))]
    return jnp.stack([f[argmin(jnp.where(front, d, jnp.inf))] for d in off_axis]).max(0)


@stage("nadir")
def normalize(
    f: Float[Array, "n m"],
    mask: Bool[Array, " n"] | None = None,
    front: Bool[Array, " n"] | None = None,
    nadir: Nadir = "front",
) -> Float[Array, "n m"]:
    """g = (f - ideal) / (nadir - ideal), with zeros in the masked rows.

    Both points come from the members in `front`, which defaults to all in `mask`. The nadir point
    is their maximum, or with `nadir="corners"` the maximum over the one nearest to each axis.
    An objective in which the front has no extent is scaled by the whole set's range.

    Args:
        f: Objectives (n, M).
        mask: The rows that take part.
        front: The rows that set the ideal and nadir points.
        nadir: "front" or "corners".

    Returns:
        g (n, M).

    >>> ops.normalize(np.array([[1.0, 80], [2, 24], [3, 16]])).tolist()
    [[0.0, 1.0], [0.5, 0.125], [1.0, 0.0]]
    """
    mask = full_mask(f, mask)
    low, high = column_bounds(f, mask)
    span = usable_span(low, high)
    if front is not None or nadir == "corners":
        front = mask if front is None else front
        low, high = column_bounds(f, front)
        span = usable_span(low, high, span)
        if nadir == "corners":
            span = usable_span(low, _corner_nadir(f, front, low, span), span)
    g = jnp.clip((f - low[None]) * (1 / span)[None], 0, _FAR)
    return settle(jnp.where(mask[:, None], g, 0))
