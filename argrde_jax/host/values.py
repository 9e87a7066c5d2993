"""What a problem's functions may return, and reading that into arrays."""

import reprlib
from collections.abc import Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.labels import Labels, fields_of, has_labels, matches, only_count, places, texts

Table = TypeVar("Table")  # an array of NumPy or of JAX

_REALS = frozenset({float, np.float64, int})


class Evaluation(NamedTuple):
    """All that one call of a problem's function has found out about a point.

    Args:
        objectives: As the function would return them alone.
        constraints: Values that are all <= 0 where the point is feasible.
        equalities: Values that are all within the problem's `tolerance` of 0 there.
        extra: Numbers, small arrays, and from a host function text, by name. They play no part in
            the search, and become columns of the result's frame.

    >>> def simulate(x):
    ...     stress = 3 / x[0]
    ...     return ar.Evaluation((x[0], -x[1]), constraints=stress - 2, extra={"stress": stress})
    >>> float(ar.Problem(simulate, [1, 1], 2, host=True).violation([1, 1]))
    1.0
    """

    objectives: Any
    constraints: Any = None
    equalities: Any = None
    extra: Mapping[str, Any] | None = None


class Parts(NamedTuple, Generic[Table]):
    """The values of a point or of a batch, with None for those that a problem does not have."""

    f: Table
    g: Table | None = None
    h: Table | None = None
    extra: dict[str, Table] | None = None  # each has one value per point


def _holds_booleans(value: Any) -> bool:
    if type(value) in _REALS:
        return False
    if isinstance(value, list | tuple):
        return not _REALS.issuperset(map(type, value)) and any(map(_holds_booleans, value))
    dtype = getattr(value, "dtype", None)
    if dtype is None and not hasattr(value, "columns"):
        return isinstance(value, bool)
    if getattr(dtype, "kind", "O") == "O" and not hasattr(type(value), "aval"):  # no key of JAX
        entries = np.asarray(value, object).flat  # each keeps its own type
        return any(isinstance(v, bool) or getattr(v, "dtype", None) == np.bool_ for v in entries)
    return getattr(dtype, "kind", None) == "b" and 0 not in value.shape


def refuse_booleans(kind: str, value: object) -> None:
    """Refuse "constraint" or "equality" values with a boolean, as True would count as violated."""
    if _holds_booleans(value):
        cure = "a - b for a == b" if kind == "equality" else "a - b for a <= b"
        raise InputError(
            f"the {kind} values hold booleans, but must be numbers that say how far a point is "
            f"from feasible: return {cure}, or where(is_feasible, 0.0, 1.0) for a yes or no"
        )


def _plain_row(value: object) -> np.ndarray | None:
    """One point's values in their commonest form, read at a tenth of the general cost."""
    try:
        row = np.array(value)
    except (TypeError, ValueError):
        return None
    return row if row.dtype == np.float64 and row.ndim == 1 and len(row) else None


def _labelled_entries(value: Any, is_batch: bool) -> list[tuple[str, Any]] | None:
    """Each objective's label and values, if they have labels."""
    if type(value) in (tuple, list):
        if not (is_batch and value and all(map(has_labels, value))):
            return None
        if all(hasattr(part, "name") and hasattr(part, "index") for part in value):
            return [(str(series.name), series) for series in value]
        points = [dict(_labelled_entries(point, False) or ()) for point in value]
        if not points[0] or any(point.keys() != points[0].keys() for point in points):
            return None
        return [(label, [point[label] for point in points]) for label in points[0]]
    if not has_labels(value):
        return None
    if isinstance(value, np.ndarray | np.generic):
        value = fields_of(value)
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    elif hasattr(value, "columns"):
        rows = texts(getattr(value, "index", ()))
        if set(rows) == set(texts(range(len(rows)))) and not only_count(rows):
            raise InputError("the objectives' frame has its rows shuffled; call sort_index() on it")
        return list(zip(texts(value.columns), np.asarray(value).T, strict=True))
    elif is_batch and not isinstance(value, Mapping):  # a series, with one objective of all points
        return None
    return [(str(label), entry) for label, entry in value.items()]


def _default_names(labels: Sequence[str]) -> Labels | None:
    names = tuple(f"f{m + 1}" for m in range(len(labels)))
    return names if all(matches(labels, names)) else None


def own_labels(answer: Any, is_batch: bool) -> Labels | None:
    """The labels of the objectives in an answer, if they alone tell the order of those."""
    value = answer.objectives if isinstance(answer, Evaluation) else answer
    if isinstance(value, tuple | list) and not (value and isinstance(value[0], Mapping)):
        return None  # a named tuple too, whose order is fixed
    labels = tuple(label for label, _ in _labelled_entries(value, is_batch) or ())
    return None if only_count(labels) or _default_names(labels) else labels


