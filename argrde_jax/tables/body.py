"""The rows of a text, which pandas reads, and what stands between them."""

import collections
import dataclasses
import io
import re
import warnings
from typing import TYPE_CHECKING

import numpy as np

from argrde_jax import limits
from argrde_jax.errors import InputError
from argrde_jax.tables.header import Layout, is_run_heading, is_written_by_python
from argrde_jax.tables.lines import COMMENT, Line
from argrde_jax.tables.roles import role_of
from argrde_jax.tables.sheet import Break, Column
from argrde_jax.tables.summaries import is_summary_label, summary_rows

if TYPE_CHECKING:
    from pandas import Series

_UNCLOSED = 'a cell begins with a quotation mark (") that its line does not close'


class _Lines(io.TextIOBase):
    """A header for pandas and then a text's rows, piece by piece: a copy takes as long as a parse.

    Comments and repeated headers are emptied, so that they make no column of numbers one of text.
    """

    def __init__(self, text: str, start: int, layout: Layout, width: int) -> None:
        self._first = layout.dialect.delimiter.join(map(str, range(width))) + "\n"
        self._text, self._at = text, start
        self._header = layout.header.text if layout.header else ""
        self._skipped = re.compile(
            rf"^(\t*{COMMENT.pattern}.*|{re.escape(self._header)}\r?)$", re.M
        )

    def read(self, size: int | None = -1) -> str:
        stop = self._text.find("\n", self._at + 2**16) + 1 or len(self._text)
        first, piece = self._first, self._text[self._at : stop]
        self._first, self._at = "", stop
        # One character is much quicker to find than several.
        has_header = self._header and max(self._header) in piece and self._header in piece
        if has_header or "#" in piece or "%" in piece or "/" in piece:
            piece = self._skipped.sub("", piece)
        return first + piece


def _as_words(cells: "Series", decimal: str) -> "Series":
    """As categories of text. pandas gives numbers for the long stretches that have no text."""
    import pandas as pd

    if pd.api.types.infer_dtype(cells, skipna=False) != "string" or cells.dtype != object:
        spelled = (
            c if isinstance(c, str) else str(c).replace(".", decimal) for c in cells.fillna("")
        )
        cells = pd.Series(spelled, dtype=object)
    codes, texts = cells.factorize()
    return pd.Series(pd.Categorical.from_codes(codes, texts.astype(str)))


def _parse(text: str, layout: Layout) -> list[Column]:
    """Columns with a cell for every line, and one more column for what a line has too much."""
    import pandas as pd

    delimiter, decimal = layout.dialect
    names = [name.removeprefix("'") for name in layout.header.cells] if layout.header else []
    names += [""] * (max(layout.width - len(names), 0) + 1)
    first = [(j, row.cells[j]) for row in layout.sample for j in row.numeric if j < len(names)]
    whole = [(j, cell) for j, cell in first if cell.lstrip("+-").isdecimal()]
    too_long = {j for j, cell in whole if len(cell) > 15}  # a float would cut such a seed
    numeric = {*dict(first), len(names) - 1} - too_long
    # A violation of NaN is infinite, and an empty one unknown.
    missing = {str(j): [""] if role_of(names[j]) else ["", "nan", "NaN"] for j in numeric}
    start = 0
    for _ in range(layout.start):
        start = text.index("\n", start) + 1
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(
                _Lines(text, start, layout, len(names)),
                sep=r"\s+" if layout.is_spaced else delimiter,
                decimal=decimal,
                usecols=range(len(names)),
                dtype={str(j): object for j in range(len(names)) if j not in numeric},
                na_values=missing,
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=bool(layout.numeric),  # a label may begin with a space
                index_col=False,
                nrows=limits.ROWS + 1,
            )
    except pd.errors.ParserError:
        raise InputError(_UNCLOSED) from None
    if len(frame) > limits.ROWS:
        raise InputError(f"it has too many rows; the limit is {limits.ROWS:,}")
    if text.find('"', start) >= 0 and len(frame) != text.count("\n", start):
        raise InputError(_UNCLOSED)
    columns, with_whole = [], dict(whole)
    for j, (_, cells) in enumerate(frame.items()):
        cells = cells if cells.dtype.kind in "iuf" else _as_words(cells, decimal)
        columns.append(Column(j, names[j], cells, decimal, j not in with_whole))
    return columns


def _repeats_header(line: Line, layout: Layout) -> bool:
    if not layout.header or (line.numeric and line.cells != layout.header.cells):
        return False
    given, known = ([c.casefold() for c in each.cells if c] for each in (line, layout.header))
    is_header = layout.may_name(line) and line.kind == "row" and len(set(given) & set(known)) > 1
    if given != known and (sorted(given) == sorted(known) or is_header):
        raise InputError(
            f"line {line.number} has another header than the first; give every run the same "
            "columns in the same order, or its own file"
        )
    return given == known


