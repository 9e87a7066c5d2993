"""Bringing a code digest of formats 2 to 6 up to the present one. Its names and hashes stay."""

from argrde_jax.files import Header
from argrde_jax.store.code import OBJECT, TEXT, VALUE

_KINDS = {"switch": TEXT, "number": VALUE, "data": VALUE}


def upgraded(stored: Header) -> Header:
    """The versions of libraries are left out, since they never decided anything."""
    entries = {}
    for name, (kind, value) in stored["entries"].items():
        if name.startswith("a number in "):
            entries[name] = [OBJECT, value]
        elif kind != "library":
            entries[name] = [_KINDS.get(kind, kind) if value.startswith("#") else VALUE, value]
    return {"python": stored["python"], "entries": entries, "scratch": stored["scratch"]}
