"""A file as a `Sheet`, under the delimiter and decimal mark that explain most of its digits."""

import csv
import dataclasses
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from argrde_jax import limits
from argrde_jax.errors import InputError
from argrde_jax.labels import matches
from argrde_jax.tables.body import rows_of
from argrde_jax.tables.header import Shape, first_row, is_dated, is_numeric_header, named_above
from argrde_jax.tables.labelled import own_sheet
from argrde_jax.tables.lines import Line, is_comment, number, split
from argrde_jax.tables.roles import MAXIMIZE
from argrde_jax.tables.sheet import Column, Sheet
from argrde_jax.tables.text import read_text

_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


class _Reading(NamedTuple):
    lines: list[Line]
    shape: Shape
    delimiter: str
    digits: int  # in the numbers of its clean rows
    numbers: int


def _is_delimited(text: str) -> bool:
    """Whether the spaces in a line are inside its cells, as in "1 May 2024; 0.5"."""
    parts = [part.split() for part in re.split(r"[\t;|]|, ", text) if part.strip()]
    is_row = [len(p) > 1 and all(number(w.replace(",", ".")) is not None for w in p) for p in parts]
    return len(parts) > 1 and not any(is_row)


def _readings(text: str) -> Iterator[_Reading]:
    texts = text.split("\n")
    sample = [line for line in texts if line.strip() and not is_comment(line)][-200:]
    delimiters = [d for d in ",;\t|" if d in text or d == ";"]
    delimiters += [" "] * (2 * sum(map(_is_delimited, sample)) <= len(sample))
    # Words and numbers on the first line are more likely a title than a labelled row.
    is_titled = text[:1].isalpha() and re.search(r"\n.*\d", text) is not None
    for delimiter in delimiters:
        for mark in ".," if re.search(r",\d", text) else ".":
            if delimiter == mark and '"' not in text:
                continue
            try:
                lines = split(texts, delimiter, mark)
            except csv.Error:
                continue
            if rows := [line for line in lines if line.kind == "row" and line.n_numbers]:
                shape = Shape.of(rows, delimiter == " ")
                clean = [row for row in rows if shape.is_clean(row) and not is_dated(row)]
                clean = [row for row in clean if row.number > is_titled]
                cells = [c for r in clean for j, c in enumerate(r.cells) if r.values[j] is not None]
                digits = len(re.sub(r"[-+.,]", "", "".join(cells)))
                yield _Reading(lines, shape, delimiter, digits, len(cells))


def _column(rows: Sequence[Line], j: int, name: str) -> Column:
    return Column.of(j, name, [row.cell(j) for row in rows], [row.value(j) for row in rows])


def _sheet(path: str, reading: _Reading, wanted: Sequence[str]) -> Sheet:
    lines, shape = reading.lines, reading.shape
    start = first_row(lines, shape)
    rows = [line for line in lines[start:] if line.kind == "row"]
    header, doubt = named_above(lines[:start], rows, shape, wanted), None
    if header is None or not any(header[1][j] for j in shape.numeric[1:] or shape.numeric):
        is_header, doubt = is_numeric_header(rows, shape, wanted)
        if is_header:
            header, start = (rows[0], rows[0].cells), start + 1
    names = header and header[1]
    rows, breaks = rows_of(lines[start:], names, shape)
    width = max(len(names or ()), *(len(row.cells) for row in rows))
    padded = [*(names or ()), *[""] * width]
    columns = [_column(rows, j, padded[j]) for j in range(width)]
    commas = [
        c for r in rows for j, c in enumerate(r.cells) if "," in c and r.values[j] is not None
    ]
    if commas and reading.delimiter != ";" and all(map(_THOUSANDS.fullmatch, commas)):
        raise InputError(
            f"the comma in {commas[0]!r} may mark decimals or thousands; write the numbers with a "
            "decimal point, and nothing between thousands"
        )
    above = [(n.number, n.text) for n in lines[:start] if not header or n is not header[0]]
    numbers = [row.number for row in rows]
    is_own = header and header[1] == header[0].cells  # and not divided by another delimiter
    rank = (header[0].number, len(header[1]) > 1) if header and is_own else (0, False)
    return Sheet(
        path, columns, numbers, bool(header), rank, above, breaks, [doubt] if doubt else []
    )


