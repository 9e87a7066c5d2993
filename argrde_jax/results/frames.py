"""A result's points as a pandas frame, or as CSV."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from argrde_jax.tables import csv_text

if TYPE_CHECKING:  # it is slow to import
    from pandas import DataFrame

Columns = Sequence[tuple[str, np.ndarray]]


def frame(runs: Columns, variables: Columns, extra: Columns, rest: Columns) -> "DataFrame":
    """In this order, since readers seek a front's objectives at the end of its table."""
    import pandas as pd

    taken, renamed = {name for name, _ in (*runs, *variables, *rest)}, []
    for name, values in extra:
        while name in taken:
            name += "_extra"
        taken.add(name)
        renamed.append((name, values))
    columns = (*runs, *variables, *renamed, *rest)
    return pd.concat([pd.Series(v, name=name) for name, v in columns], axis=1).infer_objects()


def as_csv(frame: "DataFrame", start: int, stop: int) -> str:
    """Quotes round the names from `start` to `stop` tell `argrde score` that they describe a point.

    It then takes them neither for objectives nor, if they hold text, for notes.
    """
    names = list(frame)
    parts = names[:start], names[start:stop], names[stop:]
    header = ",".join(csv_text([p], p is parts[1])[:-1] for p in parts if p) + "\n"
    return header + csv_text(frame.itertuples(index=False))
