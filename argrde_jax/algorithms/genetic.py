"""What the algorithms built on simulated binary crossover share."""

import jax.numpy as jnp
from jax import Array

from argrde_jax import ops
from argrde_jax.algorithms.base import Algorithm
from argrde_jax.algorithms.options import Number, number
from argrde_jax.algorithms.state import State
from argrde_jax.ops._array import random, take
from argrde_jax.ops.mating import tournament
from argrde_jax.problems.space import Space


class Genetic(Algorithm):
    """Options of crossover and mutation.

    Args:
        crossover_rate: The chance that a pair of parents is crossed.
        crossover_eta, mutation_eta: The two distribution indices.
        mutation_rate: Per variable; 1 / D by default.
    """

    crossover_rate: Number = number(1.0, 0, 1)
    crossover_eta: Number = number(20.0, 0)
    mutation_eta: Number = number(20.0, 0)
    mutation_rate: Number = number(None, 0, 1)

    def cross(self, key: Array, p: Array, q: Array, rate: Number = None) -> tuple[Array, Array]:
        rate = self.crossover_rate if rate is None else rate
        return ops.simulated_binary_crossover(key, p, q, rate, self.crossover_eta)

    def offspring(
        self, key: Array, p: Array, q: Array, space: Space | None, rate: Number = None
    ) -> tuple[Array, Array]:
        """`cross`, with the crossovers of their own kinds for bits, choices and permutations."""
        first, second = self.cross(key, p, q) if rate is None else self.cross(key, p, q, rate)
        if space is None or space.is_box:
            return first, second
        rate = self.crossover_rate if rate is None else rate
        share = jnp.where(random.uniform(random.fold(key, 0), (len(p), 1)) < rate, 0.5, 0)
        return (
            self.recombine(key, first, p, q, space, share),
            self.recombine(key, second, q, p, space, share),
        )

    def breed(self, key: Array, state: State, *merits: Array) -> Array:
        """N children, two per pair of tournament winners. Violation counts before the merits."""
        members, n = state.population, len(state.asked)
        parents = tournament(random.fold(key, 0), (members.violation, *merits), n + n % 2)
        p, q = (take(members.x, half) for half in jnp.split(parents, 2))
        children = jnp.concatenate(self.offspring(random.fold(key, 1), p, q, state.space))[:n]
        return self.mutate(random.fold(key, 2), children, state.space)
