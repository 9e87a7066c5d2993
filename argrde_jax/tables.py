"""Tables of numbers that other tools wrote, and CSV that other tools can read.

A text file is read under every delimiter and decimal mark. Exactly one reading must give a table;
otherwise the error says what is wrong or ambiguous.
"""

import codecs
import csv
import io
import os
import re
import statistics
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from argrde_jax.errors import InputError, unknown

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf|infinity|nan)", re.I | re.A)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")  # not a spreadsheet's #DIV/0!
_MARKS = (
    ("utf-32", codecs.BOM_UTF32_LE),
    ("utf-32", codecs.BOM_UTF32_BE),
    ("utf-16", codecs.BOM_UTF16_LE),
    ("utf-16", codecs.BOM_UTF16_BE),
)
_READINGS = [(delimiter, mark) for delimiter in ",;\t| " for mark in ".,"]


class Table(NamedTuple):
    path: str
    values: np.ndarray
    names: list[str] | None

    def column(self, name: str) -> int | None:
        """The position of the column with this name, in any letter case."""
        names = self.names or []
        found = [j for j, n in enumerate(names) if n == name]
        found = found or [j for j, n in enumerate(names) if n.casefold() == name.casefold()]
        if len(found) > 1:
            raise InputError(f"{self.path} has {len(found)} columns named {name!r}")
        return found[0] if found else None

    def select(self, names: Sequence[str], hint: str = "") -> np.ndarray:
        """The columns with these names, or else all columns if there are just as many."""
        found = [self.column(name) for name in names]
        if None not in found:
            return self.values[:, np.array(found)]
        width = self.values.shape[1]
        counters = {"seed", "run", "index", "id"} & {n.casefold() for n in self.names or ()}
        if (
            width == len(names)
            and not counters
            and all(j in (None, k) for k, j in enumerate(found))
        ):
            return self.values
        has = f"the columns {', '.join(self.names)}" if self.names else f"{width} column(s)"
        raise InputError(
            f"{self.path} has {has}, but needs {len(names)}, one row per point, "
            f"or a header that names {', '.join(names)}{hint}"
        )


