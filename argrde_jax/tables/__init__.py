"""Files to tables of points, and back. pandas and openpyxl are imported only when they are used."""

from argrde_jax.tables.fronts import Fronts, PointSet, read_front, read_fronts
from argrde_jax.tables.points import read_points
from argrde_jax.tables.text import read_text
from argrde_jax.tables.writing import csv_text, write_table

__all__ = [
    "Fronts",
    "PointSet",
    "csv_text",
    "read_front",
    "read_fronts",
    "read_points",
    "read_text",
    "write_table",
]
