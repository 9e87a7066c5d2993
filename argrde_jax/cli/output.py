"""What commands print and save."""

import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import jax
import numpy as np

from argrde_jax.files import Header
from argrde_jax.results.result import Result
from argrde_jax.results.scorer import mean_and_deviation
from argrde_jax.store import storage

if TYPE_CHECKING:  # it is slow to import
    from matplotlib.axes import Axes


def print_json(facts: object) -> None:
    """Strict JSON: a number that is not finite becomes null."""
    plain = json.loads(json.dumps(facts, default=lambda a: a.tolist()))
    finite = jax.tree.map(
        lambda v: None if isinstance(v, float) and not math.isfinite(v) else v, plain
    )
    print(json.dumps(finite, indent=2))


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


def save(result: Result, out: Path | None) -> None:
    if out and out.suffix.lower() == ".csv":
        result.to_csv(out, evaluated=bool(result.kept))
    elif out:
        result.save(out)


def draw(path: Path, axes: Callable[[], "Axes"]) -> None:
    import matplotlib

    matplotlib.use("agg")
    with storage.replacing(path) as file:
        axes().figure.savefig(file, format=path.suffix[1:].lower(), dpi=130)
