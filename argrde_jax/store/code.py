"""`CodeDigest`: hashes of some Python code and of every value that it can reach, by name.

The user's functions, classes and modules are followed as they are loaded. A library's are known by
their names, and its objects by what pickle would store of them. Stored work holds these names and
hashes, so a change to either needs a migration.
"""

import collections
import dataclasses
import functools
import hashlib
import inspect
import io
import logging
import math
import os
import stat
import sys
import threading
import types
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import numpy as np

from argrde_jax import origins
from argrde_jax._xla.tracing import array_digest
from argrde_jax.files import Header
from argrde_jax.store.bytecode import Bytecode

# The kinds of entry. The hashes of the first two differ between versions of Python.
CODE = "code"
OBJECT = "object"  # of a library's class, or all the numbers that are written in a function
FILE = "file"
TEXT = "text"
VALUE = "value"

_PYTHON = "{}.{}".format(*sys.version_info)
_MOST_NAMED = 64  # items of a container that get an entry each
_MOST_OBJECTS = 200_000
_MOST_FILE_BYTES = 2**28  # a larger file is known by its size and time
_SCALARS = (type(None), bool, int, float, complex, str, bytes)
_IGNORED = (io.IOBase, logging.Logger, type(threading.Lock()), type(threading.RLock()))
_GENERATED = ("__init__", "__repr__", "__eq__", "__hash__", "__setattr__", "__delattr__")


class Entry(NamedTuple):
    kind: str
    value: str  # a number or flag as it is written, or else "#" and a hash: text may be a secret

    @property
    def is_setting(self) -> bool:
        is_whole = self.value.removeprefix("-").isdecimal()
        return is_whole or self.kind == TEXT or self.value in ("True", "False", "None")


class Change(NamedTuple):
    """An entry that differs from the stored one. `is_data` tells that it is a value in the data."""

    name: str
    before: Entry
    now: Entry | None
    is_data: bool

    @property
    def is_setting(self) -> bool:
        """Whether a flag, a text or a whole number has given way to another, or to a path."""
        is_still = self.now is not None and (self.now.is_setting or self.now.kind == FILE)
        return self.before.is_setting and is_still

    def __str__(self) -> str:
        if self.now is None:
            return f"{self.name} is gone"
        if "#" in self.before.value + self.now.value:
            part = {CODE: "the code of ", FILE: "the file "}.get(self.before.kind, "")
            return f"{part}{self.name} has changed"
        return f"{self.name} was {self.before.value} and is now {self.now.value}"


def summary(changes: Sequence[Change], most: int = 3) -> str:
    """The first few in words. Entries that are gone tell the least, and come last."""
    named = sorted(changes, key=lambda change: change.now is None)[:most]
    more = f" and {len(changes) - most} more" if len(changes) > most else ""
    return ", ".join(map(str, named)) + more


class CodeDigest:
    """Some named functions or classes, and the data that they are given, before a run.

    Attributes:
        entries: By the way to them, such as `fn.helper.SCALE`.
    """

    def __init__(
        self, code: Mapping[str, object], data: Mapping[str, object] | None = None
    ) -> None:
        self._data_names = tuple(data or ())
        self._roots = {**(data or {}), **code}
        self.entries = _entries(self._roots.items(), {})

    def stored(self, scratch: Collection[str] = ()) -> Header:
        """What to store. It leaves out what the run itself has changed: counters, logs, caches.

        `scratch` names more of those, as an earlier run found them.
        """
        now = _entries(self._roots.items(), {})
        changed = {
            name for name, e in self.entries.items() if e != now.get(name) or name in scratch
        }
        entries = {name: list(e) for name, e in self.entries.items() if name not in changed}
        return {"python": _PYTHON, "entries": entries, "scratch": sorted(changed)}

    @staticmethod
    def is_comparable(stored: Header) -> bool:
        """False for that of another version of Python, in which edits of code do not show."""
        return stored["python"] == _PYTHON

    def changes(self, stored: Header) -> list[Change]:
        found = []
        for name, (kind, value) in stored["entries"].items():
            now, is_code = self.entries.get(name), kind in (CODE, OBJECT)
            if now and now.value == value:
                continue
            if self.is_comparable(stored) or (now and not is_code):
                is_data = name.startswith(self._data_names) and not is_code
                found.append(Change(name, Entry(kind, value), now, is_data))
        return found


# The objects that have been met, with their names, by id. Each is held, so its id stays its own.
Seen = dict[object, tuple[str, object]]


def _entries(roots: Iterable[tuple[str, object]], seen: Seen) -> dict[str, Entry]:
    walk = _Walk(seen)
    for name, value in roots:
        walk.visit(name, value)
    return walk.entries


