"""Scouts: the best point of each radial cell, kept beside a population as further parents."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax.algorithms.state import Population
from argrde_jax.ops._array import add_all, count, indices, random
from argrde_jax.ops.dominance import dominates
from argrde_jax.ops.radial import cell_champions

# The kinds of parent. Free scouts ignore the constraints, and bound ones heed them.
MEMBER, FREE, BOUND, CLIMBER = range(4)


class Parents(NamedTuple):
    """What is known of each trial's parent."""

    kind: Array
    f: Array
    violation: Array

    @property
    def may_scout(self) -> Array:
        """All trials but the climbers', which lie far off and would stretch the scouts' grid."""
        return self.kind != CLIMBER

    def beaten_by(self, trials: Population) -> Array:
        """Whether each trial is better than its parent, by the rule of the parent's kind."""
        by_objectives = (self.kind == FREE) | (trials.feasible & (self.violation == 0))
        ahead = dominates(trials.f.T, self.f.T) & (trials.violation < jnp.inf)
        return jnp.where(by_objectives, ahead, trials.violation < self.violation)

    def lead_of(self, trials: Population, units: Array) -> Array:
        """How far each trial that beats its parent is ahead of it, from 0 to 1.

        That is the share of the violation that it cut, or else its mean gain in the objectives, in
        the given units.
        """
        gains = jnp.minimum((self.f - trials.f) * (1 / units)[None], 1)
        cut = 1 - trials.violation / self.violation
        lead = jnp.where(self.violation > 0, cut, add_all(gains.T) / len(units))
        return jnp.where(lead > 0, lead, 0)


def draw(
    key: Array, shares: tuple[Array, Array], sizes: tuple[int, Array, Array], k: int
) -> tuple[Array, Array]:
    """A kind for each trial, and `k` points of that kind at random.

    `shares` are those of the free and the bound scouts, and `sizes` begins with the members'. The
    points are rows of the members, the free scouts and the bound scouts, joined in that order.
    """
    n, n_free, n_bound = sizes
    u = random.uniform(random.fold(key, 0), (n,), shares[0].dtype)
    free, bound = (u < shares[0]) & (n_free > 0), (1 - u < shares[1]) & (n_bound > 0)
    first = jnp.where(free, n, jnp.where(bound, n + n // 2, 0))
    size = jnp.where(free, n_free, jnp.where(bound, n_bound, n))
    rows = first[None] + random.integers(random.fold(key, 1), (k, n), size[None])
    return (FREE * free + BOUND * bound).astype(np.int32), rows.astype(np.int32)


def loads(free: Population, bound: Population) -> Array:
    """How far each scout is over the constraints that it heeds."""
    return jnp.concatenate([jnp.full_like(free.violation, -jnp.inf), bound.violation])


def strain(kind: Array, trials: Population) -> Array:
    """How much bound scouts are needed: fully, once half of the members' trials are infeasible."""
    missed = count((kind == MEMBER) & ~trials.feasible).astype(trials.f.dtype)
    return jnp.minimum(2 * missed / jnp.maximum(count(kind == MEMBER), 1), 1)


def renewed(
    scouts: Population, n_scouts: Array, trials: Population, offered: Array, kind: int
) -> tuple[Population, Array]:
    """The best of each cell among scouts and offered trials, in the leading slots, and how many."""
    both, (n, n_obj), slots = scouts.join(trials), trials.f.shape, len(scouts.x)
    mask = (both.violation < jnp.inf) & jnp.concatenate([indices(slots) < n_scouts, offered])
    divisions = math.isqrt(slots) if n_obj > 2 else math.ceil(n / 3)
    violation = both.violation if kind == BOUND else None
    rows, found = cell_champions(both.f, mask, divisions, slots, violation)
    return both.take(rows), found
