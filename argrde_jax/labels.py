"""Matching the labels of frames, series, dicts and table headers to names."""

import difflib
import re
import reprlib
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from argrde_jax.errors import InputError

Labels = tuple[str, ...]
Axes = tuple[Labels | None, ...]  # the labels of each axis that has any

_UNIT = re.compile(r"\s*(\(.*\)|\[\D*\])$")


def folded(text: str) -> str:
    """Text without letter case, outer spaces, or a spreadsheet's leading apostrophe."""
    return unicodedata.normalize("NFKC", text).strip().removeprefix("'").casefold()


def is_blank(cell: object) -> bool:
    """Whether a cell of a table is empty, or is one of the ways that pandas marks such a cell."""
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or (not np.iterable(cell) and str(cell) in ("nan", "<NA>"))


def plain(label: str) -> str:
    """A label folded, and without spaces, underscores, or a unit in brackets."""
    label = folded(label)
    return re.sub(r"[\s_]", "", _UNIT.sub("", label)) or label


def matches(labels: Sequence[str], names: Sequence[str]) -> list[list[int]]:
    """For each name, the places of the labels that spell it most closely."""
    found: list[list[int]] = [[] for _ in names]
    spellings: tuple[Callable[[str], str], ...] = (str, folded, plain)
    for spelling in spellings:
        taken = {j for places in found for j in places}
        free: dict[str, list[int]] = {}
        for j, label in enumerate(labels):
            if j not in taken:
                free.setdefault(spelling(label), []).append(j)
        found = [
            places or free.pop(spelling(name), [])
            for places, name in zip(found, names, strict=True)
        ]
    return found


def closest(labels: Sequence[str], *choices: Sequence[str] | None) -> Sequence[str]:
    """The first of several ways to name the same things that leaves the fewest without a label."""
    return min(
        filter(None, choices), key=lambda names: matches(labels, names).count([]), default=()
    )


def listed(words: Sequence[str]) -> str:
    return ", ".join([*words[:8], "...", words[-1]] if len(words) > 10 else words)


def only_count(labels: Sequence[str]) -> bool:
    """Whether labels are rising whole numbers, as pandas gives them where there are none."""
    numbers = [int(label) for label in labels if label.isdecimal()]
    return len(numbers) == len(labels) and numbers == sorted(set(numbers))


def places(
    what: str, labels: Sequence[str], names: Sequence[str], cure: str, extra: bool = False
) -> list[int]:
    """Where each name is among the labels, of which there may be `extra` ones."""
    if tuple(labels) == tuple(names):
        return list(range(len(names)))
    found = matches(labels, names)
    if not all(found) and only_count(labels):
        return list(range(len(labels)))
    used = {j for at in found for j in at}
    spare = [label for j, label in enumerate(labels) if j not in used]
    for name, at in zip(names, found, strict=True):
        if len(at) > 1:
            raise InputError(f"{what} has the label {name!r} {len(at)} times; keep one of them")
        if not at:
            near = difflib.get_close_matches(name, spare, n=1)
            hint = f" (is it {near[0]!r}?)" if near else ""
            raise InputError(
                f"{what} has the labels {listed(labels)}, but not {name!r}{hint}; "
                f"label it {listed(names)}, or {cure}"
            )
    # x5 beside x1 to x4 belongs to another problem, and x0 to another way of counting.
    family = {re.sub(r"\d+$", "#", plain(name)) for name in names}
    for label in spare:
        if not extra or (len(family) == 1 and re.sub(r"\d+$", "#", plain(label)) in family):
            raise InputError(f"{what} has the label {label!r} besides {listed(names)}; remove it")
    return [at[0] for at in found]


class Labelled(NamedTuple):
    """An array, whose entries need not be numbers, with its labels."""

    values: np.ndarray
    axes: Axes

    def along(self, what: str, axis: int, names: Sequence[str], extra: bool = False) -> "Labelled":
        """With one axis in the order of `names`, if it has labels."""
        axes = list(self.axes)
        if (labels := axes[axis]) is None:
            return self
        order = places(what, labels, names, "give a plain array in that order", extra)
        axes[axis] = None
        return Labelled(self.values.take(order, axis), tuple(axes))


def _is_series(value: object) -> bool:
    return hasattr(value, "to_numpy") and not callable(getattr(value, "index", len))


def are_numbers(values: Iterable[object]) -> bool:
    """Whether they are all Python's own, which is quick to tell and spares a look at each."""
    return set(map(type, values)) <= {int, float}


