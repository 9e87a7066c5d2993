"""Survivals: which of the parents and children stay."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax import ops
from argrde_jax.algorithms.options import Part, part
from argrde_jax.algorithms.parts.criteria import Criterion, Crowding
from argrde_jax.algorithms.parts.mating import Merits
from argrde_jax.algorithms.state import Population
from argrde_jax.errors import InputError
from argrde_jax.ops import niching
from argrde_jax.ops._array import count, indices, random, take
from argrde_jax.ops._array.order import highest, positions
from argrde_jax.ops.area import thin_by_area
from argrde_jax.ops.dominance import Fronts
from argrde_jax.ops.strength import strength_ranks, thin_by_distance
from argrde_jax.ops.truncation import by_fronts


class Survival(Part):
    """`survival(key, pool, n)` gives the `n` rows that stay of a pool of members, then children.

    Go by `pool.violation` first: a slot without finite values has an infinite one, and objectives
    of 0. A survival with a method `remember(population)`, which gives its first memory, is called
    as `survival(key, pool, n, memory)` and gives `rows, memory`. Its method `merits(memory)`, if it
    has one, gives the tuple of arrays (N,) that the mating compares.

    >>> class ByRank(ar.parts.Survival):
    ...     def __call__(self, key, pool, n):
    ...         rank = ops.nondominated_ranks(pool.f, pool.feasible)
    ...         return ops.fill_up(1 / (1 + rank), pool.feasible, n, pool.violation)
    """

    arguments = ("key", "pool", "n")
    may_remember = True


class Standing(NamedTuple):
    rank: Array  # each member's front
    crowding: Array  # its score there; a larger one has more room


class ByFronts(Survival):
    """Whole fronts stay, and the last is thinned by a criterion, as in NSGA-II.

    Where too few are feasible the smallest violations fill up. A member's merits are its front,
    then its score.

    Args:
        criterion: A `Criterion`, or a function in its place.

    >>> algorithm = ar.GA(survival=ar.parts.ByFronts(ar.parts.ShiftedDistance()))
    """

    label = "by-fronts"

    criterion: Criterion = part(Crowding(), Criterion)

    def remember(self, population: Population) -> Standing:
        violation = population.violation
        return Standing(jnp.zeros(len(violation), np.int32), jnp.zeros_like(violation))

    def merits(self, memory: Standing) -> Merits:
        return memory.rank, -memory.crowding

    def __call__(
        self, key: Array, pool: Population, n: int, memory: Standing
    ) -> tuple[Array, Standing]:
        def score(fronts: Fronts, rank: Array) -> tuple[Array, Standing]:
            scores = self.criterion(pool.f, fronts.kept, rank)  # type: ignore[operator]
            if jnp.shape(scores) != rank.shape:
                raise InputError(
                    f"a criterion must give scores of shape {rank.shape}, not {jnp.shape(scores)}"
                )
            scores = jnp.asarray(scores, pool.f.dtype)
            if type(self.criterion) is Crowding:
                return scores, Standing(rank, scores)
            # Any other may be negative or not finite, so only their order is used.
            scores = jnp.where(jnp.isnan(scores), -jnp.inf, scores)
            places = len(rank) - positions(-scores, fronts.last)
            return places.astype(scores.dtype), Standing(rank, scores)

        rows, standing = by_fronts(pool.f, n, pool.feasible, pool.violation, score)
        return rows, Standing(*(take(values, rows) for values in standing))


class ReferenceDirections(Survival):
    """NSGA-III's: whole fronts stay, and the last fills the emptiest of N reference directions.

    >>> algorithm = ar.GA(survival=ar.parts.ReferenceDirections())
    """

    label = "reference-directions"

    def remember(self, population: Population) -> niching.Anchors:
        m, dtype = population.f.shape[1], population.f.dtype
        return niching.Anchors(jnp.full(m, jnp.inf, dtype), jnp.full((m, m), jnp.inf, dtype))

    def __call__(
        self, key: Array, pool: Population, n: int, memory: niching.Anchors
    ) -> tuple[Array, niching.Anchors]:
        def score(fronts: Fronts, _: Array) -> tuple[Array, niching.Anchors]:
            kept, first, last = fronts
            g, anchors = niching.normalized_by_intercepts(memory, pool.f, kept, first)
            niche, chord = ops.associate(g, ops.reference_directions(n, g.shape[1]).astype(g.dtype))
            off_line = niching.length(g.T) * chord * jnp.sqrt(jnp.maximum(1 - chord**2 / 4, 0))
            # Filling the emptiest niche one member at a time takes them in order of their place in
            # a queue: the earlier fronts, then the nearest if the niche has no other, then by luck.
            head = ops.cell_guides(jnp.where(kept, niche, -1), jnp.where(last, off_line + 1e-30, 0))
            luck = random.uniform(key, (n + len(g),), np.float32)
            queue = jnp.where(last, jnp.where(head == indices(len(g)), -1, luck[n:]), -2)
            level = positions(queue, kept, niche) + take(luck, niche)
            return (1 / (1 + level)).astype(g.dtype), anchors

        return by_fronts(pool.f, n, pool.feasible, pool.violation, score)


class GreedyTruncation(Survival):
    """Whole fronts stay, and the last loses one member at a time, as in SMS-EMOA.

    With two objectives that is the one that adds the least hypervolume, and otherwise the one that
    `ops.prune` finds most crowded. A tie goes to the child, so that a search drifts on a plateau.

    >>> algorithm = ar.GA(survival=ar.parts.GreedyTruncation())
    """

    label = "greedy-truncation"

    def __call__(self, key: Array, pool: Population, n: int) -> Array:
        def score(fronts: Fronts, _: Array) -> tuple[Array, None]:
            kept, last = fronts.kept[::-1], fronts.last[::-1]
            if pool.f.shape[1] == 2:
                stays = thin_by_area(pool.f, last, n - count(kept & ~last))
            else:
                stays = ops.prune(ops.normalize(pool.f, kept), n, kept, last)
            return stays[::-1].astype(pool.f.dtype), None

        # The frame favours earlier rows, so it sees the children first.
        rows, _ = by_fronts(pool.f[::-1], n, pool.feasible[::-1], pool.violation[::-1], score)
        return len(pool.f) - 1 - rows


class Strength(Survival):
    """SPEA2's: the fittest stay, and if more than N are unbeaten, the nearest to another leave.

    Distances are in the objectives' own units. A member's merit is its rank by that fitness.

    >>> algorithm = ar.GA(survival=ar.parts.Strength())
    """

    label = "strength"

    def remember(self, population: Population) -> Array:
        return jnp.zeros(len(population.x), np.int32)

    def merits(self, memory: Array) -> Merits:
        return (memory,)

    def __call__(self, key: Array, pool: Population, n: int, memory: Array) -> tuple[Array, Array]:
        rank, unbeaten = strength_ranks(pool.f, pool.violation)
        crowded_out = unbeaten & ~thin_by_distance(pool.f, unbeaten, n)
        rows = highest(-jnp.where(crowded_out, len(rank), rank), n)
        return rows, take(rank, rows)
