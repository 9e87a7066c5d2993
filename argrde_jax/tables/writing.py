"""Tables that other programs can open safely, and that `argrde score` reads back."""

import csv
import io
from collections.abc import Iterable
from typing import TYPE_CHECKING

from argrde_jax import files
from argrde_jax.tables import workbook

if TYPE_CHECKING:
    from pandas import DataFrame


def _inert(cell: object) -> object:
    return "'" + cell if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """CSV in which text that a spreadsheet would run as a formula starts with an apostrophe."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def write_table(path: files.FilePath, frame: "DataFrame", marked: range, as_workbook: bool) -> None:
    """Write CSV or a workbook.

    The `marked` columns, which follow the seed, describe a point. `argrde score` then takes them
    for neither objectives, runs nor totals. CSV has their names in quotes.
    """
    rows = frame.itertuples(index=False, name=None)
    if as_workbook:
        book = io.BytesIO()
        workbook.write(book, [list(frame), *rows], marked)
        files.write_bytes(path, book.getvalue())
    else:
        header = workbook.header_text([_inert(name) for name in frame], marked)
        files.write_text(path, header + csv_text(rows))
