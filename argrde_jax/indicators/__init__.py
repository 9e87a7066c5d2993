"""Quality indicators for sets of objective vectors.

Each takes an array (..., n, M) of minimised objectives, or a `Result`, and returns one value per
set. Rows that are not finite are left out, and so are a result's infeasible rows. With a result,
reference fronts and points are in the problem's own signs.
"""

from argrde_jax.indicators.distance import gd, igd, igd_plus
from argrde_jax.indicators.volume import hypervolume, hypervolume_is_exact, normalized_hypervolume

__all__ = [
    "gd",
    "hypervolume",
    "hypervolume_is_exact",
    "igd",
    "igd_plus",
    "normalized_hypervolume",
]
