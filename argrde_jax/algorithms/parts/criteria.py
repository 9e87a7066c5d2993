"""Criteria: which members of one front are worth the most."""

import jax.numpy as jnp
from jax import Array

from argrde_jax import ops
from argrde_jax.algorithms.options import Part, choice
from argrde_jax.ops._array import add_all, single
from argrde_jax.ops.truncation import Rule


class Criterion(Part):
    """`criterion(f, mask, rank)` gives a score for each row of `f`; larger is better.

    `mask` marks the rows of the leading fronts, and `rank` is each one's front, from 0. The other
    rows may hold anything, and their scores do not count.

    >>> class SmallSum(ar.parts.Criterion):
    ...     def __call__(self, f, mask, rank):
    ...         return -ops.normalize(f, mask).sum(1)
    """

    arguments = ("f", "mask", "rank")


class Crowding(Criterion):
    """NSGA-II's crowding distance: the summed gaps between a member's neighbours in its front.

    >>> survival = ar.parts.ByFronts(ar.parts.Crowding())
    """

    label = "crowding"

    def __call__(self, f: Array, mask: Array, rank: Array) -> Array:
        return jnp.minimum(add_all(ops.crowding(f, mask, rank)), 1e30)


class ShiftedDistance(Criterion):
    """Shift-based density: a member that lags behind its neighbours counts as crowded too.

    Args:
        rule: "ordered" or "nearest", as in `ops.shifted_distances`.

    >>> survival = ar.parts.ByFronts(ar.parts.ShiftedDistance())
    """

    label = "shifted-distance"

    rule: Rule = choice("ordered", "nearest")

    def __call__(self, f: Array, mask: Array, rank: Array) -> Array:
        return ops.shifted_distances(single(ops.normalize(f, mask)), mask, self.rule)
