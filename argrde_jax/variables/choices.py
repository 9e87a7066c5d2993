"""The options of a `Choice`: their labels, and the way from an option or label to its position."""

import collections
import math
import re
import reprlib
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax import limits
from argrde_jax.errors import InputError, TooCoarseError
from argrde_jax.labels import folded, is_blank

Label = str | int | float | bool

_BLANKS = ("", "none", "nan", "na", "n/a", "#n/a", "<na>", "null")  # what pandas reads as missing
_PLAIN = (str, bytes, bool, int, float, type(None))


def _is_array(value: object) -> bool:
    return isinstance(value, np.ndarray | np.generic | Array) and value.dtype.kind in "biuf"


def _item(value: Any) -> Any:
    """A scalar of NumPy or JAX as one of Python."""
    is_scalar = isinstance(value, np.ndarray | np.generic | Array) and not value.ndim
    return value.item() if is_scalar else value


def _key(value: Any) -> object:
    """Something hashable that is equal for equal options. True is not 1, though 1.0 is."""
    value = _item(value)
    if isinstance(value, _PLAIN):
        return isinstance(value, bool), value if value == value else "not a number", value != value
    if _is_array(value):
        return value.shape, np.asarray(value, float).tobytes()
    if isinstance(value, list | tuple):
        return "sequence", tuple(map(_key, value))
    if isinstance(value, Mapping):
        return "mapping", frozenset((name, _key(part)) for name, part in value.items())
    try:
        hash(value)
    except TypeError:
        return "object", id(value)
    return "value", value


def _label(option: Any) -> Label:
    option = _item(option)
    if type(option) in (str, bool, int) or (type(option) is float and math.isfinite(option)):
        return option
    text = str(option.tolist()) if _is_array(option) else getattr(option, "__name__", str(option))
    return " ".join(re.sub(" at 0x[0-9a-fA-F]+", "", text).split())


def _number(value: object) -> float:
    if getattr(value, "ndim", 0):  # an older NumPy makes a float of an array of one
        return math.nan
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return math.nan


