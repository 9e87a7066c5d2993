"""A text's dialect, and its single lines: the first ones, and those that are no plain rows."""

import collections
import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from argrde_jax.errors import InputError

NUMBER = {  # for each decimal mark; marks between thousands need decimals after them
    mark: re.compile(
        rf"[-+\u2212]?(?:(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[ed][-+\u2212]?\d+)?|inf|infinity|nan"
        rf"|[1-9]\d?\d?(?:[{other}'\xa0\u202f]\d{{3}})+[{mark}]\d+)",
        re.I | re.A,
    )
    for mark, other in (".,", ",.")
}
MISSING = re.compile(r"|-+|[\u2013\u2014?]|#?n/?a|<na>|nat|none|null|fail(?:ed)?", re.I)
# A path such as //server/file is no comment, and nor is a spreadsheet's #DIV/0!
COMMENT = re.compile(r" *(?:%|//(?![\w.-]+/)|#(?!N/A|[A-Z/0]+[!?]))")
_RULE = re.compile(r"[-=+|:,;\s]*(---|===)[-=+|:,;\s]*|\s*```\w*\s*")
_SPACED_NUMBERS = re.compile(r"[-+\d.,eEdD]+(\s+[-+\d.,eEdD]+)+")


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in NUMBER.values())


def words(text: str) -> list[str]:
    """A line's parts under any delimiter."""
    return re.findall(r"""(?:\[[\d,]+\]|[^\s,;|"])+""", text.lstrip(" #%/"))


def cells_of(text: str, delimiter: str) -> list[str]:
    text = re.sub(r"[ \t]+", " ", text).strip(" ") if delimiter == " " else text
    if '"' not in text:
        return [cell.strip() for cell in text.split(delimiter)]
    reader = csv.reader([text], delimiter=delimiter, skipinitialspace=True)
    return [cell.strip() for cell in next(reader)]


class Line(NamedTuple):
    number: int
    text: str
    kind: str  # "row", "comment", "blank", or "empty" if it has delimiters and nothing else
    cells: list[str]
    numeric: tuple[int, ...]  # the cells that hold numbers

    @property
    def length(self) -> int:
        """How many cells it has, without the empty ones at the end."""
        return max((j + 1 for j, cell in enumerate(self.cells) if cell), default=0)

    def cell(self, j: int) -> str:
        return self.cells[j] if j < len(self.cells) else ""

    def text_in(self, columns: Sequence[int]) -> list[str]:
        """Its cells in these columns that are neither numbers nor missing."""
        others = (self.cell(j) for j in sorted(set(columns) - set(self.numeric)))
        return [cell for cell in others if not MISSING.fullmatch(cell)]


class Dialect(NamedTuple):
    delimiter: str  # " " stands for any spaces and tabs
    decimal: str

    def line(self, number: int, text: str) -> Line:
        if not text.strip(" " if self.delimiter == "\t" else None) or _RULE.fullmatch(text):
            return Line(number, text, "blank", [], ())
        is_comment = COMMENT.match(text.lstrip())
        cells = cells_of(text.lstrip().lstrip("#%/") if is_comment else text, self.delimiter)
        kind = "comment" if is_comment else "row" if any(cells) else "empty"
        numeric = (j for j, cell in enumerate(cells) if NUMBER[self.decimal].fullmatch(cell))
        return Line(number, text, kind, cells, tuple(numeric))


def _own_delimiter(text: str) -> str:
    """The delimiter that leaves most of a line's digits in numbers."""

    def digits(delimiter: str) -> int:
        return len(re.sub(r"[-+.,]", "", "".join(filter(is_number, cells_of(text, delimiter)))))

    best = max((d for d in ",;\t|" if d in text), key=digits, default=",")
    has_spaced_cell = any(map(_SPACED_NUMBERS.fullmatch, cells_of(text, best)))
    has_decimal_comma = best == "," and any("," in w and is_number(w) for w in text.split())
    may_be_spaced = not digits(best) or has_spaced_cell or has_decimal_comma
    return max(best + " " * may_be_spaced, key=digits)


def delimiter_of(head: Sequence[str], width: int | None) -> str:
    """That of the first lines. The expected `width` tells whether "1,5" is one number or two."""
    votes: dict[str, float] = collections.defaultdict(float)
    written = [text.strip(" ") for text in head if text.strip()]
    plain = [text for text in written if not COMMENT.match(text.lstrip())]
    for text in plain:  # a title has few numbers, among many words
        cells = cells_of(text, own := _own_delimiter(text))
        if len(cells) > 1 and (count := sum(map(is_number, cells))):
            votes[own] += (count / len(cells)) ** 2 if own == " " else 1
    delimiter = max(reversed(votes), key=votes.__getitem__, default=",")
    rows = [text for text in plain if any(map(is_number, text.split(",")))]
    pairs = [text for text in rows if "," in text]
    if delimiter != "," or not pairs or not all(map(NUMBER[","].fullmatch, pairs)):
        return delimiter
    above = [t for t in written[: written.index(rows[0])] if not any(map(is_number, words(t)))]
    has_two_names = any("," in text for text in ([t for t in above if t in plain] or above)[-1:])
    if width is None and not has_two_names:
        raise InputError("it is ambiguous: its commas allow 2 or 1 column(s); add a header")
    return ";" if width == 1 and not has_two_names else ","


def dialect_of(head: Sequence[str], delimiter: str, text: str) -> Dialect:
    """With the decimal mark of the first lines, or of the whole text if they show none."""
    rows = (cells_of(line, delimiter) for line in head if not COMMENT.match(line))
    cells = [cell for row in rows for cell in row]
    points, commas = ([c for c in cells if m in c and NUMBER[m].fullmatch(c)] for m in ".,")
    if not points and not commas:
        return Dialect(delimiter, "." if delimiter == "," or "." in text else ",")
    if len(commas) <= len(points):
        return Dialect(delimiter, ".")
    if delimiter != ";" and all(re.fullmatch(r"[+-]?[1-9]\d?\d?,\d{3}", cell) for cell in commas):
        raise InputError(
            f"the comma in {commas[0]!r} may mark decimals or thousands; write the numbers with a "
            "decimal point, and nothing between thousands"
        )
    return Dialect(delimiter, ",")
