"""A file as a `Sheet`: text, a workbook or a NumPy array."""

import csv
import itertools
import os
import re
from collections.abc import Sequence

import numpy as np

from argrde_jax import limits
from argrde_jax.errors import InputError
from argrde_jax.files import FilePath
from argrde_jax.labels import listed, matches
from argrde_jax.tables import workbook
from argrde_jax.tables.body import read_body
from argrde_jax.tables.header import Layout, layout_of
from argrde_jax.tables.lines import COMMENT, Dialect, cells_of, delimiter_of, dialect_of
from argrde_jax.tables.roles import role_of
from argrde_jax.tables.sheet import Column, Sheet
from argrde_jax.tables.text import ARRAY, WORKBOOK, kind_of, read_text

_HEAD = 100  # the lines, comments aside, from which the dialect and the header are found
LINE_BREAK = "\u2028"  # stands for one inside a cell, so that every line is a row

_QUOTED = r'"[^"]*+(?:""[^"]*+)*+"'
_QUOTED_CELL = re.compile(r'"(?<![^\s,;|]")(?!\r?\n)[^"]*+(?:""[^"]*+)*+"(?![^\s,;|])')
_MARKED = re.compile(rf'((?:(?:{_QUOTED}|[^",]*),)*?seed)((?:,{_QUOTED})+),')
_OTHER_TEXTS = {
    "JSON": re.compile(r'\s*(\{\s*["}]|\[\s*[\[{"\]]|\[[-+\d\s.,e]+\]\s*\Z)'),
    "XML or HTML": re.compile(r"\s*<(\?xml|!doctype|html|table|svg)", re.I),
    "an RTF document": re.compile(r"\{\\rtf"),
}


def _read_array(path: str) -> Sheet:
    import pandas as pd

    try:
        values = np.load(path, "r", allow_pickle=False)
    except Exception as error:  # NumPy reports a damaged header in many ways
        raise InputError(f"{path} is not a readable array of numbers: {error}") from None
    limits.require_within(limits.ROWS, max(values.shape, default=1), f"rows or columns in {path}")
    names = values.dtype.names or ()
    parts = [np.atleast_1d(values[name]) for name in names] or list(np.atleast_2d(values).T)
    is_table = parts and (values.ndim < 2 if names else values.ndim in (1, 2))
    if not is_table or any(part.dtype.kind not in "iuf" or part.ndim != 1 for part in parts):
        raise InputError(f"{path} holds {values.dtype}{list(values.shape)}, not a table of numbers")
    columns = []
    for j, part in enumerate(parts):
        cells = pd.Series(np.array(part, part.dtype.type))  # in memory, and in native byte order
        columns.append(Column(j, names[j] if names else "", cells, ".", part.dtype.kind == "f"))
    return Sheet(path, columns, np.arange(len(parts[0])) + 1)


def _head(text: str) -> list[str]:
    head, n_rows = [], 0
    for found in re.finditer(r"(.*)\n", text):
        head.append(found[1].rstrip("\r"))
        n_rows += bool(re.search(r"\d", found[1])) and not COMMENT.match(found[1])
        if n_rows == _HEAD:
            break
    return head


def _layout_of_labels(head: list[str], text: str, names: Sequence[str], delimiters: str) -> Layout:
    """Any word may be a label, so there is no guess at titles: the header has all the names."""
    for k, delimiter in itertools.product(range(min(len(head), 50)), delimiters):
        header = Dialect(delimiter, ".").line(k + 1, head[k])
        if any(all(matches(header.cells, [p + name for name in names])) for p in ("params_", "")):
            dialect = dialect_of(head[k + 1 :], delimiter, text)
            return Layout(dialect, len(header.cells), start=k + 1, header=header)
    for delimiter in delimiters:
        lines = [Dialect(delimiter, ".").line(0, line) for line in head]
        if {len(line.cells) for line in lines if line.kind == "row"} == {len(names)}:
            return Layout(dialect_of(head, delimiter, text), len(names))
    raise InputError(f"it needs a header that names {listed(names)}, or just those columns")


def _layout_of_workbook(head: list[str], text: str, names: Sequence[str]) -> Layout:
    """Its numbers have no spelling that could tell pandas' header 0, 1 from a point."""
    layout = layout_of(head, dialect_of(head, ",", text), names)
    top = layout.header or layout.sample[0]
    is_counting = all(top.cell(j) == str(k) for k, j in enumerate(layout.numeric))
    if is_counting and "0" not in names and not any(map(role_of, top.cells)):
        raise InputError(f"line {top.number} may be a header or a point; name the columns")
    return layout


def _marked(first: str) -> range:
    """The columns after the seed whose names `write_table` has put in quotes."""
    found = _MARKED.match(first)
    quoted = re.findall(_QUOTED, found[2]) if found else []
    if not found or all(re.search(f'[",{LINE_BREAK}]', name[1:-1]) for name in quoted):
        return range(0)  # names that need their quotes are no mark
    start = len(cells_of(found[1], ","))
    return range(start, start + len(quoted))


def _own_layout(head: list[str], marked: range) -> Layout:
    header, *rows = (Dialect(",", ".").line(k + 1, text) for k, text in enumerate(head))
    numeric = [marked.start - 1, *range(marked.stop, len(header.cells))]
    return Layout(Dialect(",", "."), len(header.cells), numeric, 1, header, sample=rows)


def _escaped(text: str, labels: Sequence[str]) -> str:
    """With a line for each row, and quotes round a label that would make its line a comment."""
    if '"' in text:
        text = _QUOTED_CELL.sub(lambda found: re.sub(r"\r?\n", LINE_BREAK, found[0]), text)
    text += "\n" * (not text.endswith("\n"))
    for label in labels:
        if COMMENT.match(label.lstrip()):
            text = ("\n" + text).replace("\n" + label, "\n" + workbook.quoted(label))[1:]
    return text


def _read_table(
    path: str,
    text: str,
    is_workbook: bool,
    width: int | None,
    names: Sequence[str],
    labels: Sequence[str] | None,
) -> Sheet:
    for kind, start in _OTHER_TEXTS.items():
        if start.match(text):
            raise InputError(f"it is {kind}, not a table; export it as CSV, with a row per point")
    text = _escaped(text, labels or ())
    head = _head(text)
    marked = _marked(head[0])
    if labels is not None:
        layout = _layout_of_labels(head, text, names, "," if is_workbook else "\t;,| ")
    elif marked:
        layout = _own_layout(head, marked)
    elif is_workbook:
        layout = _layout_of_workbook(head, text, names)
    else:
        layout = layout_of(head, dialect_of(head, delimiter_of(head, width), text), names)
    columns, lines, breaks = read_body(text, layout, has_summaries=labels is None and not marked)
    breaks = [at for at in breaks if not (is_workbook and at.kind == "blank")]
    return Sheet(path, columns, lines, breaks, layout.above, columns[marked.start : marked.stop])


def read_sheet(
    path: FilePath, width: int | None, names: Sequence[str], labels: Sequence[str] | None = None
) -> Sheet:
    """For a caller that needs `width` columns, which may have these names.

    With the `labels` of choices, text is a value, and never a title or a footnote.
    """
    path = os.fspath(path)
    file, sheet = workbook.file_and_sheet(path)
    if (kind := kind_of(file)) == ARRAY:
        return _read_array(path)
    text = workbook.read(file, sheet) if kind == WORKBOOK else read_text(path)
    try:
        return _read_table(path, text, kind == WORKBOOK, width, names, labels)
    except (InputError, csv.Error) as error:
        raise InputError(f"cannot read {path}: {error}") from None
