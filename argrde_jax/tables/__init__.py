"""Tables of numbers that other tools wrote, and CSV that other tools can read."""

from argrde_jax.tables.sets import (
    PointSet,
    maximized_in,
    objective_columns,
    read_front,
    read_points,
    read_runs,
)
from argrde_jax.tables.table import Table, read_table
from argrde_jax.tables.text import csv_text, read_text

__all__ = [
    "PointSet",
    "Table",
    "csv_text",
    "maximized_in",
    "objective_columns",
    "read_front",
    "read_points",
    "read_runs",
    "read_table",
    "read_text",
]
