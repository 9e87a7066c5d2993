"""Whose a piece of code is: ours, an installed library's, or the user's."""

import contextlib
import csv
import functools
import sys
import sysconfig
import types
from pathlib import Path

_PACKAGE = Path(__file__).parent
_HEAP_TYPE = 1 << 9  # the flag of a class that Python code made


@functools.cache
def _recorded(folder: Path) -> frozenset[str]:
    """The files that an installer has put into a folder, as `pip install --target` does."""
    files: set[str] = set()
    with contextlib.suppress(OSError):
        for record in folder.glob("*.dist-info/RECORD"):
            lines = record.read_text("utf-8", "surrogateescape").splitlines()
            files.update(row[0] for row in csv.reader(lines) if row)
    return frozenset(files)


@functools.cache
def _is_library_file(file: str) -> bool:
    if file.startswith("<"):
        return file.startswith("<frozen")
    path = Path(file)
    homes = (str(_PACKAGE), sysconfig.get_path("stdlib"), sysconfig.get_path("platstdlib"))
    is_installed = bool({"site-packages", "dist-packages"} & set(path.parts))
    if is_installed or any(map(path.is_relative_to, homes)):
        return True
    return any(path.relative_to(folder).as_posix() in _recorded(folder) for folder in path.parents)


def is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == _PACKAGE.name


def is_users(thing: types.CodeType | types.ModuleType | type) -> bool:
    """False for what belongs to Python, to this package or to an installed one."""
    if isinstance(thing, types.CodeType):
        return not _is_library_file(thing.co_filename)
    if isinstance(thing, type):
        module = sys.modules.get(thing.__module__)
        return bool(thing.__flags__ & _HEAP_TYPE) and (module is None or is_users(module))
    if thing.__name__ == "__main__":
        return True
    if file := vars(thing).get("__file__"):
        return not _is_library_file(file)
    top = thing.__name__.partition(".")[0]
    if top in sys.stdlib_module_names:
        return False
    if top != thing.__name__ and top in sys.modules:
        return is_users(sys.modules[top])
    return not any(map(_is_library_file, vars(thing).get("__path__", ())))
