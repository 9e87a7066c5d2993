"""Which rows of a sheet are infeasible, and which are evaluations that failed."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from argrde_jax.tables.roles import role_of
from argrde_jax.tables.sheet import NAN, Column, Sheet

_YES = re.compile("true|t|yes|y|wahr|vrai|ja", re.I)
_NO = re.compile("false|f|no|n|falsch|faux|nein", re.I)
_UNFINISHED = re.compile(
    r"(trialstate\.)?(fail(ed|ure)?|error|crash(ed)?|pruned|running|waiting|abandoned|timeout)",
    re.I,
)
_RENAME = "if it is something else, rename the column"


def unfinished(sheet: Sheet) -> np.ndarray:
    """The rows whose state says that their numbers are no results."""
    found = np.zeros(len(sheet.lines), bool)
    for column in sheet.columns:
        if role_of(column.name) == "state" and column not in sheet.variables:
            found |= column.spells(_UNFINISHED)
    return found


def _answers(sheet: Sheet, column: Column) -> np.ndarray:
    """1 where a column of yes and no says that a row is infeasible."""
    yes, no = column.spells(_YES) | (column.values == 1), column.spells(_NO) | (column.values == 0)
    good, bad = (yes, no) if role_of(column.name) == "feasible" else (no, yes)
    good |= column.spells(re.compile("feasible", re.I))
    bad |= column.spells(re.compile("infeasible", re.I))
    is_given = column.is_text | ~np.isnan(column.values)
    sheet.refuse(is_given & ~good & ~bad, column, f"not True or False; {_RENAME}")
    return np.where(is_given, bad, np.nan)


def _amounts(sheet: Sheet, column: Column) -> np.ndarray:
    values = sheet.numbers([column])[:, 0]
    if not (values > 0).any():  # jMetal's are negative where violated
        reason = "which tools use both for feasible and for infeasible; write 0 or more, or, "
        sheet.refuse(values < 0, column, reason + _RENAME)
    return np.where(column.spells(NAN), np.inf, values.clip(0))


def _constraints(sheet: Sheet, column: Column) -> np.ndarray:
    """The total violation from Optuna's constraint values, several of which may share a cell."""
    totals = np.where(column.spells(NAN), np.inf, np.nan_to_num(column.values).clip(0))
    for row in np.flatnonzero(column.is_text):
        parts = re.findall(r"[^\s,()\[\]]+", re.sub(r"np\.\w+|array", "", column.cells.iloc[row]))
        try:
            totals[row] = np.array(parts, float).clip(0).sum()
        except ValueError:
            sheet.refuse(np.arange(len(totals)) == row, column, f"not a list of numbers; {_RENAME}")
    return np.where(np.isnan(totals), np.inf, totals)


_READERS = {
    "violation": _amounts,
    "feasible": _answers,
    "infeasible": _answers,
    "constraints": _constraints,
}


def violations(sheet: Sheet, objectives: Sequence[Column], f: np.ndarray) -> np.ndarray:
    """Each row's violation by the columns that tell it; 0 where it is feasible."""
    ours, total = sheet.exported, np.zeros(len(sheet.lines))
    variables = ours[: -len(objectives)] if ours[-len(objectives) :] == [*objectives] else []
    unused = [column for column in sheet.columns if column not in (*objectives, *sheet.variables)]
    telling = [c for c in unused if role_of(c.name) in _READERS and not c.is_empty.all()]
    if variables and sheet.columns[-1] in telling:
        telling = sheet.columns[-1:]
    for column in telling:
        has_answers = (column.spells(_YES) | column.spells(_NO))[0]
        values = (_answers if has_answers else _READERS[role_of(column.name) or ""])(sheet, column)
        if column in variables and (values > 0).all():
            cure = "rename it if it is a variable, and otherwise make it the last column"
            sheet.refuse(
                values > 0, column, f"but may be a variable, or make every row infeasible; {cure}"
            )
        reason = "so it is unknown if the point is feasible; fill it in"
        sheet.refuse(np.isnan(values) & np.isfinite(f).all(1), column, reason)
        total = np.fmax(total, values)
    single = [c for c in unused if re.fullmatch(r"(g|cv|constr|constraint)_?\d+", c.name, re.I)]
    violated = [c.title for c in single if c not in variables and (c.values > 0).any()]
    if violated and not telling:
        cure = "to leave out infeasible rows, add a column named violation"
        warnings.warn(f"{violated[0]} of {sheet.path} was not used; {cure}", stacklevel=3)
    return total