class _Walk:
    """Goes depth first through all that an object refers to, and makes an entry for each."""

    def __init__(self, seen: Seen) -> None:
        self.entries: dict[str, Entry] = {}
        self._seen = seen

    def visit(self, name: str, value: Any) -> None:
        with suppress(Exception):  # an object can refuse to be read in any way: a replay tries it
            if isinstance(value, _IGNORED) or self._leaf(name, value):
                return
            if id(value) in self._seen:
                self._hash(name, CODE, self._seen[id(value)][0])
            elif len(self._seen) <= _MOST_OBJECTS:
                self._seen[id(value)] = name, value
                self._branch(name, value)

    def _hash(self, name: str, kind: str, value: object) -> None:
        digest = hashlib.sha256(repr(value).encode(errors="replace")).hexdigest()
        self.entries[name] = Entry(kind, f"#{digest[:12]}")

    def _leaf(self, name: str, value: Any) -> bool:
        """Make the entry of a value that holds no other objects, if it is one."""
        value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
        if isinstance(value, os.PathLike) or type(value) is str:
            if not self._file(name, os.fspath(value)):
                self._hash(name, TEXT, os.fspath(value))
        elif type(value) in _SCALARS and type(value) is not bytes and len(repr(value)) < 30:
            self.entries[name] = Entry(VALUE, repr(value))
        elif type(value) in _SCALARS or _is_list_of_numbers(value):
            self._hash(name, VALUE, value)
        elif isinstance(value, np.ma.MaskedArray):
            self._members(name, {"data": value.data, "mask": np.ma.getmaskarray(value)})
        elif _is_plain_array(value):
            self._hash(name, VALUE, array_digest(value))
        else:
            return False
        return True

    def _file(self, name: str, path: str | bytes) -> bool:
        """Make the entry of the file at this path, if there is one."""
        if content := _file_digest(path):
            self._hash(name, FILE, content)
        return content is not None

    def _branch(self, name: str, value: Any) -> None:
        match value:
            case types.FunctionType():
                self._function(name, value)
            case types.ModuleType():
                self._module(name, value, ())
            case type():
                self._class(name, value)
            case types.MethodType():
                self.visit(name, value.__func__)
                self.visit(f"{name}.self", value.__self__)
            case functools.partial():
                self.visit(name, value.func)
                self._members(f"{name}.bound", dict(enumerate(value.args)) | value.keywords)
            case property(fget=fn) | classmethod(__func__=fn) | functools.cached_property(func=fn):
                self.visit(name, fn)
            case _ if origins.is_users(type(value)) or origins.is_ours(type(value)):
                self._instance(name, value)
            case _ if callable(value) and hasattr(value, "__wrapped__"):  # jit, or a cache
                self.visit(name, value.__wrapped__)
            case _ if not self._container(name, value):
                self._as_one(name, OBJECT, [value.__reduce_ex__(4)])

    def _container(self, name: str, value: Any) -> bool:
        """Make the entries of a container, if it is one."""
        pandas = sys.modules.get("pandas")
        if pandas and isinstance(value, pandas.DataFrame):
            labels = [str(label) for label in value.columns]
            keys = labels if value.columns.is_unique else [(k, j) for j, k in enumerate(labels)]
            self._members(name, dict(zip(keys, (c for _, c in value.items()), strict=True)))
        elif pandas and isinstance(value, pandas.Series):
            self._as_one(name, VALUE, map(_cells, (value, value.index)))
        elif isinstance(value, np.ndarray):
            self._as_one(name, VALUE, [value.shape, *value.ravel().tolist()])
        elif isinstance(value, types.SimpleNamespace):
            self._members(name, vars(value))
        elif isinstance(value, dict | types.MappingProxyType):
            self._members(name, value)
        elif isinstance(value, list | tuple | collections.deque):
            self._members(name, dict(enumerate(value)))
        elif isinstance(value, set | frozenset):
            self._as_one(name, VALUE, sorted(value, key=repr))
        else:
            return False
        return True

    def _members(self, name: str, items: Mapping[Any, object]) -> None:
        if len(items) > _MOST_NAMED or not all(type(key) in (str, int) for key in items):
            return self._as_one(name, VALUE, [part for item in items.items() for part in item])
        self._hash(name, VALUE, sorted(map(repr, items)))
        for key in sorted(items, key=repr):
            self.visit(f"{name}.{key}" if type(key) is str else f"{name}[{key}]", items[key])

    def _as_one(self, name: str, kind: str, values: Iterable[object]) -> None:
        """Make one entry for all the values."""
        scalars, others = [], []
        for place, value in enumerate(values):
            if type(value) in _SCALARS:
                scalars.append((place, value))
            else:
                others.append((str(place), value))
        hashes = [(key, entry.value) for key, entry in _entries(others, self._seen).items()]
        self._hash(name, kind, (scalars, hashes))

    def _instance(self, name: str, value: Any) -> None:
        self.visit(f"{name}.class", type(value))
        state: Any = object.__getstate__(value)  # its dict, or that and its slots
        parts = state if isinstance(state, tuple) else (state,)
        self._members(name, {k: v for part in parts for k, v in (part or {}).items()})
        if not self._container(f"{name}.items", value) and type(value).__itemsize__:
            self._hash(f"{name}.value", VALUE, value)  # it extends int or the like

    def _function(self, name: str, fn: types.FunctionType) -> None:
        cells = zip(fn.__code__.co_freevars, fn.__closure__ or (), strict=True)
        closure = {key: cell.cell_contents for key, cell in cells if cell != types.CellType()}
        if not origins.is_users(fn.__code__):
            self._hash(name, CODE, fn.__code__.co_qualname)
            for key, value in closure.items():
                self.visit(f"{name}.{key}", value)
            return
        code = Bytecode(fn.__code__)
        self._hash(name, CODE, code.instructions)
        self._hash(f"a number in {name}", OBJECT, code.numbers)
        for string in code.strings:
            self._file(f"{os.path.basename(string)!r} in {name}", string)
        keys = [key for key in code.globals if key in fn.__globals__ and not key.startswith("__")]
        used = {key: fn.__globals__[key] for key in keys} | closure | vars(fn)
        if defaults := dict(enumerate(fn.__defaults__ or ())) | (fn.__kwdefaults__ or {}):
            used["defaults"] = defaults
        for key, value in used.items():
            if isinstance(value, types.ModuleType):
                self._module(f"{name}.{key}", value, code.attributes)
            else:
                self.visit(f"{name}.{key}", value)

    def _module(self, name: str, module: types.ModuleType, attributes: Sequence[str]) -> None:
        """Follow the attributes that some code names, or all of them if it names none."""
        if not origins.is_users(module):
            return self._hash(name, CODE, module.__name__)
        file = getattr(module, "__file__", None) or ".py"
        if not file.endswith((".py", ".pyc")):  # a compiled extension
            self._file(name, file)
            return None
        own = {key: value for key, value in vars(module).items() if not key.startswith("__")}
        for key in [key for key in attributes if key in own] or sorted(own):
            if not isinstance(own[key], types.ModuleType):
                self.visit(f"{name}.{key}", own[key])
            elif (use := (id(own[key]), tuple(attributes))) not in self._seen:
                self._seen[use] = name, own[key]
                self._module(f"{name}.{key}", own[key], attributes)

    def _class(self, name: str, kind: type) -> None:
        members: dict[str, object] = {}
        for owner in filter(origins.is_users, kind.__mro__):
            for key, value in vars(owner).items():
                if not _is_generated(owner, key, value):
                    while key in members:  # an overridden method may still be called
                        key = f"super.{key}"
                    members[key] = value
        bases = [base.__qualname__ for base in kind.__mro__ if not origins.is_users(base)]
        self._hash(name, CODE, (sorted(members), bases[:1]))
        for key in sorted(members):
            self.visit(f"{name}.{key}", members[key])