def in_order(value: Any, names: Labels | None, is_batch: bool) -> Any:
    """Labelled objectives as a list, in the order of their names."""
    if not (entries := _labelled_entries(value, is_batch)):
        return value
    labels = [label for label, _ in entries]
    wanted = names or _default_names(labels) or labels
    are_series = type(value) in (tuple, list) and not isinstance(value[0], Mapping | tuple)
    if are_series and sorted(labels) != sorted(wanted):  # one can inherit its name from any other
        return value
    order = places("the function's answer", labels, wanted, "return a plain tuple in that order")
    return [entries[place][1] for place in order]


class Reader(NamedTuple):
    """Reads what the functions give for one point, or for a batch of shape `lead`."""

    xp: Any  # NumPy for a host function, or else `jax.numpy`
    lead: tuple[int, ...]
    dtype: Any
    names: Labels | None = None  # of the objectives

    def parts(self, answer: object) -> Parts:
        """From what the objective function returned."""
        if not isinstance(answer, Evaluation):
            return Parts(self.rows("objective", answer))
        f, g, h, extra = answer
        return Parts(
            self.rows("objective", f),
            None if g is None else self.rows("constraint", g),
            None if h is None else self.rows("equality", h),
            None if extra is None else self._columns(extra),
        )

    def after(self, g: Any, h: Any, parts: Parts) -> Parts:
        """`parts`, with the values of separate constraint functions ahead of its own."""

        def both(first: Any, own: Any) -> Any:
            if first is None or own is None:
                return own if first is None else first
            return self.xp.concatenate([first, own], -1)

        return Parts(parts.f, both(g, parts.g), both(h, parts.h), parts.extra)

    def rows(self, kind: str, value: Any) -> Any:
        xp, lead = self.xp, self.lead
        if kind != "objective":
            if isinstance(value, Evaluation):
                raise InputError(f"only fn can return an Evaluation, not the {kind} function")
            refuse_booleans(kind, value)
        elif lead or type(value) is not tuple:
            value = in_order(value, self.names, bool(lead))
        if xp is np and not lead and (row := _plain_row(value)) is not None:
            return row
        wanted = (
            f"shape ({lead[0]}, M) for {lead[0]} points" if lead else "shape (M,) for one point"
        )
        try:
            if isinstance(value, list | tuple):
                columns = [xp.asarray(v).reshape(lead) for v in value]
                is_empty = not columns and kind != "objective"
                value = xp.zeros((*lead, 0)) if is_empty else xp.stack(columns, -1)
            if value is None or xp.iscomplexobj(value):
                raise TypeError(f"got {'None' if value is None else 'complex numbers'}")
            # A host function may write its next values into the same array.
            value = (np.array if xp is np else xp.asarray)(value, self.dtype)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the {kind} function must return real numbers: an array of {wanted}, "
                f"or a tuple with one entry per {kind} ({str(error).splitlines()[0]})"
            ) from None
        if value.shape == lead:
            value = value[..., None]
        if value.shape[:-1] != lead or (kind == "objective" and not value.shape[-1]):
            raise InputError(f"the {kind} function returned shape {value.shape}; return {wanted}")
        return value

    def _columns(self, extra: object) -> dict[str, Any]:
        """A column for each extra value, and for each entry of one that is an array."""
        if not isinstance(extra, Mapping) or not all(isinstance(name, str) for name in extra):
            raise InputError(f"extra must be a dict of values by name, not {reprlib.repr(extra)}")
        columns, lead = {}, self.lead
        for name, given in extra.items():
            value = self._extra(name, given)
            value = self.xp.broadcast_to(value, lead) if not value.ndim else value
            if value.shape[: len(lead)] != lead:
                raise InputError(
                    f"the extra value {name!r} has shape {value.shape}; "
                    f"give it a row for each of the {lead[0]} points"
                )
            for index in np.ndindex(value.shape[len(lead) :]):
                suffix = f"[{','.join(map(str, index))}]" if index else ""
                columns[name + suffix] = value[(..., *index)]
        return columns

    def _extra(self, name: str, given: Any) -> Any:
        is_host = self.xp is np
        if is_host:
            given = np.nan if given is None else given
            given = str(given) if hasattr(given, "__fspath__") else given
        try:
            value = np.array(given) if is_host else self.xp.asarray(given)
            if value.dtype.kind == "O":
                is_text = all(isinstance(v, str) for v in value.flat)
                value = value.astype(str if is_text else float)
            if value.dtype.kind in "biufU":
                return value.astype(float) if is_host and value.dtype.kind != "U" else value
        except (TypeError, ValueError, AttributeError):
            pass
        raise InputError(
            f"the extra value {name!r} is {reprlib.repr(given)}; it must be a real number, "
            "an array of them, or from a host function text"
        )
