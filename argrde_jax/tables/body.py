"""The rows of a table, and what stands between them."""

import collections
import itertools
from collections.abc import Sequence

from argrde_jax.errors import InputError
from argrde_jax.tables.header import Shape, is_dated, is_run_heading, is_title
from argrde_jax.tables.lines import Line
from argrde_jax.tables.sheet import Break
from argrde_jax.tables.summaries import summary_lines


def _repeats_header(line: Line, names: Sequence[str] | None, shape: Shape) -> bool:
    if not names or (line.n_numbers and line.cells != names):
        return False
    given, known = ([cell.casefold() for cell in cells if cell] for cells in (line.cells, names))
    is_header = shape.may_name(line) and line.kind == "row" and len(set(given) & set(known)) > 1
    if given != known and (sorted(given) == sorted(known) or is_header):
        raise InputError(
            f"line {line.number} has another header than the first; give every run the same "
            "columns in the same order, or its own file"
        )
    return given == known


def _is_note(line: Line, shape: Shape, is_apart: bool, is_at_end: bool) -> bool:
    """Whether a line that is no clean row is a heading or a footnote, and not a failed point."""
    if is_apart and is_at_end and line.length == 1 and line.text[0].isalpha():
        return True
    if not is_title(line, shape) or (shape.is_clean(line) and not is_dated(line)):
        return False
    is_like_row = line.length > 1 and shape.may_name(line)
    if is_like_row:
        return is_apart and is_at_end
    return is_apart or is_at_end or is_run_heading(line)


def _without_notes(lines: Sequence[Line], names: Sequence[str] | None, shape: Shape) -> list[Line]:
    """The lines, with headings and footnotes as comments, and repeated headers marked."""
    last = max((k for k, line in enumerate(lines) if shape.is_clean(line)), default=0)
    repeats = [_repeats_header(line, names, shape) for line in lines]
    kept: list[Line] = []
    for k, line in enumerate(lines):
        if repeats[k]:
            line = line._replace(kind="header")
        elif line.kind == "comment" and shape.width > 1 and shape.fits(line):
            if shape.is_clean(line._replace(kind="row")):
                continue  # a point that was commented out
        elif line.kind == "row" and not (shape.is_clean(line) and shape.fits(line)):
            is_apart = any(other.kind != "row" for other in kept[-1:]) or any(repeats[k : k + 3])
            if _is_note(line, shape, is_apart, k > last):
                line = line._replace(kind="comment")
        kept.append(line)
    return kept


def _breaks(gaps: Sequence[Sequence[Line]]) -> list[Break]:
    """The breaks among the gaps between rows. What follows every row is only spacing."""
    counts = [collections.Counter(line.kind for line in gap) for gap in gaps]
    blanks = min((count["blank"] for count in counts), default=0)
    empties = min(count["empty"] for count in counts) if len(gaps) > 1 else 0
    found = []
    for row, (gap, count) in enumerate(zip(gaps, counts, strict=True), 1):
        if count["header"]:
            found.append(Break(row, gap[0].number, "header"))
        elif count["comment"] or count["blank"] > blanks:
            found.append(Break(row, gap[0].number, "blank"))
        else:
            lines = [line.number for line in gap if line.kind == "empty"]
            found += [Break(row, line, "empty") for line in lines[empties:]]
    return found


def _check_widths(rows: Sequence[Line], shape: Shape) -> None:
    """Only text may be left off the end of a row, or added to it."""
    reach = max(j for row in rows for j, value in enumerate(row.values) if value is not None)
    lengths = [len(row.cells) for row in rows]
    if min(lengths) <= reach or (shape.is_spaced and len(set(lengths)) > 1):
        width = shape.width
        odd = [row for row in rows if len(row.cells) != width]
        row = next((row for row in odd if row.length != width), (odd or rows)[0])
        raise InputError(
            f"line {row.number} has {len(row.cells)} value(s) where others have {width}; "
            "mend it, or start it with # if it is no point"
        )


def rows_of(
    lines: Sequence[Line], names: Sequence[str] | None, shape: Shape
) -> tuple[list[Line], list[Break]]:
    """The rows that are points, from the first on, and the breaks between them."""
    lines = _without_notes(lines, names, shape)
    groups = itertools.groupby(lines, lambda line: line.kind == "row")
    blocks = [list(group) for is_row, group in groups if is_row]
    if all(len(block) == 1 for block in blocks):  # double-spaced
        blocks = [[block[0] for block in blocks]]
    summaries = summary_lines(blocks, shape)
    rows: list[Line] = []
    gaps: list[list[Line]] = [[]]
    for line in lines:
        if line.number in summaries:  # it closes a run, as a heading opens one
            gaps[-1].append(line._replace(kind="comment"))
        elif line.kind == "row":
            rows.append(line)
            gaps.append([])
        else:
            gaps[-1].append(line)
    if not any(row.n_numbers for row in rows):
        raise InputError("it holds no rows of numbers")
    _check_widths(rows, shape)
    return rows, _breaks(gaps[1:-1])
