"""The parts of `GA`: a mating, a variation, a mutation and a survival.

Each is immutable, and its numbers are options of the algorithm, such as "variation.scale". For one
of your own, subclass its kind and write `__call__`, or give a function with those arguments.
docs/parts.md is the guide.
"""

from argrde_jax.algorithms.parts.criteria import Criterion, Crowding, ShiftedDistance
from argrde_jax.algorithms.parts.mating import Mating, NearMates, Tournament
from argrde_jax.algorithms.parts.survival import (
    ByFronts,
    GreedyTruncation,
    ReferenceDirections,
    Strength,
    Survival,
)
from argrde_jax.algorithms.parts.variation import DE, SBX, Mutation, PolynomialMutation, Variation

__all__ = [
    "DE",
    "SBX",
    "ByFronts",
    "Criterion",
    "Crowding",
    "GreedyTruncation",
    "Mating",
    "Mutation",
    "NearMates",
    "PolynomialMutation",
    "ReferenceDirections",
    "ShiftedDistance",
    "Strength",
    "Survival",
    "Tournament",
    "Variation",
]
