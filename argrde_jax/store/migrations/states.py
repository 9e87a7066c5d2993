"""Bringing the arrays of a stored state of an earlier format up to the present one."""

from argrde_jax.algorithms.state import Arrays
from argrde_jax.files import Header

_RENAMED = {
    "ledger.census.counted": "enumeration.n_evaluated",
    "ledger.census": "enumeration",
    "ledger.repairs.turn": "repairs.round",
    "ledger.repairs.is_stray": "repairs.is_outside",
    "ledger.repairs.strays": "repairs.n_outside",
    "ledger.repairs.stray": "repairs.last_outside",
    "ledger.repairs": "repairs",
    "ledger.seen": "seen",
    "descent": "gradient",
}


def renamed(header: Header, arrays: Arrays) -> Arrays:
    def new_name(name: str) -> str:
        for old, new in _RENAMED.items():
            if f"{name}.".startswith(f"state/{old}."):
                return name.replace(old, new, 1)
        return name

    return arrays if header["format"] > 6 else {new_name(k): a for k, a in arrays.items()}
