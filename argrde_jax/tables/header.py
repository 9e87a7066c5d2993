"""What the first lines tell: a row's form, where the rows begin, and the columns' names."""

import collections
import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.labels import matches
from argrde_jax.tables.lines import MISSING, Dialect, Line, is_number, words
from argrde_jax.tables.roles import role_of

_YEAR = re.compile(r"(19|20)\d\d")


def is_run_heading(line: Line) -> bool:
    """Whether a line says no more than "Run 3"."""
    found = re.fullmatch(r"\W*([^\W\d_]+)[\s,;:=#|_]*\d+\W*", line.text)
    return found is not None and role_of(found[1]) in ("run", "seed", "trial")


def is_written_by_python(rows: Sequence[Line]) -> bool:
    """Whether floats are written as only Python does: whole ones as 2.0, others to the last bit."""
    cells = [row.cells[j].replace(",", ".") for row in rows for j in row.numeric]
    cells = [cell for cell in cells if re.fullmatch(r"-?[\d.]{1,24}", cell)]
    for kind, digits in ((np.float64, 16), (np.float32, 7)):
        if all(cell.count(".") == 1 and str(kind(cell)) == cell for cell in cells):
            lengths = (len(cell.replace(".", "").lstrip("-0")) for cell in cells)
            if any(cell.endswith(".0") for cell in cells) or max(lengths, default=0) >= digits:
                return True
    return False


@dataclasses.dataclass
class Layout:
    dialect: Dialect
    width: int  # of a typical row
    numeric: Sequence[int] = ()  # the columns in which it has numbers; none in a table of labels
    start: int = 0  # how many lines stand above the rows
    header: Line | None = None  # its cells are the columns' names
    above: Sequence[Line] = ()  # titles and comments
    sample: Sequence[Line] = ()  # the first rows

    @property
    def is_spaced(self) -> bool:
        return self.dialect.delimiter == " "

    def fits(self, line: Line) -> bool:
        if self.is_spaced:
            return len(line.cells) == self.width
        last = max(self.numeric, default=self.width - 1)
        return len(line.cells) > last and line.length <= self.width

    def is_clean(self, line: Line) -> bool:
        """Whether a line fits, and has numbers, and no text, where numbers belong."""
        has_number = not set(line.numeric).isdisjoint(self.numeric)
        return has_number and self.fits(line) and not line.text_in(self.numeric)

    def may_name(self, line: Line) -> bool:
        """Whether a line has the form of a header. It may name columns that rows leave off."""
        is_longer = line.kind == "row" and not self.is_spaced and len(line.cells) > self.width > 1
        if line.numeric or not (self.fits(line) or (is_longer and any(map(role_of, line.cells)))):
            return False
        named = self.numeric[len(self.numeric) > 1 and self.numeric[0] == 0 :]  # not an index
        return len(line.text_in(named)) >= max(1, min(2, len(named)))

    def is_title(self, line: Line) -> bool:
        """Whether a line that is not clean cannot be a damaged row either."""
        parts, n_texts = words(line.text), len(line.text_in(self.numeric))
        numbers = list(filter(is_number, parts))
        if not any(part[0].isalpha() and not MISSING.fullmatch(part) for part in parts):
            return False
        if line.length == 1 < len(parts) - len(numbers) or is_run_heading(line):
            return True
        if all(map(_YEAR.fullmatch, numbers)):
            return bool(n_texts) or not self.fits(line)
        if self.is_spaced and n_texts >= max(2, len(self.numeric) / 2):
            return True
        if self.fits(line) and (line.length > self.numeric[-1] or len(line.numeric) > 1):
            return False
        return len(parts) >= 2 * len(numbers)

    def is_units(self, line: Line) -> bool:
        cells = [line.cell(j) for j in self.numeric]
        return any(cells) and all(re.fullmatch(r"|\(.*\)|\[.*\]|[^\w?]", cell) for cell in cells)


def _typical(dialect: Dialect, lines: Sequence[Line]) -> Layout:
    """The width and numeric columns that most numbers have. A title has few, among many words."""
    weights: dict[tuple[int, ...], float] = collections.defaultdict(float)
    widths: dict[tuple[int, ...], int] = {}
    for line in reversed(lines):  # of equals, the later is less likely to be a title
        if line.kind == "row" and line.numeric:
            weights[line.numeric] += len(line.numeric) ** 2 / line.length
            widths.setdefault(line.numeric, len(line.cells))
    if not weights:
        raise InputError("it holds no numbers")
    numeric = max(weights, key=weights.__getitem__)
    return Layout(dialect, widths[numeric], numeric)


