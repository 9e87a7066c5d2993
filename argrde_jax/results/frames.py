"""A result's points as CSV."""

from typing import TYPE_CHECKING

from argrde_jax.tables import csv_text

if TYPE_CHECKING:  # it is slow to import
    from pandas import DataFrame


def as_csv(frame: "DataFrame", start: int, stop: int) -> str:
    """Quotes round the names from `start` to `stop` tell `argrde score` that they describe a point.

    It then takes them neither for objectives nor, if they hold text, for notes.
    """
    names = list(frame)
    parts = names[:start], names[start:stop], names[stop:]
    header = ",".join(csv_text([p], p is parts[1])[:-1] for p in parts if p) + "\n"
    return header + csv_text(frame.itertuples(index=False))
