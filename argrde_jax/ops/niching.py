"""Reference directions: which one a member belongs to, and the scale that they are laid in."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from argrde_jax._xla import settle, stage
from argrde_jax.ops._array import (
    add_all,
    argmin,
    column_bounds,
    indices,
    item,
    joined,
    max_all,
    pairwise,
    take,
    usable_span,
)


def length(columns: Array) -> Array:
    return jnp.sqrt(add_all(row**2 for row in columns))


@stage()
def associate(
    g: Float[Array, "n m"], directions: Float[Array | np.ndarray, "k m"]
) -> tuple[Int[Array, " n"], Float[Array, " n"]]:
    """The direction at the smallest angle from each member, and the chord 2 sin(angle / 2).

    Args:
        g: Normalised objectives (n, M).
        directions: (k, M), of any length.

    Returns:
        The number (n,) of each member's direction, and its chord (n,).

    >>> ops.associate(np.array([[0.1, 0.9], [1.0, 0.0]]), np.eye(2))[0].tolist()
    [1, 0]
    """

    def unit(columns: Array) -> Array:
        return settle(columns * (1 / jnp.maximum(length(columns), 1e-15))[None])

    everywhere = jnp.ones(len(directions), bool)
    squared, niche = pairwise.nearest(
        pairwise.squared_distance, unit(jnp.asarray(directions).T), unit(g.T), everywhere
    )
    return niche, jnp.sqrt(squared)


def extreme_points(g: Float[Array, "n m"], mask: Bool[Array, " n"]) -> Int[Array, " m"]:
    """For each axis, the member that is smallest in the other objectives, then in its own."""
    columns = settle(jnp.where(g < 1e-3, 0, g).T)

    def extreme(axis: Array) -> Array:
        worst = max_all(row * jnp.where(axis == m, 1e-6, 1) for m, row in enumerate(columns))
        return argmin(jnp.where(mask, worst, jnp.inf))

    return lax.map(extreme, indices(g.shape[1]))


def intercepts(points: Float[Array, "m m"]) -> Float[Array, " m"]:
    """Where the plane through M points, one near each axis, meets the axes.

    A degenerate set gives values that are not positive or not finite. The elimination is written
    out because a call into LAPACK would split the run's one kernel.
    """
    m = len(points)

    def eliminate(k: Array, table: Array) -> Array:
        row = item(table, k)
        row, factors = settle((row * (1 / item(row, k)), item(table, k, 1)))
        return jnp.where(
            (indices(m) == k)[:, None], row[None], table - factors[:, None] * row[None]
        )

    table = jnp.concatenate([points, jnp.ones_like(points[:, :1])], 1)
    return 1 / lax.fori_loop(np.int32(0), np.int32(m), eliminate, table)[:, -1]


def plane_span(g: Array, front: Array, extremes: Array) -> Array:
    """NSGA-III's nadir point: the intercepts where they are sound, else the front's maximum."""
    reach = intercepts(take(g, extremes))
    top = jax.vmap(lambda column: jnp.where(front, column, 0).max())(g.T)
    span = jnp.where((reach > 1e-6).all() & jnp.isfinite(reach).all(), jnp.minimum(reach, 1), top)
    return jnp.where(span > 1e-6, span, 1)


class Anchors(NamedTuple):
    """The best so far, infinite before there are any."""

    ideal: Float[Array, " m"]
    extremes: Float[Array, "m m"]  # the objectives of the extreme points


def normalized_by_intercepts(
    anchors: Anchors, f: Array, kept: Array, first: Array
) -> tuple[Array, Anchors]:
    """NSGA-III's normalisation of the rows in `kept`, of which `first` are non-dominated."""
    known, both = anchors.extremes[:, 0] < jnp.inf, joined(anchors.extremes, f)
    usable, front = jnp.concatenate([known, kept]), jnp.concatenate([known, first])
    low, high = column_bounds(both, usable)
    ideal = jnp.minimum(anchors.ideal, low)
    g = (both - ideal[None]) * (1 / usable_span(ideal, high))[None]
    g = jnp.where(usable[:, None], g, 0)
    extremes = extreme_points(g, front)
    span = plane_span(g, jnp.concatenate([known & False, first]), extremes)
    found = kept.any()
    anchors = Anchors(
        jnp.where(found, ideal, anchors.ideal),
        jnp.where(found, take(both, extremes), anchors.extremes),
    )
    return g[len(known) :] * (1 / span)[None], anchors
