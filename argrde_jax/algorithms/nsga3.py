"""NSGA-III (Deb and Jain, 2014)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax import ops
from argrde_jax.algorithms.genetic import Genetic
from argrde_jax.algorithms.state import Population, State
from argrde_jax.ops import niching
from argrde_jax.ops._array import column_bounds, indices, joined, random, take
from argrde_jax.ops._array.order import positions
from argrde_jax.ops.lattice import directions
from argrde_jax.ops.scaling import usable_span
from argrde_jax.ops.truncation import fill_up


class Memory(NamedTuple):
    ideal: Array
    extremes: Array  # objectives of the best extreme points so far, infinite before there are any


class NSGA3(Genetic):
    """Survival by front, then by filling the emptiest of `pop_size` reference directions."""

    label = "nsga3"

    def remember(self, population: Population) -> Memory:
        m, dtype = population.f.shape[1], population.f.dtype
        return Memory(jnp.full(m, jnp.inf, dtype), jnp.full((m, m), jnp.inf, dtype))

    def propose(self, key: Array, state: State) -> tuple[Array, State]:
        return self.breed(key, state), state

    def _normalized(
        self, memory: Memory, f: Array, kept: Array, first: Array
    ) -> tuple[Array, Memory]:
        known = memory.extremes[:, 0] < jnp.inf
        both = joined(memory.extremes, f)
        usable, front = jnp.concatenate([known, kept]), jnp.concatenate([known, first])
        low, high = column_bounds(both, usable)
        ideal = jnp.minimum(memory.ideal, low)
        g = (both - ideal[None]) * (1 / usable_span(ideal, high))[None]
        g = jnp.where(usable[:, None], g, 0)
        extremes = niching.extreme_points(g, front)
        span = niching.plane_span(g, jnp.concatenate([known & False, first]), extremes)
        found = kept.any()
        memory = Memory(
            jnp.where(found, ideal, memory.ideal),
            jnp.where(found, take(both, extremes), memory.extremes),
        )
        return g[len(known) :] * (1 / span)[None], memory

    def select(self, key: Array, state: State, trials: Population) -> State:
        pool, n = state.population.join(trials), len(trials.x)
        kept, first, last = ops.leading_fronts(pool.f, n, pool.feasible)
        g, memory = self._normalized(state.memory, pool.f, kept, first)
        niche, chord = ops.associate(g, directions(*trials.f.shape).astype(g.dtype))
        off_line = niching.length(g.T) * chord * jnp.sqrt(jnp.maximum(1 - chord**2 / 4, 0))
        # Filling the emptiest niche one member at a time takes them in order of their place in a
        # queue: the earlier fronts, then the nearest if the niche has no other, then by chance.
        head = ops.cell_guides(jnp.where(kept, niche, -1), jnp.where(last, off_line + 1e-30, 0))
        luck = random.uniform(key, (3 * n,), np.float32)
        queue = jnp.where(last, jnp.where(head == indices(2 * n), -1, luck[n:]), -2)
        level = positions(queue, kept, niche) + take(luck, niche)
        rows = fill_up(
            jnp.where(last, 1 / (1 + level), jnp.inf).astype(g.dtype), kept, n, pool.violation
        )
        return state._replace(population=pool.take(rows), memory=memory)
