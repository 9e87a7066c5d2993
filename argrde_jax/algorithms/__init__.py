"""The algorithms, by name."""

from typing import Any

from argrde_jax.algorithms.ar_rgdemo import ArRGDEMO
from argrde_jax.algorithms.base import Algorithm
from argrde_jax.errors import unknown

DEFAULT = "ar-rgdemo"

ALGORITHMS: dict[str, tuple[type[Algorithm], dict[str, Any]]] = {
    "ar-rgdemo": (ArRGDEMO, {}),
    "ar-rgdemo-no-archive": (ArRGDEMO, {"archive": False}),
}


def get_algorithm(name: str, **options: Any) -> Algorithm:
    """The algorithm of this name, in any letter case, with the given options.

    >>> get_algorithm("ar-rgdemo", scale=0.7).scale
    0.7
    """
    if str(name).lower() not in ALGORITHMS:
        raise unknown("algorithm", name, ALGORITHMS)
    kind, fixed = ALGORITHMS[name.lower()]
    return kind(**fixed | options)
