"""Bringing the arrays of a stored state of an earlier format up to the present one."""

import numpy as np

from argrde_jax.algorithms.state import Arrays, State
from argrde_jax.files import Header
from argrde_jax.variables.space import CHOICE, LOG, PERMUTATION, SIMPLEX

# Up to format 6, by the start of a name. The first that fits applies.
_OF_ANY_ALGORITHM = {
    "ledger.census.counted": "enumeration.n_evaluated",
    "ledger.census": "enumeration",
    "ledger.repairs.turn": "repairs.round",
    "ledger.repairs.is_stray": "repairs.is_outside",
    "ledger.repairs.strays": "repairs.n_outside",
    "ledger.repairs.stray": "repairs.last_outside",
    "ledger.repairs": "repairs",
    "ledger.seen": "seen",
    "descent.descenders.judge": "gradient.descents.best_aim",
    "descent.descenders.stride": "gradient.descents.step",
    "descent.descenders": "gradient.descents",
    "descent.grace": "gradient.patience",
    "descent.turns": "gradient.allocation",
    "descent.standing": "gradient.snapshot",
    "descent": "gradient",
}
_OF_THE_DEFAULT = {
    "memory.front": "memory.standing.front",
    "memory.rank": "memory.standing.rank",
    "memory.isolation": "memory.standing.isolation",
    "memory.squeeze": "memory.standing.scaling",
    "memory.scouts": "memory.archives.unconstrained.points",
    "memory.n_scouts": "memory.archives.unconstrained.size",
    "memory.bound": "memory.archives.constrained.points",
    "memory.n_bound": "memory.archives.constrained.size",
    "memory.strain": "memory.archives.need",
    "memory.credit": "memory.credit.on_members",
    "memory.scout_credit": "memory.credit.on_archives",
    "memory.operator": "memory.lineage.operator",
    "memory.parents": "memory.lineage",
    "memory.walk": "memory.sources.matrix_adaptation",
    "memory.hunches": "memory.sources.surrogate",
    "memory.climbers": "memory.sources.restarts",
    "memory.retries": "memory.sources.constraint_repair",
}
# The default is known by these, since a subclass has another name and a format 1 state has none.
_MARKS = ("front", "isolation", "scouts.x", "n_scouts", "credit", "operator")


def renamed(header: Header, arrays: Arrays) -> Arrays:
    """The arrays of a file, with those of its states named as in the present format."""
    if header["format"] > 6:
        return arrays
    is_default = all(f"state/memory.{name}" in arrays for name in _MARKS)
    names = _OF_ANY_ALGORITHM | (_OF_THE_DEFAULT if is_default else {})

    def new_name(name: str) -> str:
        old = next((old for old in names if f"{name}.".startswith(f"state/{old}.")), None)
        return name.replace(old, names[old], 1) if old else name

    if is_default:  # the repaired trials were known only by their number
        number = arrays.get("state/memory.retries.number", 0)
        operator = arrays["state/memory.operator"]
        is_repaired = np.indices(operator.shape)[-1] < np.expand_dims(number, -1)
        arrays = arrays | {"state/memory.lineage.is_repaired": is_repaired}
    return {new_name(name): a for name, a in arrays.items()}


def was_rounded(header: Header, like: State) -> bool:
    """Whether a saved state held this problem's integers as rounded reals, as before format 3."""
    return "kinds" not in header and like.space.integer is not None


def has_kinds(header: Header, like: State, kinds: object) -> bool:
    """Whether a saved state has these kinds of variable. Before format 3 none had those below."""
    if "kinds" in header:
        return header["kinds"] == kinds
    return not like.space.has(LOG, CHOICE, PERMUTATION, SIMPLEX)