class Options:
    """Checked options.

    Attributes:
        values: The options themselves.
        labels: What frames and files show; no two are written alike.
        table: The options as one array, if all are numbers or arrays of one shape.
    """

    def __init__(self, given: Any) -> None:
        if isinstance(given, str | bytes | set | frozenset) or not np.iterable(given):
            raise InputError(f"its options must be a list, not {reprlib.repr(given)}")
        limits.require_within(limits.OPTIONS, limits.length(given), "options")
        self.values = tuple(given.values() if isinstance(given, Mapping) else given)
        if not self.values:
            raise InputError("it has no options; give at least one")
        labels = list(map(_label, given if isinstance(given, Mapping) else self.values))
        self._places: dict[object, int] = {}
        for place, value in enumerate(self.values):
            if self._places.setdefault(_key(value), place) != place:
                raise InputError(f"the option {labels[place]!r} is repeated; give each one once")
        uses = collections.Counter(map(str, labels))
        self.labels = tuple(
            f"{label} #{place + 1}" if uses[str(label)] > 1 else label
            for place, label in enumerate(labels)
        )
        self._texts = list(map(str, self.labels))
        self.are_numeric = all(_is_array(v) or isinstance(v, int | float) for v in self.values)
        is_table = self.are_numeric and len(set(map(np.shape, self.values))) == 1
        self.table = np.array(self.values) if is_table else None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Options) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self.labels)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_places": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An option that has no hash is known by its address, which a copy does not keep."""
        places = {_key(value): place for place, value in enumerate(state["values"])}
        vars(self).update(state, _places=places)

    def _identity(self) -> tuple[object, ...]:
        return self.labels, tuple(self._places), getattr(self.table, "dtype", None)

    def check_for_jax(self) -> None:
        if self.are_numeric and self.table is None:
            raise InputError("its options differ in shape, which JAX cannot trace; use host=True")
        if self.table is None:
            return
        dtype = jax.dtypes.canonicalize_dtype(self.table.dtype)
        with np.errstate(over="ignore"):
            is_held = dtype.kind != "O" and np.allclose(
                held := self.table.astype(dtype), self.table, 1e-6, 0, equal_nan=True
            )
        if not is_held or len(np.unique(held, axis=0)) < len(held):
            raise TooCoarseError(f"{dtype} cannot hold its options apart")

    def would_mistake(self, other: object) -> bool:
        """Whether to compare with `other` what a JAX function gets is to take it for the option."""
        if self.table is not None or isinstance(other, jax.core.Tracer):
            return False
        place = self._places.get(_key(other))
        return place is not None and not (isinstance(other, int) and place == other)

    def at(self, places: Any, python_types: bool) -> Any:
        """What a function gets for these positions."""
        if python_types and not places.ndim:
            return self.values[places]
        if self.table is not None:
            table = self.table if isinstance(places, np.ndarray) else jnp.asarray(self.table)
            return table[places]
        if python_types:
            return np.fromiter(self.values, object, len(self.values))[places]
        return places

    def traced_places(self, values: Array) -> Array:
        """The inverse of `at` under JAX, with -1 for what is no option."""
        if self.table is None:
            return values
        table, own = jnp.asarray(self.table), tuple(range(1 - self.table.ndim, 0))
        given = jnp.expand_dims(values, -self.table.ndim)
        is_same = (given == jnp.expand_dims(table, range(given.ndim - table.ndim))).all(own)
        return jnp.where(is_same.any(-1), is_same.argmax(-1), -1)

    def _candidates(self, cell: Any) -> list[int]:
        """The options that a cell may stand for, by the most exact way of reading it."""
        if _is_array(cell) or isinstance(cell, list):
            table = self.table
            if table is not None and np.shape(cell) == table.shape[1:]:
                is_same = np.isclose(table, np.asarray(cell)[None], 1e-6, 0)
                return np.flatnonzero(is_same.reshape(len(table), -1).all(1)).tolist()
            return []
        if is_blank(cell):
            return [k for k, text in enumerate(self._texts) if folded(text) in _BLANKS]
        text = str(cell)
        for spelling in (str, lambda t: t.removeprefix("'"), folded):
            found = [k for k, own in enumerate(self._texts) if spelling(own) == spelling(text)]
            if found:
                return found
        numbers = np.array(list(map(_number, self.labels)))
        exact, near = (np.isclose(numbers, _number(cell), slack, 0) for slack in (0, 1e-6))
        return np.flatnonzero(exact if exact.any() else near).tolist()

    def place(self, cell: Any) -> int | None:
        """The position of an option or a label, or None."""
        cell = _item(cell)
        if isinstance(cell, str) and cell in self._texts:
            return self._texts.index(cell)
        if (place := self._places.get(_key(cell))) is not None:
            return place
        found = self._candidates(cell)
        if not found and isinstance(cell, float) and self.table is not None:
            found = self._candidates(np.array(cell))  # an option, rounded to float32
        return found[0] if len(found) == 1 else None

    def places(self, what: str, value: Any, python_types: bool) -> np.ndarray:
        """The positions of any array or nested list of options or labels, with NaN for a blank.

        Where a JAX function gets positions, an array of integers holds them too, and so does any
        whole number that is no label.
        """
        takes_positions = not python_types and self.table is None
        if takes_positions and _is_array(value) and value.dtype.kind in "iu":
            return np.asarray(value, float)
        if (place := self.place(value)) is not None:
            return np.array(place, float)
        if is_blank(value):
            return np.array(np.nan)
        if not isinstance(value, str | bytes | Mapping) and np.iterable(value):
            parts = [self.places(what, part, python_types) for part in value]
            if len({part.shape for part in parts}) <= 1:
                return np.array(parts)
        elif takes_positions and not isinstance(value, str) and _number(value) % 1 == 0:
            return np.array(value, float)
        raise InputError(
            f"{what} is {reprlib.repr(_item(value))}, which is none of its options "
            f"{reprlib.repr(list(self.labels))}"
        )