def has_labels(value: object) -> bool:
    """Whether this is a frame, series, mapping, named tuple or record, or a list with one in it."""
    if isinstance(value, int | float):
        return False
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.names is not None
    if isinstance(value, list | tuple):
        return hasattr(value, "_fields") or (not are_numbers(value) and any(map(has_labels, value)))
    return isinstance(value, Mapping) or hasattr(value, "columns") or _is_series(value)


def texts(labels: Iterable[object]) -> Labels:
    return tuple(map(str, labels))


def numbers(what: str, value: object) -> np.ndarray:
    try:
        return np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must hold numbers, not {reprlib.repr(value)}") from None


def flags(what: str, values: Any) -> tuple[bool, ...]:
    if np.ndim(values) != 1 or not np.isin(values, (0, 1)).all():
        raise InputError(f"{what} takes True or False for each entry, not indices or other values")
    return tuple(np.asarray(values, bool).tolist())


def cells_of(value: object) -> np.ndarray:
    """An array in which the entries of a list keep their own types."""
    return np.asarray(value, object if isinstance(value, list | tuple) else None)


def fields_of(records: Any) -> dict[str, np.ndarray]:
    return {name: records[name] for name in records.dtype.names}


def _fields(what: str, labels: Iterable[object], fields: Iterable[Any]) -> Labelled:
    columns = [np.asarray(field, object) for field in fields]
    if len({column.shape for column in columns}) != 1:
        raise InputError(f"{what} must have equally many values under each of its labels")
    return Labelled(np.stack(columns, -1), (*[None] * columns[0].ndim, texts(labels)))


def _rows(what: str, value: Sequence[object]) -> Labelled:
    """A list's entries, each in the order of the first that has labels."""
    rows = [labelled(what, row) for row in value]
    if len({len(row.axes) for row in rows}) > 1:
        raise InputError(f"the entries of {what} must all have the same shape")
    axes = next(row.axes for row, given in zip(rows, value, strict=True) if has_labels(given))
    for axis, names in enumerate(axes):
        rows = rows if names is None else [row.along(what, axis, names) for row in rows]
    if len({row.values.shape for row in rows}) > 1:
        raise InputError(f"the entries of {what} must all have the same shape")
    return Labelled(np.stack([row.values for row in rows]), (None, *axes))


def labelled(what: str, value: Any) -> Labelled:
    """Any array-like value with its labels. pandas is known by its attributes, and not imported."""
    if isinstance(value, Labelled):
        return value
    if not has_labels(value):
        values = cells_of(value)
        return Labelled(values, (None,) * values.ndim)
    if isinstance(value, np.ndarray | np.generic):
        value = fields_of(value)
    if isinstance(value, Mapping):
        return _fields(what, value, value.values())
    if hasattr(value, "_fields"):
        return _fields(what, value._fields, value)
    if isinstance(value, list | tuple):
        return _rows(what, value)
    index = texts(value.index) if _is_series(value) else None
    columns = () if np.ndim(value) == 1 else (texts(value.columns),)
    return Labelled(np.asarray(value), (index, *columns))


def by_name(what: str, value: object, names: Sequence[str], extra: bool = False) -> np.ndarray:
    """An array whose last axis is in the order of `names`. A frame may have them as its index."""
    table = labelled(what, value)
    if len(table.axes) == 2 and table.axes[0] and table.axes[1]:
        in_rows, in_columns = (all(matches(labels or (), names)) for labels in table.axes)
        if in_rows and not in_columns and not only_count(table.axes[0]):
            table = Labelled(table.values.T, table.axes[::-1])
    return table.along(what, -1, names, extra).values if table.axes else table.values


def default_names(n_obj: int) -> Labels:
    """Those of objectives."""
    return tuple(f"f{m + 1}" for m in range(n_obj))


def objectives_in_order(what: str, value: Any, names: Sequence[str] | None) -> Any:
    """A point or points, as a plain array if they have labels and the objectives have names."""
    if names is None or not has_labels(value):
        return value
    table = labelled(what, value)
    is_unnamed = tuple(names) == default_names(len(names))
    if is_unnamed and not any(matches(table.axes[-1] or (), names)):  # only their order is left
        return table.values
    return by_name(what, table, names, extra=True)


def checked_names(kind: str, names: Iterable[object], n: int | None = None) -> Labels:
    """The argument `variable_names` or `objective_names`, from any ordered collection."""
    if isinstance(names, set | frozenset) or not np.iterable(names):
        raise InputError(f"{kind}_names must be a list of names in their order, not {names!r}")
    found = texts(names)
    n = len(found) if n is None else n
    if len(set(found)) != n or len(found) != n:
        raise InputError(f"{kind}_names must hold {n} different names, not {list(found)}")
    return found
