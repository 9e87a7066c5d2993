"""`Table`: all the numbers in a file."""

import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.tables.reading import read_sheet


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


def read_table(path: str | os.PathLike[str], width: int | None = None) -> Table:
    """Read CSV, TSV, whitespace-separated text or `.npy`.

    `width` is the number of columns expected, which settles whether "1,5" is one number or two.
    Columns of text are left out. Under a header, a missing value is NaN.
    """
    sheet = read_sheet(path, width)
    is_one_line = not sheet.has_header and len(sheet.lines) == 1  # its text may be a damaged number
    columns = [c for c in sheet.columns if any(c.cells)] if is_one_line else sheet.numeric
    names = [column.name for column in columns] if sheet.has_header else None
    return Table(sheet.path, sheet.numbers(columns, may_be_missing=sheet.has_header), names)
