"""`Sheet`: a table's columns as they were written, before it is known which of them matter."""

import dataclasses
import functools
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.tables.lines import is_missing

# A number with a unit, a currency or marks between its thousands, or a spreadsheet's error.
_NEARLY_NUMBER = re.compile(
    r"\W{0,2}\d[\d.,'\s]*(e[+-]?\d+)?(\W{0,2}|\s[^\s\d]{1,3})|#.*[!?]", re.I
)
_DATE = re.compile(r"\d{1,2}\.\d{1,2}\.(\d{4}|\d\d)\b.*|\d{4}\.\d{1,2}\.\d{1,2}\b.*")


class Break(NamedTuple):
    """What interrupts the rows: blank lines or notes, bare delimiters, or the header again."""

    row: int  # the first row after it
    line: int
    kind: Literal["blank", "empty", "header"]


@dataclasses.dataclass(eq=False)
class Column:
    place: int  # among all the file's columns, from 0
    name: str  # empty where there is none
    cells: Sequence[str]
    values: np.ndarray  # NaN where `is_number` is False
    is_number: np.ndarray

    @classmethod
    def of(
        cls, place: int, name: str, cells: Sequence[str], values: Sequence[float | None]
    ) -> "Column":
        """From text, with None among the values where a cell is no number."""
        is_number = np.array([value is not None for value in values])
        return cls(place, name.removeprefix("'"), cells, np.array(values, float), is_number)

    @property
    def title(self) -> str:
        return f"column {self.name!r}" if self.name else f"column {self.place + 1}"

    @functools.cached_property
    def is_text(self) -> np.ndarray:
        """Where a cell is neither a number nor missing."""
        found = ~self.is_number
        found[found] = [not is_missing(self.cells[i]) for i in np.flatnonzero(found).tolist()]
        return found

    @functools.cached_property
    def is_numeric(self) -> bool:
        """Whether it is meant to hold numbers, even if some or all of them cannot be read."""
        if self.is_number.any() or not len(self.cells):
            return True
        return any(_NEARLY_NUMBER.fullmatch(c) and not _DATE.fullmatch(c) for c in self.cells)

    @property
    def is_whole(self) -> bool:
        known = self.values[np.isfinite(self.values)]
        return bool((known % 1 == 0).all())

    @functools.cached_property
    def has_points(self) -> bool:
        """Whether all its numbers are written as floats, whole ones too."""
        return not any(cell.lstrip("+-").isdecimal() for cell in self.cells)


@dataclasses.dataclass(eq=False)
class Sheet:
    path: str
    columns: list[Column]
    lines: Sequence[int]  # the line of each row
    has_header: bool = False
    header_rank: tuple[int, bool] = (0, False)  # its line, and whether the delimiter divides it
    above: Sequence[tuple[int, str]] = ()  # the lines before the rows that are not the header
    breaks: Sequence[Break] = ()
    doubts: Sequence[str] = ()  # warnings to give if this reading is the one that is used
    variables: Sequence[Column] = ()  # those that the header marks as such
    maximized: Sequence[str] = ()  # the objectives that the file marks so

    @functools.cached_property
    def numeric(self) -> list[Column]:
        """The columns of numbers, without the unnamed first one in which pandas counts the rows."""
        is_indexed = self.has_header and self.columns[0].name in ("", "Unnamed: 0")
        return [column for column in self.columns[is_indexed:] if column.is_numeric]

    def refuse(self, row: int, column: Column, reason: str) -> InputError:
        where = f"line {self.lines[row]}, column {column.place + 1}"
        return InputError(f"cannot read {self.path}: {where} holds {column.cells[row]!r}, {reason}")

    def numbers(self, columns: Sequence[Column], may_be_missing: bool) -> np.ndarray:
        """These columns as a table, with NaN for the missing values if they are allowed."""
        wrong = [c.is_text if may_be_missing else ~c.is_number for c in columns]
        for row, j in np.argwhere(np.transpose(wrong))[:1]:
            cure = "write a plain number, or start the line with # if it is no point"
            raise self.refuse(row, columns[j], f"not a number; {cure}")
        return np.array([c.values for c in columns]).reshape(len(columns), len(self.lines)).T.copy()
