"""Which run each row of a sheet belongs to."""

import itertools
import re
import unicodedata
import warnings
from collections.abc import Sequence

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.tables.columns import exported
from argrde_jax.tables.lines import is_written_by_python
from argrde_jax.tables.roles import role_of
from argrde_jax.tables.sheet import Break, Column, Sheet

Key = tuple[str, ...]

_TIME = re.compile(r"\d+[-/.]\d+[-/.]\d+.*|.*\d:\d\d.*|\d+[ -]\w+[ -]\d{4}")


def _labels(column: Column) -> list[str]:
    """Its cells, with one spelling for each number and accent. Long seeds keep all their digits."""
    cells = (unicodedata.normalize("NFC", cell) for cell in column.cells)
    return [
        (cell.lstrip("0") or "0") if cell.isdecimal() else f"{value:.15g}" if known else cell
        for cell, value, known in zip(cells, column.values, column.is_number, strict=True)
    ]


def _keys(columns: Sequence[Sequence[str]], n: int) -> list[Key]:
    return list(zip(*columns, strict=True)) if columns else [()] * n


def _stretches(labels: Sequence[object]) -> int:
    return sum(1 for _ in itertools.groupby(labels))


def _filled(sheet: Sheet, column: Column) -> list[str]:
    """A run column's labels, of which merged cells leave only the first of each run."""
    labels = _labels(column)
    if all(labels):
        return labels
    if not labels[0] or any(a and a == b for a, b in itertools.pairwise(labels)):
        raise sheet.refuse(labels.index(""), column, "so its run is unknown; fill it in")
    warnings.warn(
        f"in {column.title} of {sheet.path}, empty cells were read as the one above", stacklevel=5
    )
    for row in range(1, len(labels)):
        labels[row] = labels[row] or labels[row - 1]
    return labels


def _is_setting(column: Column, seed: Column, has_variables: bool) -> bool:
    """Whether a column before the seed tells runs apart, as an axis of a sweep does."""
    role = role_of(column.name)
    if role == "counter":  # a generation's number, and not a point's
        return _stretches(column.cells) < len(column.cells)
    if not column.name or role or re.fullmatch(r"x\d+", column.name):
        return False
    if any(map(_TIME.fullmatch, column.cells)) or not (has_variables or all(column.cells)):
        return False
    is_distinct = len(set(column.cells)) == len(column.cells) > 1
    return not is_distinct or (has_variables and len(set(seed.cells)) == 1)


def _check_not_a_choice(sheet: Sheet, column: Column, seed: Column) -> None:
    """An export that has lost the quotes in its header may have a variable of such a name."""
    pairs = list(zip(seed.cells, column.cells, strict=True))
    is_mingled = _stretches(pairs) > len(set(pairs))
    has_others = len(sheet.columns) - seed.place > 4  # than this one and two objectives
    if not column.is_numeric and (is_mingled or has_others):
        warnings.warn(
            f"{column.title} of {sheet.path} was read as telling runs apart; if it is a variable, "
            "rename it",
            stacklevel=5,
        )


def _key_columns(
    sheet: Sheet, unused: Sequence[Column], variables: set[Column]
) -> dict[Column, list[str]]:
    seed = next((column for column in unused if column.name.casefold() == "seed"), None)
    is_leading = seed is not None and all(
        c in unused or not any(c.cells) for c in sheet.columns[: seed.place]
    )
    found = {}
    for column in unused:
        role, is_before = role_of(column.name), seed and is_leading and column.place < seed.place
        if role in ("run", "seed") and column not in variables:
            if column.is_whole or role == "seed" or is_before:
                found[column] = _filled(sheet, column)
                if seed and is_leading and role == "run" and not is_before:
                    _check_not_a_choice(sheet, column, seed)
        elif seed and is_before and _is_setting(column, seed, bool(variables)):
            found[column] = _labels(column)
        elif sheet.has_header and _is_outer_index(sheet, column):
            found[column] = _filled(sheet, column)
    return found


def _is_outer_index(sheet: Sheet, column: Column) -> bool:
    """Whether it holds the keys that `pandas.concat` puts before each frame's own index."""
    leading = sheet.columns[: column.place + 2]
    return (
        len(leading) == column.place + 2
        and not any(c.name for c in leading)
        and all(leading[-1].cells)
    )


def _repeats(column: Column, keys: Sequence[Key]) -> int | None:
    """The first row at which a column has a value for the second time in one run."""
    seen = set()
    for row, pair in enumerate(zip(keys, column.cells, strict=True)):
        if pair[1] and pair in seen:
            return row
        seen.add(pair)
    return None


