"""Files to tables of points, and back. pandas and openpyxl are imported only when they are used.

`fronts` and `points` are the readers. They get a `Sheet` from `reading`, where `lines` and `header`
find the layout, and `body` has pandas parse the rows. `columns`, `runs` and `feasibility` then say
what the sheet's columns mean.
"""

from argrde_jax.tables.text import read_text
from argrde_jax.tables.writing import csv_text, write_table

__all__ = ["csv_text", "read_text", "write_table"]
