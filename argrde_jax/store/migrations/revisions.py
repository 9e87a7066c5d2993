"""Bringing one run's state up to the present revision of its algorithm.

Arrays go by names such as "population.x". `fresh` has those of a run that has just begun.
"""

import numpy as np

from argrde_jax.algorithms.state import Arrays, Origin

_STANDING, _RESTARTS = "memory.standing.", "memory.sources.restarts."


def revised(stored: Arrays, revision: int, origin: Origin, fresh: Arrays) -> Arrays:
    """What the library knows of its own algorithms, and then the algorithm's `migrate`."""
    if _RESTARTS + "value" in stored:  # revision 2 of the default, whose restarts had one objective
        stored = fresh | {k: a for k, a in stored.items() if not k.startswith(_RESTARTS)}
    elif "memory.archives.unconstrained.size" in stored and _STANDING + "rank" not in stored:
        # Revision 1 of the default had other operators, so only its points stay.
        anew = {k: fresh[k] for k in ("memory.credit.on_members", "memory.lineage.operator")}
        stored = fresh | stored | anew | {_STANDING + "rank": ~stored[_STANDING + "front"]}
    return origin.migrate(stored, revision, dict(fresh))


def from_rounded(stored: Arrays, fresh: Arrays) -> Arrays:
    """A run that held integers as reals keeps its points. What does not fit begins anew."""
    is_whole, low, high = (fresh[f"space.{part}"] for part in ("integer", "lower", "upper"))
    kept = {k: a for k, a in stored.items() if k in fresh and np.shape(a) == fresh[k].shape}
    for name, a in kept.items():
        if (name == "asked" or name.endswith(".x")) and a.shape[-1:] == is_whole.shape:
            kept[name] = np.where(is_whole, a.round().clip(np.ceil(low), np.floor(high)), a)
    return fresh | kept
