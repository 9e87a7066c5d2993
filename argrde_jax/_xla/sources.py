"""Knowing the package's own code, so that a program made from it is found without tracing."""

import dataclasses
import hashlib
import inspect
import operator
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

_ROOT = __name__.partition(".")[0]
_TRACED = tuple(
    f"{_ROOT}.{name}"
    for name in (
        *("_xla", "ops", "algorithms", "indicators", "variables", "evaluate"),
        *("host.values", "engine.generation", "engine.programs"),
    )
)
_BOOKKEEPING = ("__warningregistry__", "__slotnames__", "__annotat")


@dataclasses.dataclass
class _Seal:
    digest: str | None = None
    namespaces: list[tuple[Mapping[str, object], dict[str, object]]] = dataclasses.field(
        default_factory=list
    )
    classes: set[type] = dataclasses.field(default_factory=set)


_seal = _Seal()


def _owners() -> Iterator[object]:
    for name, module in list(sys.modules.items()):
        if name.startswith(_TRACED):
            yield module
            yield from (
                v for v in vars(module).values() if inspect.isclass(v) and v.__module__ == name
            )


def _is_unchanged(now: Mapping[str, object], sealed: dict[str, object]) -> bool:
    if len(now) == len(sealed) and all(map(operator.is_, now.values(), sealed.values())):
        return True
    # Python itself adds names: its own, and those of submodules as they are imported.
    changed = (k for k in now.keys() | sealed.keys() if now.get(k) is not sealed.get(k))
    return all(
        k.startswith(_BOOKKEEPING) or (k not in sealed and inspect.ismodule(now[k]))
        for k in changed
    )


def seal() -> None:
    """Note the code as it was imported: the files may be edited while this process lives."""
    folder = Path(__file__).parent.parent
    try:
        files = [(p.relative_to(folder), p.read_bytes()) for p in sorted(folder.rglob("*.py"))]
    except OSError:
        files = []
    text = b"".join(b"%s %d\n%s" % (bytes(name), len(code), code) for name, code in files)
    owners = list(_owners())
    _seal.digest = hashlib.sha256(text).hexdigest() if files else None
    _seal.namespaces = [(vars(owner), dict(vars(owner))) for owner in owners]
    _seal.classes = set(filter(inspect.isclass, owners))


def source_digest() -> str | None:
    """A hash of the package's files, or None if they cannot be read."""
    return _seal.digest


def is_as_shipped(*kinds: object) -> bool:
    """Whether these are the package's own classes, and no name that a program uses is patched."""
    if not all(_is_unchanged(*namespace) for namespace in _seal.namespaces):
        _seal.namespaces = []  # for good, since JAX may keep traces of the patch
    return bool(_seal.namespaces) and all(inspect.isclass(k) and k in _seal.classes for k in kinds)