def _is_note(line: Line, layout: Layout, is_apart: bool, is_at_end: bool) -> bool:
    """Whether a line that is no clean row is a heading or a footnote, and not a failed point."""
    if is_apart and is_at_end and line.length == 1 and line.text[0].isalpha():
        return True
    if not layout.is_title(line):
        return False
    if line.length > 1 and layout.may_name(line):  # it may be a row of error messages
        return is_apart and is_at_end
    return is_apart or is_at_end or is_run_heading(line)


def _non_rows(odd: dict[int, Line], n_lines: int, layout: Layout) -> dict[int, str]:
    """The kind of each of the odd lines that is no point."""
    is_clean = {k: line.kind == "row" and layout.is_clean(line) for k, line in odd.items()}
    last = next((k for k in reversed(range(n_lines)) if is_clean.get(k, True)), n_lines)
    # pandas writes a row of NaN as bare delimiters, and a spreadsheet an empty row.
    has_roles = layout.header and any(map(role_of, layout.header.cells))
    is_bare = len(layout.numeric) == layout.width and not has_roles
    keeps_empty = is_bare and is_written_by_python(layout.sample)
    kinds = {k: "header" for k, line in odd.items() if _repeats_header(line, layout)}
    for k, line in odd.items():
        if k in kinds or is_clean[k] or (line.kind == "empty" and keeps_empty and k < last):
            continue
        is_apart = k - 1 in kinds or "header" in (kinds.get(k + 1), kinds.get(k + 2))
        if line.kind == "comment" and layout.width > 1 and layout.is_clean(line):
            kinds[k] = "point"  # one that was commented out
        elif line.kind != "row":
            kinds[k] = line.kind
        elif layout.numeric and (
            any(map(is_summary_label, line.text_in(layout.numeric)))
            or _is_note(line, layout, is_apart, k > last)
        ):
            kinds[k] = "comment"
    return kinds


def _breaks(kinds: dict[int, str], n_rows: int, start: int) -> list[Break]:
    """The breaks between rows. What follows every row is only spacing."""
    gaps: dict[int, list[Break]] = collections.defaultdict(list)
    for n_before, k in enumerate(sorted(kinds)):
        if 0 < (row := k - n_before) < n_rows:
            gaps[row].append(Break(row, start + k + 1, kinds[k]))
    counts = [collections.Counter(at.kind for at in gap) for gap in gaps.values()]
    spacing = {"blank": 0, "empty": 0}
    if len(gaps) == n_rows - 1 > 0:
        spacing = {kind: min(count[kind] for count in counts) for kind in spacing}
    spacing["empty"] *= n_rows > 2
    found = []
    for gap, count in zip(gaps.values(), counts, strict=True):
        order = ("header", "comment", "blank", "empty")
        if kind := next((kind for kind in order if count[kind] > spacing.get(kind, 0)), None):
            found.append(next(at for at in gap if at.kind == kind))
    return found


def _check_width(line: Line, layout: Layout, least: int, most: int) -> None:
    """Only text may be left off the end of a row, or added to it."""
    is_long = max(line.numeric, default=0) >= most or (line.length > most and not layout.numeric)
    if len(line.cells) < least or is_long or (layout.is_spaced and not layout.fits(line)):
        raise InputError(
            f"line {line.number} has {len(line.cells)} value(s) where others have {layout.width}; "
            "mend it, or start it with # if it is no point"
        )


def read_body(
    text: str, layout: Layout, has_summaries: bool
) -> tuple[list[Column], np.ndarray, list[Break]]:
    """The columns, the line of each row, and the breaks. `text` ends with a line end."""
    *columns, surplus = _parse(text, layout)
    if surplus.cells.empty:
        raise InputError("it holds no points")
    with_numbers = [c.place for c in columns if not np.isnan(c.values).all()]
    least = max(with_numbers, default=0) + 1 if layout.numeric else layout.width
    # Only the odd lines, which lack a number or have a cell too many, are looked at in Python.
    is_odd = ~surplus.is_empty | columns[-1 if layout.is_spaced else least - 1].is_empty
    for j in layout.numeric:
        is_odd |= np.isnan(columns[j].values)
    texts = text.split("\n")[layout.start :] if is_odd.any() else []
    places = np.flatnonzero(is_odd).tolist()
    odd = {k: layout.dialect.line(layout.start + k + 1, texts[k].rstrip("\r")) for k in places}
    kinds = _non_rows(odd, len(is_odd), layout)
    is_row = np.ones(len(is_odd), bool)
    is_row[list(kinds)] = False
    for k in summary_rows(columns, layout, is_row) if has_summaries else ():
        kinds[k], is_row[k] = "comment", False  # it closes a run, as a heading opens one
    for k in places:
        if is_row[k]:
            _check_width(odd[k], layout, least, len(columns))
    if not is_row.any():
        raise InputError("it holds no points")
    if kinds:
        columns = [dataclasses.replace(c, cells=c.cells[is_row]) for c in columns]
    for j in layout.numeric:
        columns[j].is_numeric = True  # even if all its numbers are NaN
    lines = np.flatnonzero(is_row) + layout.start + 1
    return columns, lines, _breaks(kinds, len(lines), layout.start)
