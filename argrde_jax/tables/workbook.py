"""Excel workbooks. A sheet is read as the CSV text that it stands for."""

import csv
import io
import math
import re
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

from argrde_jax import limits
from argrde_jax.errors import InputError
from argrde_jax.labels import listed
from argrde_jax.tables.lines import is_number

_MARK = "argrde_variables"  # the defined name of the header's cells that CSV has in quotes
_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384


def file_and_sheet(path: str) -> tuple[str, str | None]:
    """The parts of "book.xlsx:Sheet2"."""
    found = re.fullmatch(r"(.*\.xls[xm]):(.+)", path, re.I)
    return (found[1], found[2]) if found and not Path(path).exists() else (path, None)


def _load(path: str, **options: bool) -> Any:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        limits.require_within(limits.FILE_BYTES, size, "bytes, once unpacked,")
        # It warns of styles and charts that it drops, and wants a path to have its own suffix.
        with warnings.catch_warnings(action="ignore"):
            return openpyxl.load_workbook(io.BytesIO(Path(path).read_bytes()), **options)
    except Exception as error:  # a damaged one fails in many ways
        raise InputError(f"{path} is not a readable workbook: {error}") from None


def _chosen(path: str, book: Any, name: str | None) -> Any:
    """The sheet of this name, or else the one that is shown and has numbers."""
    sheets = book.worksheets
    n_cells = sum(sheet.max_row * sheet.max_column for sheet in sheets)
    limits.require_within(limits.ROWS, n_cells, f"cells in {path}")
    if name is None:
        shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        cells = ((cell for row in sheet.values for cell in row) for sheet in shown)
        has_numbers = [any(is_number(str(cell)) for cell in each) for each in cells]
        sheets = [sheet for sheet, has in zip(shown, has_numbers, strict=True) if has] or shown[:1]
    found = [sheet for sheet in sheets if name in (None, sheet.title)]
    if len(found) != 1:
        titles = [sheet.title for sheet in sheets or book.worksheets]
        raise InputError(
            f"{path} has the sheets {listed(titles)}; name one, as in {path}:{''.join(titles[:1])}"
        )
    return found[0]


def _check_formulas(path: str, sheet: Any) -> None:
    """A program that writes a formula leaves no value, or else 0 and a request to calculate."""
    with zipfile.ZipFile(path) as archive:
        unknown = [None, 0] if b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml") else [None]
    cells = [c for row in sheet.rows for c in row if c.data_type == "n" and c.value in unknown]
    formulas = _load(path)[sheet.title] if cells else {}
    for cell in cells:
        if formulas[cell.coordinate].data_type == "f":
            raise InputError(
                f"the formula in cell {cell.coordinate} of {path} has no value yet; open the "
                "workbook in a spreadsheet program, recalculate it, and save it"
            )


def read(path: str, name: str | None) -> str:
    """CSV in which formulas give their values, and cells merged downwards repeat theirs."""
    from openpyxl.utils import column_index_from_string

    sheet = _chosen(path, _load(path, data_only=True), name)
    _check_formulas(path, sheet)
    rows = [list(row) for row in sheet.values]
    for area in sheet.merged_cells.ranges:
        for row in rows[area.min_row : area.max_row]:
            row[area.min_col - 1] = rows[area.min_row - 1][area.min_col - 1]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    mark = sheet.defined_names.get(_MARK)
    if mark and rows and (ends := re.findall(r"\$([A-Z]+)\$1\b", mark.attr_text)):
        first, last = column_index_from_string(ends[0]), column_index_from_string(ends[-1])
        text.write(header_text(rows.pop(0), range(first - 1, last)))
    writer.writerows(row if any(cell is not None for cell in row) else [] for row in rows)
    return text.getvalue().replace("\r", "")


def first_row(path: str) -> list[Any]:
    """That of a workbook with one sheet, as `write` leaves it. Another workbook has none."""
    book = _load(path, read_only=True)
    return [*next(book.active.values, ())] if len(book.sheetnames) == 1 else []


def quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def header_text(names: Sequence[object], marked: range) -> str:
    """A CSV header, with quotes round the `marked` names and those that need them."""
    texts = enumerate("" if name is None else str(name) for name in names)
    cells = (quoted(t) if j in marked or re.search(r'[",\r\n]', t) else t for j, t in texts)
    return ",".join(cells) + "\n"


def write(file: IO[bytes], rows: Sequence[Sequence[Any]], marked: range) -> None:
    """A workbook of one sheet, in which text is never a formula and floats keep every bit."""
    import openpyxl
    from openpyxl.utils import get_column_letter
    from openpyxl.utils.exceptions import IllegalCharacterError
    from openpyxl.workbook.defined_name import DefinedName

    book = openpyxl.Workbook()
    sheet = book.active
    if len(rows) > _MOST_ROWS or len(rows[0]) > _MOST_COLUMNS:
        raise InputError("the table is larger than a workbook's sheet can be; write a .csv file")
    for i, row in enumerate(rows, 1):
        for j, value in enumerate(row, 1):
            try:
                cell = sheet.cell(i, j, value if isinstance(value, bool) else str(value))
            except IllegalCharacterError:
                raise InputError(f"a workbook cannot hold {value!r}; write a .csv file") from None
            if not isinstance(value, bool):  # openpyxl would round a float, and run "=1+1"
                is_held = isinstance(value, float) and math.isfinite(value)
                is_held |= isinstance(value, int) and abs(value) < 10**15
                cell.data_type = "n" if is_held else "s"
    if marked:
        area = f"${get_column_letter(marked[0] + 1)}$1:${get_column_letter(marked[-1] + 1)}$1"
        sheet.defined_names[_MARK] = DefinedName(_MARK, attr_text=f"{sheet.title}!{area}")
    book.save(file)
