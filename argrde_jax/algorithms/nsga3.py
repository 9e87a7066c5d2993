"""NSGA-III (Deb and Jain, 2014)."""

from argrde_jax.algorithms.genetic import Crossing, Genetic, Parts
from argrde_jax.algorithms.parts.mating import Tournament
from argrde_jax.algorithms.parts.survival import ReferenceDirections


class NSGA3(Genetic, Crossing):
    """Survival by front, then by filling the emptiest of `pop_size` reference directions."""

    label = "nsga3"

    def parts(self) -> Parts:
        return Parts(Tournament(), self.sbx(), self.mutate, ReferenceDirections())
