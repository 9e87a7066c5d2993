"""The runs or the reference front in a file."""

import csv
import dataclasses
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.files import FilePath
from argrde_jax.labels import default_names, matches
from argrde_jax.tables.columns import chosen, has_own_names, objectives
from argrde_jax.tables.feasibility import unfinished, violations
from argrde_jax.tables.reading import read_sheet
from argrde_jax.tables.roles import MAXIMIZE, role_of
from argrde_jax.tables.runs import runs_of
from argrde_jax.tables.sheet import Column, Sheet


class PointSet(NamedTuple):
    """One run's objectives (n, M) in the file's own signs, and violations (n,): 0 if feasible."""

    f: np.ndarray
    violation: np.ndarray


class Fronts(NamedTuple):
    runs: dict[str, PointSet]  # by label, with all their rows; a failed one has NaN objectives
    names: Sequence[str] | None  # of the objectives, if they say more than f1, f2, ... do
    maximized: Sequence[bool] | None  # if the file tells


def _without_marks(sheet: Sheet) -> tuple[Sheet, list[str]]:
    """The columns of ones that mark objectives as maximised hold no values. Also those names."""
    marks = {}
    for column in sheet.columns:
        prefix, name = column.name[: len(MAXIMIZE)], column.name[len(MAXIMIZE) :]
        is_mark = prefix.casefold() == MAXIMIZE and any(matches(sheet.names, [name]))
        if is_mark and (np.nan_to_num(column.values, nan=1) == 1).all():
            marks[column] = name
    columns, variables = (
        [c for c in cs if c not in marks] for cs in (sheet.columns, sheet.variables)
    )
    return dataclasses.replace(sheet, columns=columns, variables=variables), [*marks.values()]


def _points(sheet: Sheet, columns: Sequence[Column]) -> PointSet:
    f = sheet.numbers(columns)
    f[unfinished(sheet)] = np.nan
    return PointSet(f, violations(sheet, columns, f))


def _flags(marked: Sequence[str], columns: Sequence[Column]) -> list[bool] | None:
    return list(map(bool, matches(marked, [c.name for c in columns]))) if marked else None


def read_fronts(path: FilePath, columns: str | None, names: Sequence[str] | None) -> Fronts:
    """The runs in a file. Its objectives are the `columns` of `--columns`, or have these names."""
    entries = [entry.strip() for entry in next(csv.reader([columns or ""], skipinitialspace=True))]
    width = len(names) if names else None
    sheet, marked = _without_marks(read_sheet(path, width, entries or names or ()))
    if columns is None:
        found = objectives(sheet, names, "; choose them with --columns", strict=False)
    else:
        found = chosen(sheet, entries)
    f, violation = _points(sheet, found)
    runs = {
        f"{path} {label}" if label else str(path): PointSet(f[rows], violation[rows])
        for label, rows in runs_of(sheet, found).items()
    }
    own = [column.name for column in found] if has_own_names(found) else None
    return Fronts(runs, own, _flags(marked, found))


def read_front(
    path: FilePath, names: Sequence[str] | None, width: int
) -> tuple[np.ndarray, Sequence[bool] | None]:
    """A reference front, which is every feasible and finite row, and what the file maximises."""
    names = names or default_names(width)
    sheet, marked = _without_marks(read_sheet(path, len(names), names))
    found = objectives(sheet, names, "", strict=True)
    f, violation = _points(sheet, found)
    is_kept = (violation == 0) & np.isfinite(f).all(1)
    if not is_kept.any():
        raise InputError(f"{path} holds no feasible and finite point to serve as a reference front")
    if n_left := (~is_kept).sum():
        warnings.warn(f"{n_left} infeasible or failed row(s) of {path} were left out", stacklevel=2)
    labels = [c for c in sheet.columns if c not in found and role_of(c.name) in ("run", "seed")]
    if sheet.breaks or any(column.cells.nunique() > 1 for column in labels):
        warnings.warn(f"the sets in {path} were joined into one reference front", stacklevel=2)
    return f[is_kept], _flags(marked, found)
