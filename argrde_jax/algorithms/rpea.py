"""RPEA, the reference-points-based algorithm of Liu, Gong, Sun and Zhang (2017)."""

import math

import jax.numpy as jnp
from jax import Array, lax

from argrde_jax import ops
from argrde_jax.algorithms.genetic import Crossing, Genetic, Parts
from argrde_jax.algorithms.options import Number, number, share
from argrde_jax.algorithms.parts.mating import Merits, Tournament
from argrde_jax.algorithms.parts.survival import Survival
from argrde_jax.algorithms.state import Population
from argrde_jax.ops._array import (
    add_all,
    column_bounds,
    max_all,
    pairwise,
    rows_of,
    take,
    usable_span,
)
from argrde_jax.ops._array.matching import cheapest_pairs
from argrde_jax.ops._array.order import highest


def _distance(point: Array, members: Array) -> Array:
    return max_all(f - r for r, f in zip(point, members, strict=True))


class ReferencePoints(Survival):
    """RPEA's survival, with its options."""

    alpha: float = share(0.4)
    delta: Number = number(0.1, 0, 1)

    def remember(self, population: Population) -> Array:
        """Each member's distance to its nearest reference point."""
        return jnp.zeros_like(population.violation)

    def merits(self, memory: Array) -> Merits:
        return (memory,)

    def _reference_points(self, g: Array, mask: Array, step: Array, n: int) -> tuple[Array, Array]:
        front, (_, m), k = ops.nondominated(g, mask), g.shape, math.ceil(self.alpha * n)
        sparsest = lax.map(
            lambda gap: highest(jnp.where(front, gap, -1), k), ops.crowding(g, front)
        )
        copies = take(g, sparsest) - (jnp.eye(m, dtype=g.dtype) * step[None])[:, None]
        points, usable = copies.reshape(m * k, m), take(front, sparsest).reshape(m * k)
        usable = ops.nondominated(points, usable)
        if m * k <= n:
            return points, usable
        rows = highest(jnp.where(usable, add_all(ops.crowding(points, usable)), -1), n)
        return rows_of((points, usable), rows)

    def __call__(self, key: Array, pool: Population, n: int, memory: Array) -> tuple[Array, Array]:
        g = ops.normalize(pool.f, pool.feasible)
        low, high = column_bounds(g[:n], pool.feasible[:n])
        points, usable = self._reference_points(
            g, pool.feasible, self.delta * usable_span(low, high), n
        )
        points, g = points.T, g.T
        chosen = cheapest_pairs(_distance, points, usable, g, pool.feasible, n)
        rows = ops.fill_up(jnp.zeros_like(pool.violation), chosen, n, pool.violation)
        # Adding 2 makes the signed distance positive and leaves its order alone.
        own = take(g.T, rows).T
        return rows, pairwise.minimum(lambda r, f: _distance(r, f) + 2, points, own, usable)


class RPEA(Genetic, Crossing):
    """Survivors are matched to reference points set just ahead of the sparsest members.

    Args:
        alpha: The share of N that is copied into reference points for each objective.
        delta: How far ahead they are set, as a share of the objective's range.
    """

    label = "rpea"

    alpha: float = share(0.4)
    delta: Number = number(0.1, 0, 1)

    def parts(self) -> Parts:
        survival = ReferencePoints.unchecked(alpha=self.alpha, delta=self.delta)
        return Parts(Tournament(), self.sbx(), self.mutate, survival)
