"""The default's survival: fronts by alpha-dominance, thinned by shifted energy."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax import ops
from argrde_jax.algorithms.state import Population
from argrde_jax.ops._array import count, hashes, largest, rows_of, single
from argrde_jax.ops._array.order import are_trials_among
from argrde_jax.ops.area import thin_by_area
from argrde_jax.ops.scaling import in_units_of
from argrde_jax.ops.tradeoff import alpha_objectives, extremes
from argrde_jax.variables.space import Space

_FADING = 0.02  # the scaling fades slowly: one generation without it could lose a flat stretch


class Standing(NamedTuple):
    """What the last survival found of the members."""

    front: Array  # which are in the first
    rank: Array  # each one's front
    isolation: Array  # how far each is from the one that crowds it most
    scaling: Array  # how much each objective has lately needed it, from 0 to 1

    @classmethod
    def first(cls, population: Population) -> "Standing":
        (n, n_obj), dtype = population.f.shape, population.f.dtype
        rank = jnp.zeros(n, np.int32)
        return cls(population.feasible, rank, jnp.zeros(n, dtype), jnp.zeros(n_obj, dtype))


class Survivors(NamedTuple):
    rows: Array  # of the pool
    standing: Standing
    survived: Array  # for each trial; False if it only repeats a member's values
    isolation: Array  # of each trial


@dataclasses.dataclass(frozen=True)
class AlphaSurvival:
    space: Space
    alpha: Array
    most_scaling: float = 0.3  # that is added to an objective's range of 1
    keeps_extremes: bool = True

    def __call__(self, pool: Population, n: int, standing: Standing) -> Survivors:
        """`pool` has the `n` members, and then as many trials."""
        space, n_obj = self.space, pool.f.shape[1]
        competes, is_news = pool.feasible, jnp.ones(2 * n, bool)
        if space.has_copies:  # of designs with equal values the newest competes, so that they drift
            has_earlier, has_later = hashes.twins(pool.f, pool.feasible)
            competes, is_news = competes & ~has_later, ~has_earlier

        # Adaptive objective scaling
        linear = single(in_units_of(pool.f, competes, jnp.pad(standing.front, (0, n))))
        scaling = jnp.maximum(ops.squeeze(linear, competes), standing.scaling - _FADING)
        weights = min(self.most_scaling, 2 / n_obj**2) * scaling
        added = single(ops.bend(pool.x, space.lower, space.upper, pool.f, competes, weights))

        # Fronts by alpha-dominance
        rank = ops.nondominated_ranks(
            alpha_objectives(linear + added, single(self.alpha)), competes, n
        )
        kept = rank < 2 * n
        g = single(ops.normalize(pool.f, competes, kept)) + added
        last = rank == largest(jnp.where(kept, rank, 0))
        if space.with_gradients and n_obj == 2:
            # By area, a converged point never yields to a lagging one.
            kept = kept & ~last | thin_by_area(g, kept & last, n - count(kept & ~last))

        # The last front is thinned. The extremes stay even if they are in none of those fronts.
        is_extreme = extremes(pool.f, g, competes, rank == 0) & self.keeps_extremes
        stays, isolation = ops.thin(g, n, kept | is_extreme, last & ~is_extreme)
        rows = ops.fill_up(single(is_extreme), stays, n, pool.violation)
        isolation = jnp.where(competes, isolation, 1e-3).astype(pool.f.dtype)

        is_steep = is_extreme & (rank > 0)  # it breeds like the most isolated member of the front
        each = rank == 0, jnp.where(is_steep, 0, rank), jnp.where(is_steep, 1, isolation)
        survived = are_trials_among(rows) & (pool.violation[n:] < jnp.inf) & is_news[n:]
        return Survivors(rows, Standing(*rows_of(each, rows), scaling), survived, isolation[n:])