def _values(sheet: Sheet) -> np.ndarray:
    return np.array([column.values for column in sheet.columns if column.is_number.any()])


def _likeliest(path: str, text: str, width: int | None, wanted: Sequence[str]) -> Sheet:
    best: list[_Reading] = []
    for reading in _readings(text):
        if not best or reading.digits >= best[0].digits:
            best = [*(other for other in best if other.digits == reading.digits), reading]
    sheets: list[Sheet] = []
    reason, most = "it holds no numbers", 0
    for reading in sorted(best, key=lambda reading: -reading.numbers):
        try:
            sheet = _sheet(path, reading, wanted)
        except InputError as error:
            reason, most = (reason, most) if most else (str(error), reading.numbers)
            continue
        # Damaged rows of whole numbers must not pass as one column with decimal commas.
        is_fair = reading.numbers >= most or len(sheet.numeric) == width
        is_new = not any(np.array_equal(_values(sheet), _values(s), equal_nan=True) for s in sheets)
        sheets += [sheet] * (is_fair and is_new)
    if not sheets:
        raise InputError(f"cannot read {path}: {reason}")
    rank = max(sheet.header_rank for sheet in sheets)
    sheets = [s for s in sheets if s.header_rank == rank and rank[1]] or sheets
    sheets = [s for s in sheets if len(s.numeric) == width] or sheets
    if len(sheets) > 1:
        for sheet in sheets:
            sheet.numbers(sheet.numeric, may_be_missing=True)  # names a cell with the other mark
        widths = " or ".join(str(len(sheet.numeric)) for sheet in sheets)
        raise InputError(f"{path} is ambiguous: its commas allow {widths} column(s); add a header")
    return sheets[0]


def _read_array(path: str) -> Sheet:
    try:
        values = np.load(path, "r", allow_pickle=False)
    except Exception as error:  # NumPy reports a damaged header in many ways
        raise InputError(f"{path} is not a readable array of numbers: {error}") from None
    limits.require_within(limits.ROWS, max(values.shape, default=1), f"rows or columns in {path}")
    names = values.dtype.names or ()
    parts = [np.atleast_1d(values[name]) for name in names] or list(np.atleast_2d(values).T)
    is_table = values.ndim < 2 if names else values.ndim in (1, 2)
    if not is_table or any(part.dtype.kind not in "iuf" or part.ndim != 1 for part in parts):
        raise InputError(f"{path} holds {values.dtype}{list(values.shape)}, not a table of numbers")
    n = len(parts[0]) if parts else len(np.atleast_2d(values))
    columns = [
        Column(
            j, names[j] if names else "", a.astype(str).tolist(), a.astype(float), np.ones(n, bool)
        )
        for j, a in enumerate(parts)
    ]
    return Sheet(path, columns, range(1, n + 1), bool(names))


def _without_marks(sheet: Sheet) -> Sheet:
    """The columns by which `Result.to_csv` marks maximised objectives hold no values."""
    named = {
        column: column.name.strip()[len(MAXIMIZE) :]
        for column in sheet.columns
        if column.name.strip().casefold().startswith(MAXIMIZE)
        and (column.values[column.is_number] == 1).all()
    }
    names = [column.name for column in sheet.columns]
    marks = {column: name for column, name in named.items() if any(matches(names, [name]))}
    if not marks:
        return sheet
    columns = [column for column in sheet.columns if column not in marks]
    for place, column in enumerate(columns):
        column.place = place
    variables = [column for column in sheet.variables if column not in marks]
    return dataclasses.replace(
        sheet, columns=columns, variables=variables, maximized=[*marks.values()]
    )


def is_array_file(path: str | os.PathLike[str]) -> bool:
    if not Path(path).is_file():
        return False
    with open(path, "rb") as file:
        return file.read(6) == b"\x93NUMPY"


def read_sheet(
    path: str | os.PathLike[str], width: int | None = None, wanted: Sequence[str] = ()
) -> Sheet:
    """Read a file in which `width` columns of numbers, or the `wanted` names, are expected."""
    path = os.fspath(path)
    if is_array_file(path):
        return _read_array(path)
    text = read_text(path)
    sheet = own_sheet(path, text) or _likeliest(path, text, width, wanted)
    for doubt in sheet.doubts:
        warnings.warn(f"{path}: {doubt}", stacklevel=3)
    return _without_marks(sheet)
