"""Climbers: lone searches from random points, for basins that the population has never seen.

Each is a (1+1) evolution strategy, with the one-fifth rule for its step size. It heads for a corner
of the front, by lowering the sum of all objectives but one. The members take in their trials like
any others. They only work while the members have stalled.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax.algorithms.start import first_points
from argrde_jax.algorithms.state import Population
from argrde_jax.ops._array import add_all, indices, joined, random
from argrde_jax.ops.variation import clip
from argrde_jax.problems.natural import PERMUTATION
from argrde_jax.problems.space import ORDERED, UNORDERED, Space

_FIRST_SIZE, _SMALLEST, _LARGEST = 0.2, 0.002, 0.3  # of each variable's range
_GROWTH = 1.5
_SHARE = 0.6  # of the trials, over M²: with more objectives, a corner is of less use
_STALLED, _MOVING, _AT_FIRST = 1e-3, 2e-3, 0.3  # of progress: all work below the first


class Climbers(NamedTuple):
    """Those at work take the last slots of an `ask`."""

    x: Array
    f: Array
    violation: Array
    ignored: Array  # the objective that each leaves out
    size: Array  # of its steps; below the smallest, it starts anew
    progress: Array  # the recent mean lead of the members' trials over their parents

    @classmethod
    def resting(cls, population: Population) -> "Climbers":
        (n, n_obj), dtype = population.f.shape, population.f.dtype
        k = max(round(_SHARE * n / n_obj**2), 1)
        zeros, progress = jnp.zeros(k, dtype), jnp.asarray(_AT_FIRST, dtype)
        return cls(
            population.x[:k], population.f[:k], zeros, jnp.zeros(k, np.int32), zeros, progress
        )

    def slots(self, n: int) -> Array:
        stall = jnp.clip((_MOVING - self.progress) / (_MOVING - _STALLED), 0, 1)
        return indices(n) >= n - (len(self.x) * stall + 0.5).astype(np.int32)

    def put_into(self, key: Array, trials: Array, space: Space) -> Array:
        """The trials, with a step of each working climber in its slot."""
        k, u = len(self.x), random.uniform(key, self.x.shape, self.x.dtype)
        span, size = (space.upper - space.lower)[None], self.size[:, None]
        step = clip(self.x + 12**0.5 * (u - 0.5) * size * span, space.lower, space.upper)
        x = jnp.where(size < _SMALLEST, space.lower[None] + u * span, step)
        if space.has(*UNORDERED, PERMUTATION):  # these are drawn at the start, and then stay
            fresh = first_points(random.fold(key, 0), space, k)
            x = jnp.where(size < _SMALLEST, fresh, jnp.where(space.mask(*ORDERED), step, self.x))
        working = self.slots(len(trials))[-k:, None]
        return joined(trials[:-k], jnp.where(working, x, trials[-k:]))

    def moved(self, key: Array, trials: Population, units: Array, lead: Array) -> "Climbers":
        """After the trials' evaluation. `lead` is the mean of the members' over their parents."""
        k, n_obj = len(self.x), trials.f.shape[1]
        working, (x, f, violation) = self.slots(len(trials.x))[-k:], (a[-k:] for a in trials)
        starts = working & (self.size < _SMALLEST)
        changes = (f - self.f) * (1 / units)[None]
        change = add_all(jnp.where(self.ignored == m, 0, c) for m, c in enumerate(changes.T))

        ahead = (violation < self.violation) | (violation == self.violation) & (change < 0)
        moves = starts | working & ahead
        size = jnp.minimum(self.size * jnp.where(ahead, _GROWTH, _GROWTH**-0.25), _LARGEST)
        return Climbers(
            x=jnp.where(moves[:, None], x, self.x),
            f=jnp.where(moves[:, None], f, self.f),
            violation=jnp.where(moves, violation, self.violation),
            ignored=jnp.where(starts, random.integers(key, (k,), n_obj), self.ignored),
            size=jnp.where(starts, _FIRST_SIZE, jnp.where(working, size, self.size)),
            progress=self.progress + 0.1 * (lead - self.progress),
        )