def read_text(path: str | os.PathLike[str]) -> str:
    """A text file in UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends."""
    if not Path(path).is_file():
        raise InputError(f"there is no file {path}")
    data = Path(path).read_bytes()
    encoding = next((name for name, mark in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:64]:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    for attempt in [encoding] if encoding else ["utf-8-sig", "cp1252"]:
        try:
            text = data.decode(attempt).rstrip("\x1a")
        except UnicodeError:
            continue
        if "\0" not in text and not data.startswith((b"PK\x03\x04", b"MATLAB 5", b"\x1f\x8b")):
            if attempt == "cp1252":
                warnings.warn(f"{path} is not UTF-8; it was read as Windows-1252", stacklevel=2)
            return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff"))
    raise InputError(f"{path} is not a text file; export it as plain text or CSV")


def _number(cell: str, mark: str) -> float | None:
    if mark == ",":
        cell = "?" if "." in cell else cell.replace(",", ".")
    cell = cell.replace("\u2212", "-")
    return float(cell.lower().replace("d", "e")) if _NUMBER.fullmatch(cell) else None


def _cells(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line
    cells = [
        c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


class _UnreadableError(Exception):
    """Why one reading fails, and how many numbers it found: the best attempt is reported."""

    def __init__(self, reason: str, found: int) -> None:
        self.reason, self.found = reason, found


def _header(
    lines: list[tuple[int, str]], before: int, delimiter: str, width: int
) -> list[str] | None:
    """The names on the last line before the data, which NumPy writes as a comment."""
    last = [line for number, line in lines if number < before and _cells(line, delimiter)][-1:]
    for line in last:
        names = _cells(line.lstrip(" ").lstrip("#%"), delimiter)
        if len(names) == width:
            return names
    return None


def _reading(lines: list[tuple[int, str]], delimiter: str, mark: str) -> tuple[np.ndarray, Any]:
    rows = [(n, _cells(line, delimiter)) for n, line in lines if not _COMMENT.match(line)]
    parsed = [(n, cells, [_number(c, mark) for c in cells]) for n, cells in rows if cells]
    found = sum(v is not None for *_, values in parsed for v in values)
    if not found:
        raise _UnreadableError("it holds no numbers", 0)
    numeric = [row for row in parsed if any(v is not None for v in row[2])]
    width = statistics.mode(len(cells) for _, cells, _ in reversed(numeric))
    counting = ["", *map(str, range(width - 1))]  # the header that pandas gives a bare array
    start = next(
        (
            n
            for n, cells, v in numeric
            if cells != counting and (len(cells) == width or v[0] is not None)
        ),
        None,
    )
    if start is None:
        raise _UnreadableError("it holds no rows of numbers", 0)
    data, names = (
        [row for row in parsed if row[0] >= start],
        _header(lines, start, delimiter, width),
    )
    for n, cells, _ in data:
        if len(cells) != width:
            raise _UnreadableError(
                f"line {n} has {len(cells)} value(s) where others have {width}", found
            )
    # A named column of words labels the rows, and an unnamed first one counts them.
    labels = {
        j for j in range(width) if all(c[j][:1].isalpha() and v[j] is None for _, c, v in data)
    }
    blank = {j for j in range(width) if not any(cells[j] for _, cells, _ in data)}
    dropped = blank | (
        labels | ({0} if names[0] in ("", "Unnamed: 0") else set()) if names else set()
    )
    columns = [j for j in range(width) if j not in dropped]
    for n, cells, values in data:
        for j in columns:
            if values[j] is None:
                raise _UnreadableError(
                    f"line {n}, column {j + 1} holds {cells[j]!r}, not a number", found
                )
    commas = [cells[j] for _, cells, _ in data for j in columns if "," in cells[j]]
    if commas and delimiter != ";" and all(map(_THOUSANDS.fullmatch, commas)):
        raise _UnreadableError(
            f"the comma in {commas[0]!r} may mark decimals or thousands", found + 1
        )
    counts_up = names is None and data[0][1] == list(map(str, range(width))) and width > 2
    if counts_up and any(mark in cell for _, cells, _ in data for cell in cells):
        reason = f"line {start} may be a header or a point; name the columns"
        raise _UnreadableError(reason, found + 1)
    table = np.array([[values[j] for j in columns] for *_, values in data], float)
    return table, names and [names[j].removeprefix("'") for j in columns]


def _read_array(path: str) -> np.ndarray:
    try:
        values = np.load(path, allow_pickle=False)
    except Exception as error:  # NumPy reports a damaged header in many ways
        raise InputError(f"{path} is not a readable array of numbers: {error}") from None
    if values.dtype.kind not in "iuf" or values.ndim not in (1, 2):
        raise InputError(f"{path} holds {values.dtype}{list(values.shape)}, not a table of numbers")
    return np.atleast_2d(values.astype(float))


def read_table(path: str | os.PathLike[str], width: int | None = None) -> Table:
    """Read CSV, TSV, whitespace-separated text or `.npy`.

    `width` is the number of columns expected, which settles whether "1,5" is one number or two.
    """
    path = os.fspath(path)
    if Path(path).is_file():
        with open(path, "rb") as file:
            if file.read(6) == b"\x93NUMPY":
                return Table(path, _read_array(path), None)
    lines = [(n, line) for n, line in enumerate(read_text(path).split("\n"), 1) if line.strip()]
    tables: list[Table] = []
    failures = [_UnreadableError("it holds no numbers", 0)]
    for delimiter, mark in _READINGS:
        try:
            table = Table(path, *_reading(lines, delimiter, mark))
        except _UnreadableError as failure:
            failures.append(failure)
        except csv.Error as error:
            failures.append(_UnreadableError(str(error), 0))
        else:
            is_new = not any(np.array_equal(table.values, t.values, equal_nan=True) for t in tables)
            # A damaged row that an earlier reading met must not pass as a title in a later one.
            met = max(failure.found for failure in failures)
            if is_new and table.values.size >= met:
                tables.append(table)
    best = max(failures, key=lambda failure: failure.found)
    # A reading that takes rows for titles must not win over one that understands them.
    tables = [t for t in tables if len(t.values) == max(len(u.values) for u in tables)]
    if len(tables) > 1:
        named = [t for t in tables if t.names and len(t.names) > 1]
        tables = named or [t for t in tables if t.values.shape[1] == width] or tables
    if not tables:
        raise InputError(f"cannot read {path}: {best.reason}")
    if len(tables) > 1:
        widths = " or ".join(str(t.values.shape[1]) for t in tables)
        raise InputError(f"{path} is ambiguous: its commas allow {widths} column(s); add a header")
    if tables[0].names is None and _cells(re.sub("[;\t ]", ",", lines[0][1]), ",") == ["0", "1"]:
        warnings.warn(
            f"{path} begins with 0 and 1, read as a point and not as a header", stacklevel=2
        )
    return tables[0]


def _objectives(table: Table, columns: str | None, names: Sequence[str] | None) -> np.ndarray:
    if columns is None:
        numbered = [name for name in table.names or () if re.fullmatch(r"[fF]\d+", name)]
        names = names or [f"f{m + 1}" for m in range(len(numbered) or table.values.shape[1])]
        if len(numbered) > len(names):
            raise InputError(f"{table.path} has {len(numbered)} objectives, not {len(names)}")
        return table.select(names, "; choose them with --columns")
    chosen = []
    for name in map(str.strip, columns.split(",")):
        place = table.column(name)
        if place is None and name.isdecimal() and 0 < int(name) <= table.values.shape[1]:
            place = int(name) - 1
        if place is None:
            raise unknown(
                f"column of {table.path}:",
                name,
                table.names or map(str, range(1, table.values.shape[1] + 1)),
            )
        chosen.append(place)
    return table.values[:, chosen]


class PointSet(NamedTuple):
    """One run's objectives (n, M) in the file's own signs, and violations (n,): 0 if feasible."""

    f: np.ndarray
    violation: np.ndarray


def read_runs(
    path: str | os.PathLike[str], columns: str | None, names: Sequence[str] | None
) -> dict[str, PointSet]:
    """The runs in one file, by label. A seed column, and any columns before it, tell them apart."""
    table = read_table(path, len(names) if names else None)
    f, seed = _objectives(table, columns, names), table.column("seed")
    if seed is None:
        return {str(path): PointSet(f, np.zeros(len(f)))}
    is_ours = seed < table.values.shape[1] - f.shape[1] and not any(
        np.array_equal(table.values[:, j], column) for j in range(seed) for column in f.T
    )
    keys = range(0 if is_ours else seed, seed + 1)
    labels = np.array(
        [" ".join(f"{(table.names or [])[j]} {row[j]:.15g}" for j in keys) for row in table.values]
    )
    sets = {f"{path} {label}": f[labels == label] for label in dict.fromkeys(labels)}
    return {label: PointSet(f, np.zeros(len(f))) for label, f in sets.items()}


def read_front(path: str | os.PathLike[str], names: Sequence[str] | None, width: int) -> np.ndarray:
    """A reference front of `width` objectives."""
    return _objectives(read_table(path, width), None, names)


def read_points(path: str | os.PathLike[str], names: Sequence[str]) -> np.ndarray:
    """Starting points, with a column for each of the named variables."""
    return read_table(path, len(names)).select(names)


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """CSV in which text that a spreadsheet would run as a formula starts with an apostrophe."""

    def inert(cell: object) -> object:
        return "'" + cell if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in rows)
    return text.getvalue()
