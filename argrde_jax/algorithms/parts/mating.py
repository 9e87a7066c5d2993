"""Matings: which members become parents."""

import math

import jax.numpy as jnp
from jax import Array

from argrde_jax.algorithms.options import Part, size
from argrde_jax.algorithms.state import Population
from argrde_jax.ops._array import indices, random, take
from argrde_jax.ops.mating import near_mates, tournament

Merits = tuple[Array, ...]  # of each member; smaller is better, and the first that differs decides


class Mating(Part):
    """`mating(key, population, merits, shape)` gives the members' rows, in `shape` (parents, k).

    Each column is one of k groups of parents. `merits` is a tuple of arrays (N,) from the survival,
    in which smaller is better.

    >>> class AtRandom(ar.parts.Mating):
    ...     def __call__(self, key, population, merits, shape):
    ...         return jax.random.randint(key, shape, 0, len(population.x))
    """

    arguments = ("key", "population", "merits", "shape")


class Tournament(Mating):
    """Each parent is the better of two random members: by violation, then by each merit in turn.

    >>> algorithm = ar.GA(mating=ar.parts.Tournament())
    """

    label = "tournament"

    def __call__(
        self, key: Array, population: Population, merits: Merits, shape: tuple[int, int]
    ) -> Array:
        return tournament(key, (population.violation, *merits), math.prod(shape)).reshape(shape)


class NearMates(Mating):
    """Restricted mating: a member mates with the nearest of some random others, by objectives.

    Args:
        candidates: How many others are drawn for each mate.

    >>> algorithm = ar.GA(mating=ar.parts.NearMates(candidates=10))
    """

    label = "near-mates"

    candidates: int = size(20, 1)

    def __call__(
        self, key: Array, population: Population, merits: Merits, shape: tuple[int, int]
    ) -> Array:
        n, (parents, k) = len(population.x), shape
        keys = [random.fold(key, j) if j else key for j in range(parents - 1)]
        mates = (near_mates(each, population.f, self.candidates) for each in keys)
        rows = jnp.stack([indices(n), *mates])
        return rows if k == n else take(rows.T, random.integers(random.fold(key, 0), (k,), n)).T
