"""Tables in which cells of text are values: the labels of choices, and True and False.

No guess at titles, notes or totals is made here, since any such word may be a label.
"""

import csv
import io
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.labels import listed, matches
from argrde_jax.problems.natural import Type, holds_positions
from argrde_jax.tables.lines import is_comment, number
from argrde_jax.tables.sheet import Column, Sheet

_QUOTED = r'"(?:[^"]|"")*"'
_DECLARED = re.compile(rf'(?:(?:{_QUOTED}|[^",\n]*),)*?seed((?:,{_QUOTED})+),')


class Record(NamedTuple):
    line: int
    cells: list[str]


def _records(text: str, delimiter: str) -> list[Record]:
    """Those that hold anything. There are none if the text is not CSV."""
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter == " ")
    try:
        return [Record(reader.line_num, cells) for cells in reader if "".join(cells).strip()]
    except csv.Error:
        return []


def own_sheet(path: str, text: str) -> Sheet | None:
    """What `Result.to_csv` wrote for declared variables or extra values, whose names it quotes."""
    found = _DECLARED.match(text)
    quoted = re.findall(_QUOTED, found[1]) if found else []
    if not any(re.fullmatch(r'"[^",\n]*"', name) for name in quoted):  # the others need quotes
        return None
    header, *rows = _records(text, ",") or [Record(0, ["seed"])]
    names, seed = header.cells, header.cells.index("seed")
    if not rows or any(len(c) != len(names) or not c[seed].isdecimal() for _, c in rows):
        return None
    columns = []
    for place, name in enumerate(names):
        cells = [row.cells[place].strip() for row in rows]
        columns.append(Column.of(place, name, cells, list(map(number, cells))))
    variables = columns[seed + 1 :][: len(quoted)]
    return Sheet(path, columns, [row.line for row in rows], True, variables=variables)


def _places(path: str, cells: list[str], names: Sequence[str]) -> list[int] | None:
    """Each variable's column, if these cells are a header. An export has them after the seed."""
    cells = [cell.strip().removeprefix("'") for cell in cells]
    start = cells.index("seed") + 1 if "seed" in cells else 0
    if cells[start:][: len(names)] == list(names):
        return list(range(start, start + len(names)))
    labels = [cells[0].lstrip("#% "), *cells[1:]]
    for prefix in ("params_", ""):  # as in Optuna's tables
        found = matches(labels, [prefix + name for name in names])
        if all(found):
            for name, at in zip(names, found, strict=True):
                if len(at) > 1:
                    raise InputError(f"{path} has {len(at)} columns named {name!r}; rename one")
            return [at[0] for at in found]
    return None


def _value(cell: str, name: str, type: Type, mark: str) -> float:
    value = number(cell.strip(), mark)
    value = number(cell.strip()) if value is None else value
    if type.options is None:
        return float(type.entries(name, cell) if value is None else value)
    for spelling in (cell, value) if value is not None else (cell, cell.strip() or None):
        if (place := type.options.place(spelling)) is not None:
            return place
    options = listed(list(map(repr, type.options.labels)))
    raise InputError(f"{name} is {cell!r}, which is none of its options {options}")


def _points(
    path: str,
    rows: Sequence[Record],
    width: int,
    columns: Sequence[tuple[int, str, Type]],
    mark: str,
) -> np.ndarray:
    first = next((type.options for place, _, type in columns if not place), None)
    points = []
    for line, cells in rows:
        if is_comment(cells[0]) and not (first and first.place(cells[0]) is not None):
            continue
        try:
            if len(cells) != width and (len(cells) < width or any(cells[width:])):
                raise InputError(f"it has {len(cells)} value(s) where others have {width}")
            points.append([_value(cells[place], name, type, mark) for place, name, type in columns])
        except InputError as error:
            raise InputError(f"cannot read line {line} of {path}: {error}") from None
    if not points:
        raise InputError(f"cannot read {path}: it holds no points")
    return np.array(points)


def _bare_points(path: str, text: str, names: Sequence[str], types: Sequence[Type]) -> np.ndarray:
    """Without a header, the choices may be labels, or else positions as in `result.x`."""
    columns = list(zip(range(len(names)), names, types, strict=True))
    for delimiter in "\t;,| ":
        rows = _records(text, delimiter)
        plain = [row.cells for row in rows if not is_comment(row.cells[0])]
        if {len(cells) for cells in plain} != {len(names)}:
            continue
        mark = "." if delimiter == "," or len(names) == 1 else ","
        positions = np.array([[number(cell.strip()) for cell in cells] for cells in plain], float)
        fit = holds_positions(positions, types) and not np.isnan(positions).any()
        try:
            points = _points(path, rows, len(names), columns, mark)
        except InputError:
            if not fit:
                raise
            return positions
        if fit and not np.array_equal(points, positions):
            raise InputError(
                f"the choices in {path} may be options or their positions; write the options, "
                f"under a header that names {listed(names)}"
            )
        return points
    raise InputError(
        f"{path} needs a header that names {listed(names)}, or just those {len(names)} columns"
    )


def labelled_points(
    path: str | os.PathLike[str], text: str, names: Sequence[str], types: Sequence[Type]
) -> np.ndarray:
    """Points (k, D) like those of `result.x`, from a table with a column of each name and type."""
    path = os.fspath(path)
    for delimiter in "\t;,| ":
        records = _records(text, delimiter)
        for k, (_, header) in enumerate(records[:50]):
            if places := _places(path, header, names):
                rows = [row for row in records[k + 1 :] if row.cells != header]
                width = len(header) - (delimiter == " " and header[0] in ("#", "%"))
                places = [place - (len(header) - width) for place in places]
                columns = list(zip(places, names, types, strict=True))
                return _points(path, rows, width, columns, "." if delimiter == "," else ",")
    return _bare_points(path, text, names, types)