def _named_above(layout: Layout, above: Sequence[Line], wanted: Sequence[str]) -> Line | None:
    """The header: the last line that can be one, unless another has more of the known names."""

    def known(names: Sequence[str]) -> int:
        numbered = sum(bool(re.fullmatch(r"[fFxX]\d+", name)) for name in names)
        has_role = layout.width > 2 and any(map(role_of, names))
        return sum(map(bool, matches(names, wanted))) + numbered + has_role

    def is_no_header(line: Line) -> bool:
        is_failed = layout.fits(line) and not line.text_in(layout.numeric)
        return not any(line.cells) or is_failed or is_run_heading(line) or layout.is_units(line)

    written = [line for line in above if not is_no_header(line)]
    found = []
    for line in written:
        names, loose, is_last = line.cells, words(line.text), line is written[-1]
        if layout.may_name(line):
            is_likely = is_last or (
                line.kind == "row" and not layout.is_spaced and layout.width > 1
            )
            if re.search(rf", .*\b{_YEAR.pattern}\b", line.text):  # as in "Results, May 2024"
                is_likely = ", " in layout.sample[0].text
        elif len(loose) == layout.width > 1 and not any(map(is_number, loose)):
            # NumPy writes the header as it is given, whatever delimits the rows.
            names, is_likely = loose, line.kind == "comment" and " " not in line.text.strip("#%/ ")
        elif len(names) == layout.width - 1 > 1 and line.text[0] in ' "' and not line.numeric:
            # R and `print` give no name to a first column that counts the rows.
            index = {row.cells[0] for row in layout.sample if row.cells[0].isdecimal()}
            if not (is_likely := is_last and len(index) == len(layout.sample)):
                continue
            names = ["", *names]
        else:
            continue
        if is_likely or known(names) > 1 or any(matches(names, wanted)):
            found.append(line._replace(cells=names))
    return max(reversed(found), key=lambda line: known(line.cells), default=None)


def _is_pandas_header(layout: Layout, first: Line, wanted: Sequence[str]) -> bool:
    """Whether the first row is the 0,1,... that pandas puts above an array."""
    rest = [row for row in layout.sample if row.number > first.number and row.cells != first.cells]
    labels = [first.cells[j] for j in first.numeric]
    if not rest or not labels or set(labels) != set(map(str, range(len(labels)))):
        return False
    if (k := first.numeric[0]) and not any(first.cells[:k]):  # an index has no name
        return all(row.cell(k - 1) for row in rest)
    is_rising = labels == sorted(labels, key=int)
    names = [j for j in range(first.length) if all(row.cell(j) != first.cells[j] for row in rest)]
    has_names = any(map(role_of, first.text_in(names))) or (
        len(labels) > 1 and first.text_in([j for j in names if j in layout.numeric])
    )
    if is_rising and (has_names or "0" in wanted or is_written_by_python(rest)):
        return True
    if len(labels) == 1 or not (is_rising or is_written_by_python(rest)):
        return False
    # A front may begin at (0, 1). pandas writes no whole numbers among floats, and seldom spaces.
    is_whole = [{row.cell(j).lstrip("+-").isdecimal() for row in rest} for j in first.numeric]
    has_lower = any(re.match(r"-|0?[.,]|0$|.*e-", row.cell(first.numeric[1]), re.I) for row in rest)
    if len(labels) == 2 and has_lower and (layout.is_spaced or {True, False} in is_whole):
        return False
    if layout.is_spaced and all(column == {True} for column in is_whole):
        return False
    raise InputError(
        f"line {first.number} may be a header or a point; name the columns there, or write 0.0 "
        "for its 0"
    )


def layout_of(head: Sequence[str], dialect: Dialect, wanted: Sequence[str]) -> Layout:
    """That of a table of numbers, whose header may have the `wanted` names."""
    lines = [dialect.line(k + 1, text) for k, text in enumerate(head)]
    layout = _typical(dialect, lines)
    rows = [line for line in lines if line.kind == "row"]
    clean = list(filter(layout.is_clean, rows))
    first = next(row for row in clean if len(row.numeric) >= min(2, len(layout.numeric)))
    layout.sample = clean[clean.index(first) :]
    layout.header = _named_above(layout, lines[: first.number - 1], wanted)
    # Failed and damaged rows before the first clean one are rows too.
    top = layout.header.number if layout.header else 0
    for row in reversed([row for row in rows if top < row.number < first.number]):
        if layout.may_name(row):
            break
        if layout.is_clean(row) or not (layout.is_title(row) or layout.is_units(row)):
            first = row
    layout.start = first.number - 1
    if not layout.header and _is_pandas_header(layout, first, wanted):
        layout.header, layout.start = first, first.number
        layout.sample = [row for row in layout.sample if row.cells != first.cells]
    top = layout.header.number if layout.header else 0
    layout.above = [line for line in lines[: layout.start] if line.number != top]
    return layout
