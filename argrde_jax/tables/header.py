"""Where a table's rows begin, and which of the lines above them names its columns."""

import collections
import re
from collections.abc import Sequence
from typing import NamedTuple

from argrde_jax.errors import InputError
from argrde_jax.labels import matches
from argrde_jax.tables.lines import Line, is_missing, is_written_by_python, number, words
from argrde_jax.tables.roles import role_of

_YEAR = re.compile(r"(19|20)\d\d")
_RUN_HEADING = re.compile(r"\W*([^\W\d_]+)[\s,;:=#|_]*\d+\W*")
_UNIT = re.compile(r"\(.*\)|\[.*\]|%")


class Shape(NamedTuple):
    """What a typical row looks like."""

    numeric: list[int]  # the columns in which it has numbers
    width: int
    is_spaced: bool  # spaces delimit its cells, so that none can be empty

    @classmethod
    def of(cls, rows: Sequence[Line], is_spaced: bool) -> "Shape":
        weights: dict[tuple[int, ...], float] = collections.defaultdict(float)
        widths: dict[tuple[int, ...], int] = {}
        for row in reversed(rows):  # of equals, the later is less likely to be a title
            numeric = tuple(j for j, value in enumerate(row.values) if value is not None)
            weights[numeric] += len(numeric) ** 2 / row.length
            widths.setdefault(numeric, len(row.cells))
        typical = max(weights, key=weights.__getitem__)
        return cls(list(typical), widths[typical], is_spaced)

    def fits(self, line: Line) -> bool:
        if self.is_spaced:
            return len(line.cells) == self.width
        return len(line.cells) > self.numeric[-1] and line.length <= self.width

    def is_clean(self, line: Line) -> bool:
        """Whether a line has numbers, and no text, where numbers belong."""
        has_number = any(line.value(j) is not None for j in self.numeric)
        return line.kind == "row" and has_number and not any(map(line.has_text, self.numeric))

    def may_name(self, line: Line) -> bool:
        """Whether a line has the form of a header."""
        if line.kind not in ("row", "comment") or line.n_numbers:
            return False
        has_notes = line.kind == "row" and not self.is_spaced and len(line.cells) > self.width > 1
        if not (self.fits(line) or (has_notes and any(map(role_of, line.cells)))):
            return False
        names = [line.cell(j) for j in self.numeric if line.has_text(j)]
        return len(names) >= max(1, min(2, len(set(self.numeric) - {0})))


def is_run_heading(line: Line) -> bool:
    """Whether a line says no more than "Run 3"."""
    found = _RUN_HEADING.fullmatch(line.text)
    return found is not None and role_of(found[1]) in ("run", "seed", "trial")


def is_dated(line: Line) -> bool:
    """Whether a line has words, and no numbers but years, as "Results, 2024" does."""
    years = (_YEAR.fullmatch(c) for j, c in enumerate(line.cells) if line.values[j] is not None)
    return all(years) and any(cell[:1].isalpha() for cell in line.cells)


def is_title(line: Line, shape: Shape) -> bool:
    """Whether a line that is no clean row cannot be a damaged one either."""
    parts = words(line.text)
    numbers = [part for part in parts if number(part) is not None]
    prose = [part for part in parts if part[0].isalpha() and not is_missing(part)]
    if not prose or (is_run_heading(line) and line.has_text(0) and 0 in shape.numeric):
        return bool(prose)
    if all(map(_YEAR.fullmatch, numbers)):
        return any(map(line.has_text, shape.numeric)) or not shape.fits(line)
    n_words = sum(map(line.has_text, shape.numeric))
    if shape.is_spaced and n_words >= max(2, len(shape.numeric) / 2):
        return True
    if shape.fits(line) and (line.length > shape.numeric[-1] or line.n_numbers > 1):
        return False
    return len(parts) - len(numbers) >= len(numbers)


def first_row(lines: Sequence[Line], shape: Shape) -> int:
    """The place of the first row. Damaged rows before the first clean one are rows too."""
    clean = [k for k, line in enumerate(lines) if shape.is_clean(line)]
    start, floor = clean[0], 0
    for following in clean[1:]:  # a title may have its numbers just where the rows have theirs
        line, has_header = lines[start], any(map(shape.may_name, lines[start:following]))
        is_short = line.length <= shape.numeric[-1] and line.n_numbers == 1 and not line.has_text(0)
        is_wordy = is_dated(line) or len(words(line.text)) > 2
        is_prose = is_wordy and not shape.fits(line) and is_title(line, shape)
        if not (is_prose or (has_header and (is_short or is_dated(line)))):
            break
        start, floor = following, start + 1
    for k in reversed(range(floor, start)):
        line = lines[k]
        if line.kind != "row":
            continue
        if shape.may_name(line):
            break
        if not (is_title(line, shape) or _is_units(line, shape)):
            start = k
    return start


