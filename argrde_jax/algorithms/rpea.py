"""RPEA, the reference-points-based algorithm of Liu, Gong, Sun and Zhang (2017)."""

import math

import jax.numpy as jnp
from jax import Array, lax

from argrde_jax import ops
from argrde_jax.algorithms.genetic import Genetic
from argrde_jax.algorithms.options import Number, number, share
from argrde_jax.algorithms.state import Population, State
from argrde_jax.ops._array import add_all, column_bounds, max_all, pairwise, rows_of, take
from argrde_jax.ops._array.order import highest
from argrde_jax.ops.matching import cheapest_pairs
from argrde_jax.ops.scaling import usable_span
from argrde_jax.ops.truncation import fill_up


def _distance(point: Array, members: Array) -> Array:
    return max_all(f - r for r, f in zip(point, members, strict=True))


class RPEA(Genetic):
    """Survivors are matched to reference points set just ahead of the sparsest members.

    Args:
        alpha: The share of N that is copied into reference points for each objective.
        delta: How far ahead they are set, as a share of the objective's range.
    """

    label = "rpea"

    alpha: float = share(0.4)
    delta: Number = number(0.1, 0, 1)

    def remember(self, population: Population) -> Array:
        """Each member's distance to its nearest reference point."""
        return jnp.zeros_like(population.violation)

    def propose(self, key: Array, state: State) -> tuple[Array, State]:
        return self.breed(key, state, state.memory), state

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

    def select(self, key: Array, state: State, trials: Population) -> State:
        members, n = state.population, len(trials.x)
        pool = members.join(trials)
        g = ops.normalize(pool.f, pool.feasible)
        low, high = column_bounds(g[:n], members.feasible)
        points, usable = self._reference_points(
            g, pool.feasible, self.delta * usable_span(low, high), n
        )
        points, g = points.T, g.T
        chosen = cheapest_pairs(_distance, points, usable, g, pool.feasible, n)
        rows = fill_up(jnp.zeros_like(pool.violation), chosen, n, pool.violation)
        # Adding 2 makes the signed distance positive and leaves its order alone.
        own = take(g.T, rows).T
        nearest = pairwise.minimum(lambda r, f: _distance(r, f) + 2, points, own, usable)
        return state._replace(population=pool.take(rows), memory=nearest)