def failed_rows(sheet: Sheet, objectives: Sequence[Column]) -> list[Break]:
    """The lines of bare delimiters that are pandas' rows of NaN, not a spreadsheet's blank rows."""
    found = [at for at in sheet.breaks if at.kind == "empty"]
    if not found or any(c not in objectives and all(c.cells) for c in sheet.columns):
        return []
    line = f"line {found[0].line} of {sheet.path}"
    if not is_written_by_python([cell for column in objectives for cell in column.cells if cell]):
        raise InputError(
            f"{line} has only empty cells, which may be a failed point or the end of a run; "
            "write NaN in them, or empty the line"
        )
    warnings.warn(f"{line} was read as a failed point; if it ends a run, empty it", stacklevel=3)
    return found


def _blocks(sheet: Sheet, keys: Sequence[Key], breaks: Sequence[Break]) -> list[str]:
    """A label for the block of each row, or none if the breaks add nothing to the run columns."""
    starts, inside = np.zeros(len(keys), int), []
    for at in breaks:
        if keys[0] and keys[at.row] == keys[at.row - 1] and at.kind != "header":
            inside.append(at.line)
        else:
            starts[at.row] = 1
    if inside:
        warnings.warn(
            f"the rows around line {inside[0]} of {sheet.path} have the same labels, and were read "
            "as one run",
            stacklevel=4,
        )
    blocks = [f"block {k + 1}" for k in starts.cumsum()]
    return blocks if len(set(zip(blocks, keys, strict=True))) > len(set(keys)) else []


def _check_others(sheet: Sheet, others: Sequence[Column], keys: Sequence[Key]) -> None:
    """Speak up about a column that seems to mark runs which the keys do not tell apart."""
    for column in others:
        role, row = role_of(column.name), _repeats(column, keys)
        is_index = role in ("index", "trial") or (
            sheet.has_header and not column.name and not column.place
        )
        if row is not None and is_index:
            reason = "again, as if another run began; add a column named run, or remove this one"
            raise sheet.refuse(row, column, reason)
        pairs = list(zip(keys, column.cells, strict=True))
        is_run = role == "run" and column.is_whole  # but stands among the variables
        if (
            row is None
            or (role and not is_run)
            or not all(column.cells)
            or len(set(pairs)) == len(set(keys))
        ):
            continue
        is_words = not column.is_numeric and not any(map(_TIME.fullmatch, column.cells))
        if is_words and not sheet.has_header:
            reason = "which may name a run; add a header that calls this column run, or else note"
            raise sheet.refuse(row, column, reason)
        is_label = is_words or is_run or (not sheet.has_header and column.is_whole)
        if is_label and _stretches(pairs) == len(set(pairs)):
            warnings.warn(
                f"{column.title} of {sheet.path} was not used; if it tells runs apart, name it run "
                "and put it first",
                stacklevel=4,
            )


def run_labels(sheet: Sheet, objectives: Sequence[Column], breaks: Sequence[Break]) -> list[str]:
    """For each row, words such as "algorithm de seed 3"; none if the sheet is one plain run."""
    unused = [column for column in sheet.columns if column not in objectives and any(column.cells)]
    variables = set(exported(sheet)) & set(unused) | set(sheet.variables)
    unused = [column for column in unused if column not in sheet.variables]
    n, found = len(sheet.lines), _key_columns(sheet, unused, variables)
    for column in unused:  # a trial is a run in some tools, and one point in others
        is_trial = role_of(column.name) == "trial" and column not in variables
        if is_trial and _stretches(_keys([*found.values(), column.cells], n)) < n:
            found[column] = _filled(sheet, column)
    named = [
        [f"{column.name} {label}".strip() for label in found[column]]
        for column in unused
        if column in found
    ]
    keys = _keys(named, n)
    if blocks := _blocks(sheet, keys, breaks):
        keys = _keys([blocks, *named], n)
    if n == 2 and sheet.lines[1] - sheet.lines[0] > 1 and not (keys[0] or sheet.breaks):
        warnings.warn(
            f"the two rows of {sheet.path} were read as one run; if they are two, add a column "
            "named run",
            stacklevel=3,
        )
    others = [c for c in unused if c not in variables or role_of(c.name) == "run"]
    _check_others(sheet, [column for column in others if column not in found], keys)
    return [" ".join(key) for key in keys]
