"""What commands print."""

import json
import math
from collections.abc import Sequence

import numpy as np

from argrde_jax.files import Header
from argrde_jax.results.scorer import mean_and_deviation


def print_json(facts: object) -> None:
    """Strict JSON: a number that is not finite becomes null."""
    text = json.dumps(facts, default=lambda a: a.tolist())
    print(json.dumps(json.loads(text, parse_constant=lambda _: None), indent=2, sort_keys=True))


def print_rows(rows: Sequence[Sequence[object]]) -> None:
    widths = [max(len(str(row[j])) for row in rows) for j in range(len(rows[0]))]
    for row in rows:
        print(
            "  ".join(f"{cell!s:{width}}" for cell, width in zip(row, widths, strict=True)).rstrip()
        )


def summary(values: np.ndarray) -> Header:
    mean, deviation = mean_and_deviation(values)
    return {"mean": mean, "std": deviation, "runs": values}


def figure_text(mean: float, deviation: float) -> str:
    return f"{mean:.4g}" + (f" ({deviation:.2g})" if math.isfinite(deviation) else "")