def _is_units(line: Line, shape: Shape) -> bool:
    cells = [line.cell(j) for j in shape.numeric]
    return any(cells) and all(cell in ("", "-") or _UNIT.fullmatch(cell) for cell in cells)


def named_above(
    above: Sequence[Line], rows: Sequence[Line], shape: Shape, wanted: Sequence[str]
) -> tuple[Line, list[str]] | None:
    """The header and its names: the last line that can be one, unless another is more like one."""
    written = [line for line in above if line.kind in ("row", "comment")]
    written = [line for line in written if not (is_run_heading(line) or _is_units(line, shape))]

    def known(names: Sequence[str]) -> int:
        numbered = sum(bool(re.fullmatch(r"[fFxX]\d+", name)) for name in names)
        has_role = shape.width > 2 and any(map(role_of, names))
        return sum(map(bool, matches(names, wanted))) + numbered + has_role

    found = []
    for line in written:
        loose = words(line.text)
        if shape.may_name(line):
            is_plain = line.kind == "row" and not shape.is_spaced and shape.width > 1
            names, is_likely = line.cells, is_plain or line is written[-1]
            if re.search(rf", .*\b{_YEAR.pattern}\b", line.text) and ", " not in rows[0].text:
                is_likely = False  # a title such as "Results, May 2024"
        elif len(loose) == shape.width > 1 and all(number(word) is None for word in loose):
            # NumPy writes the header as it is given, whatever delimits the rows.
            names, is_likely = loose, line.kind == "comment" and " " not in line.text.strip("#% ")
        elif line is written[-1] and _skips_index(line, rows, shape):
            names, is_likely = ["", *line.cells], True
        else:
            continue
        if is_likely or known(names) > 1 or any(matches(names, wanted)):
            found.append((line, names))
    return max(reversed(found), key=lambda pair: known(pair[1]), default=None)


def _skips_index(line: Line, rows: Sequence[Line], shape: Shape) -> bool:
    """Whether a line names all columns but a first that counts rows, as R and `print` have it."""
    index = [row.cells[0] for row in rows]
    return (
        len(line.cells) == shape.width - 1 > 1
        and line.text.startswith((" ", '"'))
        and not line.n_numbers
        and all(map(str.isdecimal, index))
        and len(set(index)) == len(index)
    )


def is_numeric_header(
    rows: Sequence[Line], shape: Shape, wanted: Sequence[str]
) -> tuple[bool, str | None]:
    """Whether the first row is the 0,1,... that pandas puts above an array, and any doubt of it."""
    first, rest = rows[0], [row for row in rows[1:] if row.cells != rows[0].cells]
    places = [j for j, value in enumerate(first.values) if value is not None]
    labels = [first.cells[j] for j in places]
    if not rest or not labels or set(labels) != set(map(str, range(len(labels)))):
        return False, None
    is_rising = labels == sorted(labels, key=int)
    others = [j for j in range(first.length) if j not in places]
    has_index = others and not any(first.cells[: places[0]]) and len(others) == places[0]
    if has_index and all(row.cell(others[-1]) for row in rest):
        return True, None
    for j in filter(first.has_text, others):
        is_unique = all(row.cell(j) != first.cells[j] for row in rest)
        if is_rising and is_unique and (j in shape.numeric or role_of(first.cells[j])):
            return len(labels) > 1 or bool(role_of(first.cells[j])), None
    if "0" in wanted:
        return True, None
    cells = [row.cell(j) for row in rest for j in places if row.value(j) is not None]
    has_whole = any(cell.lstrip("+-").isdecimal() for cell in cells)
    is_pythons = not has_whole and is_written_by_python(cells)
    if (len(labels) == 1 or not is_rising) and not is_pythons:
        return False, None
    # A point that beats every other one in every column is hardly a member of their front.
    point = {j: int(first.cells[j]) for j in places}
    is_outlier = all((row.value(j) or 0) >= point[j] for row in rest for j in point)
    line = f"line {first.number}"
    if is_rising and (is_pythons or (is_outlier and not has_whole)):
        return True, f"{line} was read as pandas' header; if it is a point, write 0.0 for its 0"
    has_fractions = not all(cell.lstrip("+-").isdecimal() for cell in cells)
    may_be_pandas = not has_whole and not shape.is_spaced
    if is_outlier or may_be_pandas or is_pythons or (has_fractions and len(labels) > 2):
        raise InputError(
            f"{line} may be a header or a point; name the columns there, or write 0.0 for its 0"
        )
    return False, f"{line} begins with 0 and 1, read as a point and not as a header"
