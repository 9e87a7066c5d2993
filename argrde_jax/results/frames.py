"""A result's points as a pandas frame, or as CSV."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from argrde_jax.tables import csv_text

if TYPE_CHECKING:  # it is slow to import
    from pandas import DataFrame

Columns = Sequence[tuple[str, np.ndarray]]


def frame(runs: Columns, variables: "DataFrame", extra: Columns, rest: Columns) -> "DataFrame":
    """In this order, since readers seek a front's objectives at the end of its table."""
    import pandas as pd

    taken, renamed = {*variables, *dict((*runs, *rest))}, []
    for name, values in extra:
        while name in taken:
            name += "_extra"
        taken.add(name)
        renamed.append((name, values))
    before, after = ([pd.Series(v, name=n) for n, v in part] for part in (runs, (*renamed, *rest)))
    return pd.concat([*before, variables, *after], axis=1).infer_objects()


def as_csv(frame: "DataFrame", start: int, stop: int) -> str:
    """Quotes round the names from `start` to `stop` tell `argrde score` that they describe a point.

    It then takes them neither for objectives nor, if they hold text, for notes.
    """
    names = list(frame)
    parts = names[:start], names[start:stop], names[stop:]
    header = ",".join(csv_text([p], p is parts[1])[:-1] for p in parts if p) + "\n"
    return header + csv_text(frame.itertuples(index=False))
