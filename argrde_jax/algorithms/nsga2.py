"""NSGA-II (Deb, Pratap, Agarwal and Meyarivan, 2002)."""

from argrde_jax.algorithms.genetic import Crossing, Genetic, Parts
from argrde_jax.algorithms.parts.criteria import Crowding
from argrde_jax.algorithms.parts.mating import Tournament
from argrde_jax.algorithms.parts.survival import ByFronts


class NSGA2(Genetic, Crossing):
    """Survival and mating by front, then by crowding distance."""

    label = "nsga2"

    def parts(self) -> Parts:
        return Parts(Tournament(), self.sbx(), self.mutate, ByFronts(Crowding()))
