"""`Sheet`: a table's columns, before it is known which of them matter."""

import dataclasses
import functools
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.tables.lines import MISSING, NUMBER, Line

if TYPE_CHECKING:
    from pandas import Series

NAN = re.compile(r"[-+]?nan", re.I)
# A number with a unit, a currency or marks between its thousands, or a spreadsheet's error
_NEARLY_NUMBER = re.compile(
    r"(?!\d\d?\.\d\d?\.(?:\d{4}|\d\d)\b|\d{4}\.\d\d?\.\d\d?\b)"  # and not a date
    r"(?:\W{0,2}\d[\d.,'\s]*(?:e[+-]?\d+)?(?:\W{0,2}|\s[^\s\d]{1,3})|#.*[!?])",
    re.I,
)


class Break(NamedTuple):
    """What interrupts the rows."""

    row: int  # the first row after it
    line: int
    kind: str  # "blank", "comment", "header", or "empty" for bare delimiters


@dataclasses.dataclass(eq=False)
class Column:
    place: int  # among all the file's columns, from 0
    name: str  # empty where there is none
    cells: "Series"  # numbers, or else categories of text in which "" is an empty cell
    decimal: str = "."
    has_points: bool = True  # its first numbers are written as floats, whole ones too

    @property
    def title(self) -> str:
        return f"column {self.name!r}" if self.name else f"column {self.place + 1}"

    @property
    def has_words(self) -> bool:
        return self.cells.dtype == "category"

    def spells(self, pattern: re.Pattern[str]) -> np.ndarray:
        """Where a cell is text that matches. Each different text is tried once."""
        if not self.has_words:
            return np.zeros(len(self.cells), bool)
        found = [bool(pattern.fullmatch(word.strip())) for word in self.cells.cat.categories]
        return np.array(found, bool)[self.cells.cat.codes]

    @functools.cached_property
    def values(self) -> np.ndarray:
        """With NaN where a cell is no number."""
        if not self.has_words:
            return self.cells.to_numpy(float)
        texts = self.cells.cat.categories.str.strip()
        marks = {".": None, ",": None, "'": None, "\xa0": None, "\u202f": None, self.decimal: "."}
        plain = texts.str.translate(str.maketrans(marks | {"\u2212": "-", "d": "e", "D": "e"}))
        numbers = plain.where(list(map(bool, map(NUMBER[self.decimal].fullmatch, texts))))
        return numbers.astype(float).to_numpy()[self.cells.cat.codes]

    @functools.cached_property
    def is_empty(self) -> np.ndarray:
        return self.spells(re.compile("")) if self.has_words else np.isnan(self.values)

    @functools.cached_property
    def is_text(self) -> np.ndarray:
        """Where a cell is neither a number nor missing."""
        return np.isnan(self.values) & ~self.spells(NAN) & ~self.spells(MISSING) & self.has_words

    @functools.cached_property
    def is_numeric(self) -> bool:
        """Whether it is meant to hold numbers, even if some or all of them cannot be read."""
        has_number = not self.has_words or not np.isnan(self.values).all()
        return has_number or bool((self.spells(NAN) | self.spells(_NEARLY_NUMBER)).any())

    @property
    def is_whole(self) -> bool:
        return not (np.rint(self.values) != self.values)[np.isfinite(self.values)].any()


@dataclasses.dataclass(eq=False)
class Sheet:
    path: str
    columns: list[Column]
    lines: np.ndarray  # the line of each row
    breaks: Sequence[Break] = ()
    above: Sequence[Line] = ()  # the lines before the rows that are not the header
    variables: Sequence[Column] = ()  # those that `to_csv` marked as describing a point

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @functools.cached_property
    def numeric(self) -> list[Column]:
        """The columns of numbers, without the unnamed first one in which pandas counts the rows."""
        is_indexed = any(self.names) and self.names[0] in ("", "Unnamed: 0")
        return [column for column in self.columns[is_indexed:] if column.is_numeric]

    @functools.cached_property
    def exported(self) -> list[Column]:
        """The variables and then objectives, if the columns are laid out as in `to_frame`."""
        names = self.names
        if "seed" not in names or self.columns[names.index("seed")].has_points:
            return []
        rest = self.columns[names.index("seed") + 1 : len(names) - (names[-1] == "violation")]
        is_floats = all(column.has_points and not column.is_text.any() for column in rest)
        return rest if is_floats or self.variables else []

    def refuse(self, is_wrong: np.ndarray, column: Column, reason: str) -> None:
        """Raise an error about the first of a column's wrong cells, if it has any."""
        for row in np.flatnonzero(is_wrong)[:1]:
            cell = "" if column.is_empty[row] else str(column.cells.iloc[row])
            where = f"line {self.lines[row]}, column {column.place + 1}"
            raise InputError(f"cannot read {self.path}: {where} holds {cell!r}, {reason}")

    def numbers(self, columns: Sequence[Column]) -> np.ndarray:
        """These columns as a table, with NaN for missing values."""
        cure = "write a plain number, or start the line with # if it is no point"
        for column in columns:
            self.refuse(column.is_text, column, f"not a number; {cure}")
        return np.stack([column.values for column in columns], -1)
