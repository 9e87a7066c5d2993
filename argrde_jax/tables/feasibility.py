"""Which rows of a sheet are infeasible, and which are evaluations that failed."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.tables.columns import exported
from argrde_jax.tables.lines import is_missing, number
from argrde_jax.tables.roles import role_of
from argrde_jax.tables.sheet import Column, Sheet

_YES = {"true", "t", "yes", "y", "wahr", "vrai", "ja"}
_NO = {"false", "f", "no", "n", "falsch", "faux", "nein"}
_UNFINISHED = re.compile(
    r"(trialstate\.)?(fail(ed|ure)?|error|crash(ed)?|pruned|running|waiting|abandoned|timeout)",
    re.I,
)
_KINDS = ("violation", "feasible", "infeasible", "constraints")
_RENAME = "if it is something else, rename the column"


def unfinished(sheet: Sheet) -> np.ndarray:
    """The rows whose state says that their numbers are no results."""
    found = np.zeros(len(sheet.lines), bool)
    for column in sheet.columns:
        if role_of(column.name) == "state" and column not in sheet.variables:
            found |= [bool(_UNFINISHED.fullmatch(cell)) for cell in column.cells]
    return found


def _answers(sheet: Sheet, column: Column, role: str) -> np.ndarray:
    """1 where a column of yes and no says that a row is infeasible."""
    found = np.full(len(column.cells), np.nan)
    for row, (cell, value) in enumerate(zip(column.cells, column.values, strict=True)):
        word = cell.casefold()
        if word in ("feasible", "infeasible"):
            found[row] = word == "infeasible"
        elif word in _YES | _NO or value in (0, 1):
            found[row] = (word in _YES or value == 1) != (role == "feasible")
        elif not is_missing(cell):
            raise sheet.refuse(row, column, f"not True or False; {_RENAME}")
    return found


def _amounts(sheet: Sheet, column: Column) -> np.ndarray:
    values = sheet.numbers([column], may_be_missing=True)[:, 0]
    if (values < 0).any() and not (values > 0).any():  # jMetal's are negative where violated
        reason = (
            f"which tools use both for feasible and for infeasible; write 0 or more, or, {_RENAME}"
        )
        raise sheet.refuse(int(np.argmax(values < 0)), column, reason)
    return np.where(column.is_number & np.isnan(values), np.inf, values.clip(0))


def _constraints(sheet: Sheet, column: Column) -> np.ndarray:
    """The total violation from Optuna's constraint values, several of which may share a cell."""
    found = np.zeros(len(column.cells))
    for row, cell in enumerate(column.cells):
        parts = re.findall(r"[^\s,()\[\]]+", re.sub(r"np\.\w+|array", "", cell))
        values = [column.values[row]] if column.is_number[row] else list(map(number, parts))
        if None in values and not is_missing(cell):
            raise sheet.refuse(row, column, f"not a list of numbers; {_RENAME}")
        found[row] = 0 if is_missing(cell) else np.clip(np.array(values, float), 0, None).sum()
    return np.where(np.isnan(found), np.inf, found)


def violations(sheet: Sheet, objectives: Sequence[Column], is_finite: np.ndarray) -> np.ndarray:
    """Each row's violation by the columns that tell it; 0 where it is feasible."""
    ours, total = exported(sheet), np.zeros(len(sheet.lines))
    variables = ours[: -len(objectives)] if ours[-len(objectives) :] == [*objectives] else []
    unused = [c for c in sheet.columns if c not in (*objectives, *sheet.variables) and any(c.cells)]
    telling = [c for c in unused if role_of(c.name) in _KINDS]
    if variables and sheet.columns[-1] in telling:
        telling = sheet.columns[-1:]
    for column in telling:
        role = role_of(column.name) or ""
        is_yes_or_no = role.endswith("feasible") or column.cells[0].casefold() in _YES | _NO
        if role == "constraints":
            values = _constraints(sheet, column)
        else:
            values = _answers(sheet, column, role) if is_yes_or_no else _amounts(sheet, column)
        if column in variables and (values > 0).all():
            raise InputError(
                f"{column.title} of {sheet.path} may be a variable, or make every row infeasible; "
                "rename it if it is a variable, and otherwise make it the last column"
            )
        if column in variables and (values > 0).any():
            warnings.warn(
                f"{column.title} of {sheet.path} was read as violations; {_RENAME}", stacklevel=4
            )
        for row in np.flatnonzero(np.isnan(values) & is_finite)[:1]:
            raise sheet.refuse(row, column, "so it is unknown if the point is feasible; fill it in")
        total = np.fmax(total, values)
    for column in [] if telling else unused:
        is_constraint = re.fullmatch(r"(g|cv|constr|constraint)_?\d+", column.name, re.I)
        if is_constraint and column not in variables and (column.values > 0).any():
            warnings.warn(
                f"{column.title} of {sheet.path} was not used; to leave out infeasible rows, add a "
                "column named violation",
                stacklevel=3,
            )
            break
    return total
