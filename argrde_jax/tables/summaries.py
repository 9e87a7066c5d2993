"""Rows that sum up the others, such as a total or a mean, and are no points."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.tables.header import Shape
from argrde_jax.tables.lines import Line, is_missing

_TOTAL = r"(sub|grand )?-?totals?|totale|sum|summe|somme|suma|gesamt\w*|合计|合計|итого|σ"  # noqa: RUF001
_OTHER = (
    r"mean|average|avg|mittelwert|moyenne|median|min(imum)?|max(imum)?|best|worst|ideal|nadir"
    r"|std\.? ?(dev)?|stdev|sd|(standard )?deviation|variance|count|overall|all|[257][05]%"
)
_WORD = re.compile(rf"(?<!\w)({_TOTAL}|{_OTHER})(?!\w)", re.I)
_ONLY_WORD = re.compile(rf"\W*(({_TOTAL})|{_OTHER})\W*(\(.*\))?", re.I)
_STATISTICS: tuple[Callable, ...] = (
    *(np.sum, np.mean, np.median, np.min, np.max, np.std, np.var, len),
    lambda values: np.std(values, ddof=min(1, len(values) - 1)),
)


def _table(rows: Sequence[Line], columns: Sequence[int]) -> np.ndarray:
    return np.array([[row.value(j) for j in columns] for row in rows], float)


def _agrees(row: Line, j: int, value: float) -> bool:
    """Whether a cell shows this value, to as many decimals as it has."""
    decimals = re.fullmatch(r"[^.,eE]*[.,](\d+)", row.cells[j])
    slack = 0.51 * 10.0 ** -len(decimals[1]) if decimals else 0
    return bool(np.isclose(row.values[j] or 0, value, rtol=1e-6, atol=slack))


def _sums_up(
    row: Line, others: Sequence[Line], shape: Shape, statistics: Sequence[Callable]
) -> bool:
    """Whether one statistic of the other rows gives all of a row's numbers."""
    columns = [j for j in shape.numeric if row.value(j) is not None]
    known = [values[np.isfinite(values)] for values in _table(others, columns).T]
    if len(others) < 2 or not columns or not all(map(len, known)):
        return False
    # A cell that only repeats its column, such as the number of the run, proves nothing.
    pairs = [(j, v) for j, v in zip(columns, known, strict=True) if (v != row.values[j]).any()]
    with np.errstate(all="ignore"):
        return any(all(_agrees(row, j, of(v)) for j, v in pairs) for of in statistics if pairs)


def _is_summary(
    row: Line, j: int, sets: Sequence[Sequence[Line]], is_alone: bool, is_last: bool, shape: Shape
) -> bool:
    """Judge a row with a word such as "mean" in cell `j`, which may also be an ordinary label."""
    only = _ONLY_WORD.fullmatch(row.cells[j])
    if j in shape.numeric and (only or re.search(rf"\b({_TOTAL})\b", row.cells[j], re.I)):
        return True
    has_other_text = any(row.has_text(k) for k in range(row.length) if k != j)
    if not is_alone or (has_other_text and not only):
        return False
    if any(_sums_up(row, rows, shape, _STATISTICS if only else _STATISTICS[:2]) for rows in sets):
        return True
    if not only or has_other_text:
        return False
    if only[2] and is_last:
        return True
    is_note = not any(other.cell(j) for other in sets[-1]) and j > shape.numeric[0]
    if (is_last or only[2]) and not is_note:
        raise InputError(
            f"line {row.number} is labelled {row.cells[j]!r}, but is no such summary of the rows "
            "above; delete it, or label it otherwise if it is a point"
        )
    return False


def summary_lines(blocks: Sequence[Sequence[Line]], shape: Shape) -> set[int]:
    """The numbers of the lines that sum up others, among rows in blocks that nothing interrupts."""
    rows = [row for block in blocks for row in block]
    marked = {
        row.number: j
        for row in rows
        for j, cell in reversed(list(enumerate(row.cells)))
        if row.values[j] is None and _WORD.search(cell)
    }
    plain = [row for row in rows if row.number not in marked]
    found: set[int] = set()
    for block in blocks:
        since: list[Line] = []  # the rows since the last summary
        end = max((k for k, row in enumerate(block) if row.number not in marked), default=-1)
        for k, row in enumerate(block):
            if (j := marked.get(row.number)) is None:
                since = [] if k and block[k - 1].number in found else since
                since.append(row)
                continue
            neighbours = [*block[max(k - 1, 0) : k], *block[k + 1 : k + 2]]
            is_alone = len(marked) <= len(plain) + 8 and all(
                other.cell(j) != row.cells[j] for other in neighbours
            )
            if _is_summary(row, j, (since, plain), is_alone, k > end, shape):
                found.add(row.number)
    rest = [row for row in rows if row.number not in found]
    return found | ({rest[-1].number} if rest and _ends_in_sums(rest, shape) else set())


def _ends_in_sums(rows: Sequence[Line], shape: Shape) -> bool:
    """Whether the last row is a total with an unknown label, or none."""
    last, others = rows[-1], rows[:-1]
    if last.n_numbers < 2 or not _sums_up(last, others, shape, [np.sum]):
        return False
    table = _table(rows, [j for j in shape.numeric if last.value(j) is not None])
    if ((table[:-1] == table[-1]).any(0) | (table[-1] == 0)).all():
        return False
    lacks_number = any(last.value(j) is None for j in shape.numeric)
    if lacks_number or (is_missing(last.cell(0)) and all(row.cell(0) for row in others)):
        return True
    if len(others) > 2 and (np.count_nonzero(table[:-1], axis=0) > 1).all():
        raise InputError(
            f"line {last.number} is the sum of the rows above; delete it, or move it up if it is "
            "a point"
        )
    return False
