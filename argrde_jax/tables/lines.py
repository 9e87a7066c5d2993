"""The lines of a text, cut into cells under one delimiter and decimal mark."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf|infinity|nan)", re.I | re.A)
_DECIMAL = re.compile(r"-?\d{1,17}\.\d+|-?inf|nan", re.A)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}'\xa0\u202f])\d{{3}}(\1\d{{3}})*[{mark}]\d+")
    for mark, other in (".,", ",.")
}
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")  # not a spreadsheet's #DIV/0!
_RULE = re.compile(r"[-=+|:,;\s]*(---|===)[-=+|:,;\s]*|\s*```\w*\s*")
_MISSING = re.compile(r"|-+|[\u2013\u2014?]|#?n/?a|<na>|nat|none|null|fail(ed)?", re.I)


class Line(NamedTuple):
    """An "empty" line has delimiters and nothing else, and a "blank" one not even those."""

    number: int
    kind: Literal["blank", "empty", "comment", "header", "row"]
    text: str
    cells: list[str]
    values: list[float | None]

    @property
    def n_numbers(self) -> int:
        return len(self.values) - self.values.count(None)

    @property
    def length(self) -> int:
        """How many cells it has, without the empty ones at the end."""
        return next((j for j in range(len(self.cells), 0, -1) if self.cells[j - 1]), 0)

    def cell(self, j: int) -> str:
        return self.cells[j] if j < len(self.cells) else ""

    def value(self, j: int) -> float | None:
        return self.values[j] if j < len(self.values) else None

    def has_text(self, j: int) -> bool:
        return self.value(j) is None and not is_missing(self.cell(j))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def number(cell: str, mark: str = ".") -> float | None:
    if mark == ",":
        cell = "?" if "." in cell else cell.replace(",", ".")
    cell = cell.replace("\u2212", "-")
    return float(cell.lower().replace("d", "e")) if _NUMBER.fullmatch(cell) else None


def _values(cells: Sequence[str], delimiter: str, mark: str) -> list[float | None]:
    """A line's numbers. "1,800.25" is one only beside other cells; alone it may well be two."""
    values = [number(cell, mark) for cell in cells]
    if None in values and delimiter != " " and sum(map(bool, cells)) > 1:
        for j, cell in enumerate(cells):
            if found := _GROUPED[mark].fullmatch(cell):
                values[j] = number(cell.replace(found[1], ""), mark)
    return values


def is_written_by_python(cells: Sequence[str]) -> bool:
    """Whether floats are written as only Python does: whole ones as 2.0, others to the last bit."""
    cells = [cell.replace(",", ".") for cell in cells if "e" not in cell]
    for kind, digits in ((np.float64, 16), (np.float32, 7)):
        if all(_DECIMAL.fullmatch(cell) and str(kind(cell)) == cell for cell in cells):
            lengths = (len(cell.replace(".", "").lstrip("-0")) for cell in cells)
            if any(cell.endswith(".0") for cell in cells) or max(lengths, default=0) >= digits:
                return True
    return False


def is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text))


def words(text: str) -> list[str]:
    """A line's parts under any delimiter."""
    return re.findall(r"""(?:\[[\d,]+\]|[^\s,;|"])+""", text.lstrip(" #%"))


def cells_of(text: str, delimiter: str, more: Iterator[str] | None = None) -> list[str]:
    """A line's cells. A quoted one may go on in `more`, and must then be closed."""
    text = " ".join(text.split()) if delimiter == " " else text
    if '"' not in text:
        return [cell.strip() for cell in text.split(delimiter)]
    source = itertools.chain([text + "\n"], more or ())
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=bool(more))
    return [cell.strip() for cell in next(reader)]


def _record(texts: Sequence[str], start: int, delimiter: str) -> tuple[list[str], int]:
    """The cells that begin on one line, and the place of the next line."""
    text = texts[start]
    if text.count('"') % 2 and not text.rstrip().endswith('"'):  # that would be inches, or ditto
        places = iter(range(start + 1, len(texts)))
        try:
            cells = cells_of(text, delimiter, (texts[k] + "\n" for k in places))
            return cells, next(places, len(texts))
        except csv.Error:
            pass
    return cells_of(text, delimiter), start + 1


def split(texts: Sequence[str], delimiter: str, mark: str) -> list[Line]:
    lines, at = [], 0
    while at < len(texts):
        text, n = texts[at], at + 1
        if not text.strip(" " if delimiter == "\t" else None) or _RULE.fullmatch(text):
            line, at = Line(n, "blank", text, [], []), n
        elif is_comment(text):
            cells = cells_of(text.lstrip(" ").lstrip("#%"), delimiter)
            line, at = Line(n, "comment", text, cells, [number(c, mark) for c in cells]), n
        else:
            cells, at = _record(texts, at, delimiter)
            values = _values(cells, delimiter, mark)
            line = Line(n, "row" if any(cells) else "empty", text, cells, values)
        lines.append(line)
    return lines
