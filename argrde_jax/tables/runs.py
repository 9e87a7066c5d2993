"""Which run each row of a sheet belongs to."""

import re
import unicodedata
import warnings
from collections.abc import Sequence

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.labels import folded
from argrde_jax.tables.roles import role_of
from argrde_jax.tables.sheet import Column, Sheet

_TIME = re.compile(r"\d+[-/.]\d+[-/.]\d+.*|.*\d:\d\d.*|\d+[ -]\w+[ -]\d{4}")


def _label(cell: object) -> str:
    """One spelling for each number and accent. Long seeds keep all their digits."""
    text = unicodedata.normalize("NFC", str(cell).strip())
    if text.isdecimal():
        return text.lstrip("0") or "0"
    is_plain = re.fullmatch(r"-?\d+[.,]?\d*(e[-+]?\d+)?", text, re.I | re.A)
    return f"{float(text.replace(',', '.')):.15g}" if is_plain else text


def _codes(column: Column) -> np.ndarray:
    """A number for each row, which is the same for cells that have the same label."""
    codes, cells = column.cells.factorize(use_na_sentinel=False)
    if not column.has_words:
        return codes
    return np.unique(list(map(_label, cells)), return_inverse=True)[1][codes]


def _refined(keys: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """The groups of rows that agree in both, numbered in the order of their first rows."""
    import pandas as pd

    return pd.factorize(keys * (codes.max() + 1) + codes)[0]


def _stretches(keys: np.ndarray) -> int:
    return int(np.count_nonzero(np.diff(keys))) + 1


def _is_setting(column: Column, seed: Column, has_variables: bool) -> bool:
    """Whether a column before the seed tells runs apart, as an axis of a sweep does."""
    role, codes = role_of(column.name), _codes(column)
    if role == "counter":  # a generation's number, and not a point's
        return _stretches(codes) < len(codes)
    if not column.name or role or re.fullmatch(r"x\d+", column.name):
        return False
    if column.spells(_TIME).any() or (column.is_empty.any() and not has_variables):
        return False
    is_distinct = codes.max() + 1 == len(codes) > 1
    return not is_distinct or (has_variables and not _codes(seed).any())


def _check_not_a_choice(sheet: Sheet, column: Column, seed: Column) -> None:
    """An export that has lost the quotes in its header may have a variable named like a run."""
    pairs = _refined(_codes(seed), _codes(column))
    has_others = len(sheet.columns) - seed.place > 4  # than this one and two objectives
    if not column.is_numeric and (has_others or _stretches(pairs) > pairs.max() + 1):
        message = f"{column.title} of {sheet.path} tells runs apart; if it is a variable, rename it"
        warnings.warn(message, stacklevel=5)


def _check_labels(sheet: Sheet, column: Column) -> None:
    """Every row must have its run's label, and in one spelling."""
    sheet.refuse(column.is_empty, column, "so its run is unknown; fill it in")
    if not column.has_words or sheet.exported:
        return
    spellings: dict[str, str] = {}
    for cell in column.cells.unique():
        first = spellings.setdefault(folded(_label(cell)).rstrip("."), _label(cell))
        if first != _label(cell):
            cure = "spell them alike, or rename one if they are two runs"
            sheet.refuse(column.cells == cell, column, f"and a row above {first!r}; {cure}")


def _key_columns(sheet: Sheet, unused: Sequence[Column], has_variables: bool) -> list[Column]:
    """The columns that tell runs apart."""
    seed = next((column for column in unused if column.name.casefold() == "seed"), None)
    before = sheet.columns[: sheet.columns.index(seed)] if seed else []
    if not all(column in unused or column.is_empty.all() for column in before):
        seed, before = None, []
    # `pandas.concat` puts its keys, without names, before each frame's own index.
    n_unnamed = next((j for j, name in enumerate(sheet.names) if name), 0)
    has_index = n_unnamed and not sheet.columns[n_unnamed - 1].is_empty.any()
    outer = sheet.columns[: n_unnamed - 1] if has_index else []
    found = []
    for column in unused:
        role = role_of(column.name)
        is_run = role == "run" and (column in before or column.is_whole)
        if is_run or role == "seed" or column in outer:
            _check_labels(sheet, column)
            if is_run and seed and column not in before:
                _check_not_a_choice(sheet, column, seed)
            found.append(column)
        elif seed and column in before and _is_setting(column, seed, has_variables):
            found.append(column)
    return found


def _blocks(sheet: Sheet, objectives: Sequence[Column], keys: np.ndarray | None) -> np.ndarray:
    """How many breaks above each row begin a run. Rows with the same labels stay together."""
    empty = [at.line for at in sheet.breaks if at.kind == "empty"]
    if empty and all(column in objectives or column.is_empty.any() for column in sheet.columns):
        raise InputError(
            f"line {empty[0]} of {sheet.path} has only empty cells, which may be a failed point or "
            "the end of a run; write NaN in them, or empty the line"
        )
    if keys is None and any(sheet.names) and [at.kind for at in sheet.breaks] == ["blank"]:
        where = f"blank line {sheet.breaks[0].line} of {sheet.path}"
        warnings.warn(f"the {where} ends a run; delete it if the rows are one", stacklevel=4)
    starts = np.zeros(len(sheet.lines), int)
    for at in sheet.breaks:
        starts[at.row] = keys is None or at.kind == "header" or keys[at.row] != keys[at.row - 1]
    return starts.cumsum()


def _check_other(sheet: Sheet, column: Column, keys: np.ndarray) -> None:
    """Speak up about a column that seems to mark runs which the keys do not tell apart."""
    import pandas as pd

    role, has_header = role_of(column.name), any(sheet.names)
    is_index = role in ("index", "trial") or (has_header and not column.name and not column.place)
    is_words = not role and not column.is_numeric and not column.spells(_TIME).any()
    if not (is_index or is_words or (not has_header and column.is_whole)):
        return
    pairs = _refined(keys, _codes(column))
    is_repeat = pd.Index(pairs).duplicated() & ~column.is_empty
    if is_index:
        cure = "add a column named run, or remove this one"
        return sheet.refuse(is_repeat, column, f"again, as if another run began; {cure}")
    if not is_repeat.any() or column.is_empty.any() or pairs.max() == keys.max():
        return
    if is_words and not has_header:
        cure = "add a header that calls this column run, or else note"
        sheet.refuse(is_repeat, column, f"which may name a run; {cure}")
    if _stretches(pairs) == pairs.max() + 1:
        cure = "if it tells runs apart, name it run and put it first"
        warnings.warn(f"{column.title} of {sheet.path} was not used; {cure}", stacklevel=4)


def runs_of(sheet: Sheet, objectives: Sequence[Column]) -> dict[str, np.ndarray | slice]:
    """The rows of each run, by words such as "algorithm de seed 3"; a single run may have none."""
    import pandas as pd

    n, taken = len(sheet.lines), (*objectives, *sheet.variables)
    unused = [c for c in sheet.columns if c not in taken and not c.is_empty.all()]
    has_variables = len(sheet.exported) > len(objectives)
    found, keys = _key_columns(sheet, unused, has_variables), np.zeros(n, int)
    for column in found:
        keys = _refined(keys, _codes(column))
    for column in unused:  # a trial is a run in some tools, and one point in others
        is_trial = role_of(column.name) == "trial"
        if is_trial and _stretches(finer := _refined(keys, _codes(column))) < n:
            _check_labels(sheet, column)
            found, keys = sorted([*found, column], key=sheet.columns.index), finer
    blocks = _blocks(sheet, objectives, keys if found else None) if sheet.breaks else keys
    has_blocks = bool(sheet.breaks) and _refined(keys, blocks).max() > keys.max()
    keys = _refined(keys, blocks) if has_blocks else keys
    for column in unused:
        if column not in found:
            _check_other(sheet, column, keys)
        elif column in sheet.exported:
            cure = "if it tells runs apart, put it first, and otherwise rename it"
            sheet.refuse(_codes(column) > 0, column, f"and may be a variable; {cure}")
    if not found and not has_blocks:
        return {"": slice(None)}
    runs: dict[str, np.ndarray | slice] = {}
    for rows in pd.Series(keys).groupby(keys).indices.values():
        labels = [f"{c.name} {_label(c.cells.iloc[rows[0]])}".strip() for c in found]
        runs[" ".join([f"block {blocks[rows[0]] + 1}"] * bool(has_blocks) + labels)] = rows
    return runs
