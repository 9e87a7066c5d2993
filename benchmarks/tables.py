"""The time to read a million rows, against that of `pandas.read_csv`. See docs/tables.md."""

import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from argrde_jax.tables.fronts import read_fronts
from benchmarks.common import machine, publish, table

ROWS, ROUNDS = 1_000_000, 5
NAMES = ["nsga2", "nsga3", "moead-de", "spear"]


def _cpu_seconds(read: Callable[[], object]) -> float:
    began = time.process_time()
    read()
    return time.process_time() - began


def main() -> None:
    f = np.random.default_rng(0).random((ROWS, 3))
    plain = pd.DataFrame(f, columns=["f1", "f2", "f3"])
    cases = {
        "plain": (plain, {}),
        "a column of 100 runs": (plain.assign(run=np.arange(ROWS) // (ROWS // 100)), {}),
        "a column of 4 algorithms": (plain.assign(algorithm=np.repeat(NAMES, ROWS // 4)), {}),
        "Windows line ends": (plain, {"lineterminator": "\r\n"}),
        "semicolons and decimal commas": (plain, {"sep": ";", "decimal": ","}),
    }
    rows = [["A million rows", "`pandas.read_csv`, s", "Here, s", "Ratio"]]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "front.csv")
        for title, (frame, dialect) in cases.items():
            frame.to_csv(path, index=False, **dialect)
            told = {key: dialect[key] for key in dialect.keys() & {"sep", "decimal"}}
            ways = partial(pd.read_csv, path, **told), partial(read_fronts, path, None, None)
            assert np.array_equal(np.vstack([run.f for run in ways[1]().runs.values()]), f)
            times = [[_cpu_seconds(way) for way in ways] for _ in range(ROUNDS)]
            theirs, ours = map(statistics.median, zip(*times, strict=True))
            rows.append([title, f"{theirs:.2f}", f"{ours:.2f}", f"{ours / theirs:.1f}"])
    publish("tables", f"{table(rows)}\n\nOn {machine(['pandas'])}.")


if __name__ == "__main__":
    main()
