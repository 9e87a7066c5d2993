"""Listing what Python code depends on: its own bytecode, and every value that it can reach.

The user's functions, classes and modules are followed as they are loaded. An installed library is
known by its name and version. Comments, docstrings, local names and places on disk do not count.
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
import sys
import threading
import types
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from argrde_jax import origins
from argrde_jax._xla.tracing import array_digest

# The kinds of entry. DATA is what the user has declared as such, and LIBRARY an installed version.
# A SWITCH is a flag or a text, and an OBJECT is all of an instance of a library's class.
CODE, DATA, LIBRARY = "code", "data", "library"
NUMBER, SWITCH, OBJECT, FILE = "number", "switch", "object", "file"

_MOST_NAMED = 64  # items of a container that get an entry each
_MOST_VISITS = 200_000
_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_MEANINGLESS = (io.IOBase, logging.Logger, type(threading.Lock()), type(threading.RLock()))
_GENERATED = ("__init__", "__repr__", "__eq__", "__hash__", "__setattr__", "__delattr__")


class Entry(NamedTuple):
    kind: str
    mark: str  # a number as it is written, or else "#" and a hash: text may be a secret


@dataclasses.dataclass
class Inventory:
    """Entries by the way to them, such as `fn.helper.SCALE`, and the ways that led to none."""

    entries: dict[str, Entry] = dataclasses.field(default_factory=dict)
    unread: list[str] = dataclasses.field(default_factory=list)


def take(code: Mapping[str, object], data: Mapping[str, object] | None = None) -> Inventory:
    """The inventory of some named objects. What `data` holds is of the kind DATA."""
    walk = _Walk()
    for roots, kind in ((data or {}, DATA), (code, None)):
        for name, value in roots.items():
            walk.visit(name, value, kind)
    return walk.found


def _hash(value: object) -> str:
    return "#" + hashlib.sha256(repr(value).encode(errors="replace")).hexdigest()[:12]


def _is_number(value: object) -> bool:
    return type(value) in (int, complex) or (isinstance(value, float) and math.isfinite(value))


def _is_pandas(value: object, *names: str) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(getattr(pandas, n) for n in names))


def _cells(column: Any) -> np.ndarray:
    """A pandas column or index as an array that is quick to read."""
    if column.dtype == object:
        return column.to_numpy()
    return sys.modules["pandas"].util.hash_pandas_object(column, index=False).to_numpy()


@dataclasses.dataclass
class _Walk:
    found: Inventory = dataclasses.field(default_factory=Inventory)
    # Each object is held, so that its id cannot go to another.
    seen: dict[object, tuple[str, object]] = dataclasses.field(default_factory=dict)

    def note(self, name: str, kind: str, value: object) -> None:
        self.found.entries[name] = Entry(kind, _hash(value))

    def visit(self, name: str, value: Any, kind: str | None = None) -> None:
        try:
            if not self.leaf(name, value, kind) and self.is_new(name, value):
                self.branch(name, value, kind)
        except Exception:  # a foreign object can refuse to be read in any way
            self.found.unread.append(name)

    def is_new(self, name: str, value: object) -> bool:
        if id(value) in self.seen:
            self.note(name, CODE, self.seen[id(value)][0])
            return False
        if len(self.seen) > _MOST_VISITS:
            raise MemoryError
        self.seen[id(value)] = name, value
        return True

    def leaf(self, name: str, value: Any, kind: str | None) -> bool:
        """Note a value that holds no other objects, if it is one."""
        value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
        if isinstance(value, os.PathLike) or type(value) is str:
            if not self.file(name, os.fspath(value)):
                self.note(name, (kind if type(value) is str else None) or SWITCH, os.fspath(value))
        elif type(value) in _PLAIN:
            mark = repr(value) if len(repr(value)) < 30 and type(value) is not bytes else None
            kind = kind or (NUMBER if _is_number(value) else SWITCH)
            self.found.entries[name] = Entry(kind, mark or _hash(value))
        elif isinstance(value, np.ma.MaskedArray):
            self.members(name, {"data": value.data, "mask": np.ma.getmaskarray(value)}, kind)
        elif isinstance(value, jax.Array) or (
            isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject
        ):
            self.note(name, kind or NUMBER, array_digest(value))  # type: ignore[arg-type]
        elif type(value) in (list, tuple) and all(map(_is_number, value)):
            self.note(name, kind or NUMBER, value)
        else:
            return isinstance(value, _MEANINGLESS)
        return True

    def file(self, name: str, path: str | bytes) -> bool:
        """Note the content of the file at this path, if there is one."""
        if content := origins.file_digest(path):
            self.note(name, FILE, content)
        return content is not None

    def branch(self, name: str, value: Any, kind: str | None) -> None:
        if isinstance(value, types.FunctionType):
            self.function(name, value)
        elif isinstance(value, types.ModuleType):
            self.module(name, value, ())
        elif isinstance(value, type):
            self.class_(name, value)
        elif isinstance(value, types.MethodType):
            self.visit(name, value.__func__)
            self.visit(f"{name}.self", value.__self__)
        elif isinstance(value, functools.partial):
            self.visit(name, value.func)
            self.members(f"{name}.bound", dict(enumerate(value.args)) | value.keywords, None)
        elif isinstance(value, property):
            self.visit(name, value.fget)
        elif isinstance(value, classmethod):
            self.visit(name, value.__func__)
        elif isinstance(value, functools.cached_property):
            self.visit(name, value.func)
        elif origins.is_users(type(value)) or origins.is_ours(type(value)):
            self.instance(name, value, kind)
        elif callable(value) and hasattr(value, "__wrapped__"):  # jit, a cache, a static method
            self.visit(name, value.__wrapped__)
        elif not self.container(name, value, kind):
            self.folded(name, OBJECT, [value.__reduce_ex__(4)])

    def container(self, name: str, value: Any, kind: str | None) -> bool:
        if _is_pandas(value, "DataFrame"):
            columns = {(str(k), j): v for j, (k, v) in enumerate(value.items())}
            named = {k if value.columns.is_unique else (k, j): v for (k, j), v in columns.items()}
            self.members(name, named, kind)
        elif _is_pandas(value, "Series"):
            self.folded(name, kind or NUMBER, map(_cells, (value, value.index)))
        elif isinstance(value, np.ndarray):
            self.folded(name, kind or NUMBER, [value.shape, *value.ravel().tolist()])
        elif isinstance(value, types.SimpleNamespace):
            self.members(name, vars(value), kind)
        elif isinstance(value, dict | types.MappingProxyType):
            self.members(name, value, kind)
        elif isinstance(value, list | tuple | collections.deque):
            self.members(name, dict(enumerate(value)), kind)
        elif isinstance(value, set | frozenset):
            self.folded(name, kind or SWITCH, sorted(value, key=repr))
        else:
            return False
        return True

    def members(self, name: str, items: Mapping[Any, object], kind: str | None) -> None:
        if len(items) > _MOST_NAMED or not all(type(key) in (str, int) for key in items):
            return self.folded(name, kind or NUMBER, [p for item in items.items() for p in item])
        self.note(name, kind or SWITCH, sorted(map(repr, items)))
        for key in sorted(items, key=repr):
            self.visit(f"{name}.{key}" if type(key) is str else f"{name}[{key}]", items[key], kind)

    def folded(self, name: str, kind: str, values: Iterable[object]) -> None:
        """One entry for all of them."""
        inner, plain = _Walk(seen=self.seen), []
        for place, value in enumerate(values):
            if type(value) in _PLAIN:
                plain.append((place, value))
            else:
                inner.visit(str(place), value)
        marks = [(key, e.mark) for key, e in inner.found.entries.items() if e.kind != LIBRARY]
        self.note(name, kind, (plain, marks))
        self.found.unread += [name] * bool(inner.found.unread)

    def instance(self, name: str, value: Any, kind: str | None) -> None:
        self.visit(f"{name}.class", type(value))
        state: Any = object.__getstate__(value)  # its dict, or that and its slots
        parts = state if isinstance(state, tuple) else (state,)
        self.members(name, {k: v for part in parts for k, v in (part or {}).items()}, kind)
        if not self.container(f"{name}.items", value, kind) and type(value).__itemsize__:
            self.note(f"{name}.value", kind or SWITCH, value)  # it extends int or the like

    def library(self, module: str) -> None:
        if version := origins.version(module):
            self.note(f"the library {module}", LIBRARY, version)

    def function(self, name: str, fn: types.FunctionType) -> None:
        code, cells = fn.__code__, {}
        for variable, cell in zip(code.co_freevars, fn.__closure__ or (), strict=True):
            if cell != types.CellType():  # an empty one has no contents
                cells[variable] = cell.cell_contents
        if not origins.is_users(code):
            self.note(name, CODE, code.co_qualname)
            self.library(fn.__globals__.get("__name__", ""))
            for variable, value in cells.items():
                self.visit(f"{name}.{variable}", value)
            return
        text = origins.read_code(code)
        self.note(name, CODE, text.steps)
        self.note(f"a number in {name}", NUMBER, text.numbers)
        for string in text.strings:
            self.file(f"{os.path.basename(string)!r} in {name}", string)
        defaults = dict(enumerate(fn.__defaults__ or ())) | (fn.__kwdefaults__ or {})
        names = [n for n in text.globals if n in fn.__globals__ and not n.startswith("__")]
        used = {n: fn.__globals__[n] for n in names} | cells | vars(fn)
        used |= {"defaults": defaults} if defaults else {}
        for module in text.imports:
            if origins.is_installed(module):
                self.library(module)
            else:  # what it holds is unknown until it has run
                self.found.unread.append(f"{name}.{module}")
        for variable, value in used.items():
            if isinstance(value, types.ModuleType):
                self.module(f"{name}.{variable}", value, text.attributes)
            else:
                self.visit(f"{name}.{variable}", value)

    def module(self, name: str, module: types.ModuleType, attributes: Iterable[str]) -> None:
        """The attributes that some code names, or all of them if it names none."""
        if not origins.is_users(module):
            self.note(name, CODE, module.__name__)
            return self.library(module.__name__)
        file = getattr(module, "__file__", None) or ".py"
        if not file.endswith((".py", ".pyc")):
            self.file(name, file)
            return None
        own = {k: v for k, v in vars(module).items() if not k.startswith("__")}
        named = [k for k in attributes if k in own]
        for key in named or sorted(own):
            if not isinstance(own[key], types.ModuleType):
                self.visit(f"{name}.{key}", own[key])
            elif (way := (id(own[key]), tuple(attributes))) not in self.seen:
                self.seen[way] = name, own[key]
                self.module(f"{name}.{key}", own[key], attributes)

    def class_(self, name: str, kind: type) -> None:
        members: dict[str, object] = {}
        for owner in filter(origins.is_users, kind.__mro__):
            for key, value in vars(owner).items():
                if not _is_bookkeeping(owner, key, value):
                    while key in members:  # an overridden method may still be called
                        key = f"super.{key}"
                    members[key] = value
        bases = [base for base in kind.__mro__ if not origins.is_users(base)]
        self.note(name, CODE, (sorted(members), [base.__qualname__ for base in bases[:1]]))
        for base in bases:
            self.library(base.__module__)
        for key in sorted(members):
            self.visit(f"{name}.{key}", members[key])


def _is_bookkeeping(owner: type, key: str, value: object) -> bool:
    """Whether Python wrote this member of a class, or an instance's own value replaces it."""
    if dataclasses.is_dataclass(owner):
        if key in (field.name for field in dataclasses.fields(owner)):
            return True
        if key in _GENERATED and isinstance(value, types.FunctionType):
            return inspect.unwrap(value).__code__.co_filename == "<string>"
    if key.startswith("__"):
        return not isinstance(value, types.FunctionType) or key.startswith("__annotate")
    return key == "_abc_impl" or type(value).__name__ in ("member_descriptor", "_tuplegetter")
