"""Rows that sum up the others, such as a total or a mean, and are no points."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.tables.header import Layout
from argrde_jax.tables.sheet import Column

_TOTAL = r"(sub|grand )?-?totals?|totale|sum|summe|somme|suma|gesamt\w*|合计|合計|итого|σ"  # noqa: RUF001
_OTHER = (
    r"mean|average|avg|mittelwert|moyenne|median|min(imum)?|max(imum)?|best|worst|ideal|nadir"
    r"|std\.? ?(dev)?|stdev|sd|(standard )?deviation|variance|count|overall|all|[257][05]%"
)
_ONLY_WORD = re.compile(rf"\W*(?:(?P<total>{_TOTAL})|{_OTHER})\W*(\(.*\))?", re.I)
_HAS_WORD = re.compile(rf".*(?<!\w)({_TOTAL}|{_OTHER})(?!\w).*", re.I)
_STATISTICS: tuple[Callable, ...] = (
    *(np.sum, np.mean, np.median, np.min, np.max, np.std, np.var, len),
    lambda values: np.std(values, ddof=min(1, len(values) - 1)),
)


def is_summary_label(cell: str) -> bool:
    """Whether text that stands in a column of numbers makes its row a summary."""
    return bool(_ONLY_WORD.fullmatch(cell) or re.search(rf"\b({_TOTAL})\b", cell, re.I))


def _shows(shown: float, value: float) -> bool:
    """Whether a cell shows this value, to as many decimals as it has. 5 is taken for 5.00."""
    decimals = len(np.format_float_positional(shown).partition(".")[2]) or 2
    return bool(np.isclose(shown, value, rtol=1e-6, atol=0.51 * 10.0**-decimals))


def _sums_up(table: Sequence[np.ndarray], k: int, rows: np.ndarray, statistic: Callable) -> bool:
    """Whether a statistic of these rows gives all the numbers of row `k`."""
    is_shown = False
    for values in table:
        others = values[rows & np.isfinite(values)]
        # A cell that only repeats its column, such as the number of the run, proves nothing.
        if np.isfinite(values[k]) and (others != values[k]).any():
            with np.errstate(all="ignore"):
                if not (is_shown := _shows(values[k], statistic(others))):
                    return False
    return is_shown and int(rows.sum()) > 1


def _labelled(columns: Sequence[Column], layout: Layout, is_row: np.ndarray) -> list[int]:
    """The summaries among rows with a word such as "mean", which may also be an ordinary label."""
    table = [columns[j].values for j in layout.numeric]
    texts = [c for c in columns if c.has_words and c.place not in layout.numeric]
    marks = {column: column.spells(_HAS_WORD) & is_row for column in texts}
    is_plain = is_row & ~np.any([*marks.values()], 0)
    if np.count_nonzero(is_row) > 2 * np.count_nonzero(is_plain) + 8:
        return []
    found = []
    for column, is_marked in marks.items():
        codes = np.pad(column.cells.cat.codes, 1, constant_values=-1)
        is_alone = (codes[1:-1] != codes[:-2]) & (codes[1:-1] != codes[2:])
        for k in np.flatnonzero(is_marked & is_alone).tolist():
            only = _ONLY_WORD.fullmatch(label := column.cells.iloc[k].strip())
            has_other_text = any(other.is_text[k] for other in texts if other is not column)
            stop = 1 + np.flatnonzero(is_plain[:k]).max(initial=-1)
            start = 1 + np.flatnonzero(~is_plain[:stop]).max(initial=-1)
            is_above = np.zeros_like(is_plain)  # since the last break or summary
            is_above[start:stop] = True
            statistics = _STATISTICS if only else () if has_other_text else _STATISTICS[:2]
            if any(_sums_up(table, k, at, of) for at in (is_above, is_plain) for of in statistics):
                found.append(k)
            elif only and not has_other_text:
                ends_block = is_row[k - 1] and not is_plain[k:][is_row[k:].cumprod() > 0].any()
                is_last = ends_block or not is_plain[k:].any()
                is_sparse = column.is_empty[is_plain].any() or is_plain.sum() < 2
                is_note = is_sparse and column.place > layout.numeric[0]
                if only["total"] and is_last:
                    found.append(k)
                elif (is_last or only["total"]) and not is_note:
                    raise InputError(
                        f"line {layout.start + k + 1} is labelled {label!r}, but is no such "
                        "summary of the rows above; delete it, or label it otherwise if it is a "
                        "point"
                    )
    return found


def summary_rows(columns: Sequence[Column], layout: Layout, is_row: np.ndarray) -> list[int]:
    """Those with a label, and a last row of sums that lacks the label or a number of the others."""
    table, found = [columns[j].values for j in layout.numeric], _labelled(columns, layout, is_row)
    rows = is_row.copy()
    rows[found] = False
    rows[k := len(rows) - 1 - int(rows[::-1].argmax())] = False
    if not _sums_up(table, k, rows, np.sum):
        return found
    last, others = np.transpose(table)[k], np.transpose(table)[rows]
    is_given, is_blank = np.isfinite(last), columns[0].is_empty
    if is_given.sum() < 2 or ((others == last).any(0) | (last == 0))[is_given].all():
        return found
    if not is_given.all() or (is_blank[k] and not is_blank[rows].any()):
        return [*found, k]
    if len(others) > 2 and (np.count_nonzero(others, axis=0) > 1).all():
        raise InputError(
            f"line {layout.start + k + 1} is the sum of the rows above; delete it, or move it up "
            "if it is a point"
        )
    return found
