"""The settings and published results of the Ar-RGDEMO paper."""

import csv
import functools
from importlib import resources
from typing import NamedTuple


class Instance(NamedTuple):
    n_var: int
    pop_size: int
    evaluations: int


def _rows(name: str) -> list[dict[str, str]]:
    text = (resources.files("argrde_jax") / "data" / name).read_text("utf-8")
    return list(csv.DictReader(text.splitlines()))


@functools.cache
def instances() -> dict[tuple[str, int], Instance]:
    """The 51 instances, by problem and number of objectives."""
    return {
        (row["problem"], int(row["m"])): Instance(*(int(row[k]) for k in Instance._fields))
        for row in _rows("instances.csv")
    }


@functools.cache
def published() -> dict[tuple[str, str, int, str], tuple[float, float]]:
    """Mean and deviation by (metric, problem, objectives, algorithm).

    The metrics are `igd_plus`, `hv` and `runtime_s`. Where the ablation repeats a figure of the
    main tables, the main one is given.
    """
    return {
        (r["metric"], r["problem"], int(r["m"]), r["algorithm"]): (
            float(r["mean"]),
            float(r["std"]),
        )
        for r in reversed(_rows("paper_tables.csv"))
    }
