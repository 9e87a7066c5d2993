"""NSGA-II (Deb, Pratap, Agarwal and Meyarivan, 2002)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax import ops
from argrde_jax.algorithms.genetic import Genetic
from argrde_jax.algorithms.state import Population, State
from argrde_jax.ops._array import add_all, largest, take
from argrde_jax.ops.truncation import fill_up


class Memory(NamedTuple):
    rank: Array
    crowding: Array


class NSGA2(Genetic):
    """Survival and mating by front, then by crowding distance."""

    label = "nsga2"

    def remember(self, population: Population) -> Memory:
        return Memory(jnp.zeros(len(population.x), np.int32), jnp.zeros_like(population.violation))

    def propose(self, key: Array, state: State) -> tuple[Array, State]:
        return self.breed(key, state, state.memory.rank, -state.memory.crowding), state

    def select(self, key: Array, state: State, trials: Population) -> State:
        pool, n = state.population.join(trials), len(trials.x)
        rank = ops.nondominated_ranks(pool.f, pool.feasible, n)
        kept = rank < 2 * n
        distance = jnp.minimum(add_all(ops.crowding(pool.f, kept, rank)), 1e30)
        last = rank == largest(jnp.where(kept, rank, 0))
        rows = fill_up(jnp.where(last, distance, jnp.inf), kept, n, pool.violation)
        memory = Memory(take(rank, rows), take(distance, rows))
        return state._replace(population=pool.take(rows), memory=memory)
