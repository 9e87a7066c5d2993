"""Bringing the header of a file of an earlier format up to the present one, a format at a time."""

from collections.abc import Callable

from argrde_jax.files import FORMAT, Header
from argrde_jax.store.migrations import code

_OWN_SCORES = ("igd_plus", "igd", "gd", "hypervolume")


def _witness_from_1(old: Header | None) -> Header:
    """Format 1 kept some values, and a hash of a host function's source that missed its imports."""
    if not (old and old["x"]):
        return {}
    return {"samples": [{"x": old["x"], "values": old["values"], "is_total": "source" in old}]}


def _from_1(header: Header) -> Header:
    """Format 2 adds revisions, a fuller witness, a score's direction, and a study's boxes."""
    kind = header.get("kind", "study")
    if kind == "study":
        return header | {"platemo": False, "boxes": {}}
    if kind == "reference front":
        return header
    header = header | {"revisions": [1]}
    if kind == "state":
        return header | {"algorithm": None}
    header["witness"] = _witness_from_1(header.get("witness"))
    if kind in ("sweep", "sweep part"):
        name, source = header["config"]["score"]
        header["is_loss"] = source is not None or name not in _OWN_SCORES
    if kind == "sweep part":
        header["config"] = header["config"] | {
            "score": [name, "own" if header["is_loss"] else None]
        }
    return header


def _from_3(header: Header) -> Header:
    """Format 4 adds failures."""
    return {"failures": []} | header


def _from_6(header: Header) -> Header:
    """Format 7 has fewer kinds of entry in a code digest."""
    if not (stored := header.get("witness", {})).get("functions"):
        return header
    others = {what: code.upgraded(digest) for what, digest in stored.get("code", {}).items()}
    digests = {"functions": code.upgraded(stored["functions"]), "code": others}
    return header | {"witness": stored | digests}


# The other formats only added to a fingerprint, which `fingerprints.py` allows for.
_STEPS: dict[int, Callable[[Header], Header]] = {1: _from_1, 3: _from_3, 6: _from_6}


def upgraded(header: Header) -> Header:
    """The file itself is left as it is."""
    for old in range(header["format"], FORMAT):
        header = _STEPS.get(old, dict)(header) | {"format": old + 1}
    return header