def _is_generated(owner: type, key: str, value: object) -> bool:
    """Whether Python wrote this member of a class, or an instance's own value replaces it."""
    if dataclasses.is_dataclass(owner):
        if key in (field.name for field in dataclasses.fields(owner)):
            return True
        if key in _GENERATED and isinstance(value, types.FunctionType):
            return inspect.unwrap(value).__code__.co_filename == "<string>"
    if key.startswith("__"):
        return not isinstance(value, types.FunctionType) or key.startswith("__annotate")
    return key == "_abc_impl" or type(value).__name__ in ("member_descriptor", "_tuplegetter")


def _is_list_of_numbers(value: Any) -> bool:
    return type(value) in (list, tuple) and all(
        type(v) in (int, complex) or (isinstance(v, float) and math.isfinite(v)) for v in value
    )


def _is_plain_array(value: object) -> bool:
    is_numpy = isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject
    return is_numpy or isinstance(value, jax.Array)


def _cells(column: Any) -> np.ndarray:
    """A pandas column or index as an array that is quick to read."""
    if column.dtype == object:
        return column.to_numpy()
    return sys.modules["pandas"].util.hash_pandas_object(column, index=False).to_numpy()


def _file_digest(path: str | bytes) -> str | None:
    """A hash of the file, if the text names an ordinary one that can be read."""
    with suppress(OSError, ValueError):
        status = os.stat(path)
        when = status.st_size, status.st_mtime_ns
        if stat.S_ISREG(status.st_mode) and status.st_size > _MOST_FILE_BYTES:
            return str(when)
        if stat.S_ISREG(status.st_mode) and status.st_size:
            return _content_digest(os.path.abspath(path), *when, status.st_ctime_ns, status.st_ino)
    return None


@functools.lru_cache(maxsize=256)
def _content_digest(path: str | bytes, *version: int) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
