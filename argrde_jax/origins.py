"""Whose a piece of code is, and what its bytecode says."""

import bisect
import contextlib
import csv
import dis
import functools
import hashlib
import importlib.util
import os
import stat
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_PACKAGE = Path(__file__).parent
_MOST_BYTES = 2**28  # a larger file is known by its size and time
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


def is_installed(module: str) -> bool:
    """Whether a module is a library's. It is not imported to find out."""
    top = module.partition(".")[0]
    if top in sys.modules:
        return not is_users(sys.modules[top])
    spec = importlib.util.find_spec(top) if top else None
    return top in sys.stdlib_module_names or bool(spec and _is_library_file(spec.origin or "<>"))


def version(module: str) -> tuple[str, str | None] | None:
    """What tells one installation of a module from another. None for Python's own and ours."""
    top = module.partition(".")[0]
    if top in sys.stdlib_module_names or top == _PACKAGE.name or module not in sys.modules:
        return None
    file = vars(sys.modules[module]).get("__file__") or ""
    return str(vars(sys.modules.get(top, sys)).get("__version__")), file_digest(file)


@functools.lru_cache(maxsize=256)
def _content(path: str | bytes, *when: int) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def file_digest(path: str | bytes) -> str | None:
    """A hash of the file, if the text names an ordinary one that can be read."""
    try:
        status = os.stat(path)
        when = status.st_size, status.st_mtime_ns
        if not stat.S_ISREG(status.st_mode) or not status.st_size:
            return None
        if status.st_size > _MOST_BYTES:
            return str(when)
        return _content(os.path.abspath(path), *when, status.st_ctime_ns, status.st_ino)
    except (OSError, ValueError):
        return None


class CodeText(NamedTuple):
    """A function's bytecode, with that of the functions inside it."""

    steps: list[tuple[str, object]]  # without its numbers
    numbers: list[object]
    strings: list[str]
    globals: list[str]
    attributes: list[str]
    imports: list[str]


def _instructions(code: types.CodeType) -> Iterator[tuple[str, object]]:
    listed = [i for i in dis.get_instructions(code) if i.opname not in ("NOP", "EXTENDED_ARG")]
    offsets = [i.offset for i in listed]
    for i in listed:
        if isinstance(i.argval, types.CodeType):
            yield from _instructions(i.argval)
        elif i.opcode in dis.hasjrel or i.opcode in dis.hasjabs:
            yield i.opname, bisect.bisect_left(offsets, i.argval)
        elif i.opcode in dis.haslocal:
            yield i.opname, i.arg
        elif i.opname == "KW_NAMES":
            yield i.opname, code.co_consts[i.arg or 0]
        elif isinstance(i.argval, frozenset):
            yield i.opname, sorted(i.argval, key=repr)
        elif i.opname == "LOAD_SMALL_INT":
            yield "LOAD_CONST", i.argval
        else:
            yield i.opname, i.argval


def _holds_numbers(value: object) -> bool:
    if isinstance(value, tuple):
        return bool(value) and all(map(_holds_numbers, value))
    return type(value) in (int, float, complex)


def read_code(code: types.CodeType) -> CodeText:
    text = CodeText([], [], [], [], [], [])
    names = {
        "LOAD_GLOBAL": text.globals,
        "LOAD_NAME": text.globals,
        "LOAD_ATTR": text.attributes,
        "LOAD_METHOD": text.attributes,
        "IMPORT_NAME": text.imports,
    }
    for step, value in _instructions(code):
        if step.endswith("_CONST") and _holds_numbers(value):
            text.numbers.append(value)
            value = "a number"
        elif isinstance(value, str):
            found = text.strings if step.endswith("_CONST") else names.get(step, [])
            found += [value] * (value not in found)
        text.steps.append((step, value))
    return text
