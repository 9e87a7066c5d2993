"""The runs, the reference front or the starting points in a file."""

import os
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.labels import matches
from argrde_jax.problems.natural import BINARY, CHOICE, Type
from argrde_jax.problems.objectives import default_names
from argrde_jax.tables.columns import chosen, has_own_names, listed_in, objectives, variables
from argrde_jax.tables.feasibility import unfinished, violations
from argrde_jax.tables.labelled import labelled_points
from argrde_jax.tables.reading import is_array_file, read_sheet
from argrde_jax.tables.roles import MAXIMIZE, role_of
from argrde_jax.tables.runs import failed_rows, run_labels
from argrde_jax.tables.sheet import Column, Sheet
from argrde_jax.tables.text import read_text


class PointSet(NamedTuple):
    """One run's objectives (n, M) in the file's own signs, and violations (n,): 0 if feasible."""

    f: np.ndarray
    violation: np.ndarray


def _points(sheet: Sheet, columns: Sequence[Column]) -> PointSet:
    f = sheet.numbers(columns, may_be_missing=True)
    f[unfinished(sheet)] = np.nan
    return PointSet(f, violations(sheet, columns, np.isfinite(f).all(1)))


def _read_objectives(
    path: str | os.PathLike[str], columns: str | None, names: Sequence[str] | None
) -> tuple[Sheet, list[Column]]:
    entries = listed_in(columns)
    sheet = read_sheet(path, len(names) if names else None, entries or names or ())
    if columns is not None:
        return sheet, chosen(sheet, entries)
    return sheet, objectives(sheet, names, "; choose them with --columns", strict=False)


def read_runs(
    path: str | os.PathLike[str], columns: str | None, names: Sequence[str] | None
) -> dict[str, PointSet]:
    """The runs in one file, by label, with all their rows. A failed one has NaN objectives."""
    sheet, found = _read_objectives(path, columns, names)
    f, violation = _points(sheet, found)
    failed = failed_rows(sheet, found)
    labels = run_labels(sheet, found, sorted(set(sheet.breaks) - set(failed)))
    if gaps := [at.row for at in failed]:
        f, violation = np.insert(f, gaps, np.nan, 0), np.insert(violation, gaps, 0)
        for row in reversed(gaps):
            labels.insert(row, labels[row - 1])
    rows: dict[str, list[int]] = {}
    for row, label in enumerate(labels):
        rows.setdefault(f"{path} {label}" if label else str(path), []).append(row)
    runs = {label: PointSet(f[at], violation[at]) for label, at in rows.items()}
    return runs or {str(path): PointSet(f, violation)}


def objective_columns(
    path: str | os.PathLike[str], columns: str | None, names: Sequence[str] | None
) -> list[str] | None:
    """The names of the columns that `read_runs` takes, if they say more than f1, f2, ... do."""
    with warnings.catch_warnings(action="ignore"):  # `read_runs` gives them
        found = _read_objectives(path, columns, names)[1]
    return [column.name for column in found] if has_own_names(found) else None


def maximized_in(
    path: str | os.PathLike[str], columns: str | None, names: Sequence[str] | None
) -> list[bool] | None:
    """A flag for each column that `read_runs` takes, if the file marks any as maximised."""
    with warnings.catch_warnings(action="ignore"):  # `read_runs` gives them
        if is_array_file(path) or MAXIMIZE not in read_text(path).casefold():
            return None
        sheet, found = _read_objectives(path, columns, names)
    marked = matches(sheet.maximized, [column.name for column in found])
    return list(map(bool, marked)) if sheet.maximized else None


def read_front(path: str | os.PathLike[str], names: Sequence[str] | None, width: int) -> np.ndarray:
    """A reference front of `width` objectives: every feasible and finite row."""
    sheet = read_sheet(path, width, names or ())
    found = objectives(sheet, names or default_names(width), "", strict=True)
    f, violation = _points(sheet, found)
    is_kept = (violation == 0) & np.isfinite(f).all(1)
    if not is_kept.any():
        raise InputError(f"{path} holds no feasible and finite point to serve as a reference front")
    if not is_kept.all():
        warnings.warn(
            f"{(~is_kept).sum()} infeasible or failed row(s) of {path} were left out", stacklevel=2
        )
    marks = [c for c in sheet.columns if c not in found and role_of(c.name) in ("run", "seed")]
    if sheet.breaks or any(len(set(column.cells)) > 1 for column in marks):
        warnings.warn(f"the sets in {path} were joined into one reference front", stacklevel=2)
    return f[is_kept]


def read_points(
    path: str | os.PathLike[str], names: Sequence[str], types: Sequence[Type] = ()
) -> np.ndarray:
    """Starting points, with a column for each of the named variables, which may have `types`."""
    if any(type.kind in (BINARY, CHOICE) for type in types) and not is_array_file(path):
        return labelled_points(path, read_text(path), names, types)
    sheet = read_sheet(path, len(names), names)
    return sheet.numbers(variables(sheet, names), may_be_missing=False)
