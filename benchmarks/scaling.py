"""How time and memory grow: `scripts/bench scaling [PART ...]`.

The parts are growth and sweep. Each measurement has a fresh process.
"""

import sys
import tempfile
from typing import Any

import numpy as np

import argrde_jax as ar
from argrde_jax._xla.machine import core_count
from benchmarks.common import chosen, fresh, median_time, peak_mb, picture, publish, table, timed


def runs(seeds: int, evaluations: int, size: int = 100, repeats: int = 1) -> tuple[float, float]:
    """Warm seconds and peak memory, on ZDT1 or, for a large population, on DTLZ2."""
    problem, algorithm = ar.get_problem("zdt1" if size == 100 else "dtlz2"), ar.ArRGDEMO(size)
    ar.minimize(problem, algorithm, size)
    seconds = median_time(lambda: ar.minimize(problem, algorithm, evaluations, seeds), repeats)
    return seconds, peak_mb()


def growth(cache: dict[str, str]) -> None:
    cores = core_count()
    cases = {
        "30 runs of ZDT1, 500 generations": ((30, 50_000, 100, 5), {}),
        "the same on one core": ((30, 50_000, 100, 3), {"ARGRDE_CORES": "1"}),
        f"the same on {cores} CPU devices": (
            (30, 50_000, 100, 5),
            {"JAX_NUM_CPU_DEVICES": f"{cores}"},
        ),
        "300 runs": ((300, 50_000), {}),
        "5,000 generations": ((30, 500_000), {}),
        "3,000 runs of 50 generations": ((3000, 5_000), {}),
        "one run of DTLZ2, N 10,000, 20 generations": ((1, 200_000, 10_000), {}),
    }
    fresh("scaling.runs", 1, 100, **cache)  # ZDT1's split form for one device, for all rows
    found = {label: fresh("scaling.runs", *a, **cache, **env) for label, (a, env) in cases.items()}
    base = next(iter(found.values()))[0]
    rows = [[label, f"{s:.2f}", f"{s / base:.2f}", f"{mb:.0f}"] for label, (s, mb) in found.items()]
    publish("growth", table([["ar-rgdemo", "warm (s)", "time / first row", "peak MB"], *rows]))


def swept(write: bool) -> list[Any]:
    sys.argv += ["--write"] * write
    problem, values = ar.get_problem("zdt1"), np.arange(1, 11) / 10
    grid = {"scale": values, "crossover_rate": values}
    before = runs(30, 50_000, repeats=5)[0]
    seconds, result = timed(lambda: ar.sweep(problem, ar.ArRGDEMO(), grid, seeds=30))
    memory, single = peak_mb(), (before + runs(30, 50_000, repeats=5)[0]) / 2
    cells = [(k, (3 * k + 1) % 10) for k in range(10)]
    alone = (ar.ArRGDEMO(scale=values[i], crossover_rate=values[j]) for i, j in cells)
    timings = [timed(lambda a=a: ar.minimize(problem, a, seeds=30)) for a in alone]
    equal = sum(np.array_equal(r.f, result.f[c]) for (_, r), c in zip(timings, cells, strict=True))
    picture("sweep", result.heatmap().figure)
    return [
        ["10 x 10 settings x 30 seeds of ZDT1", ""],
        ["seconds, scoring included", f"{seconds:.1f}"],
        ["time per run / that of 30 seeds at the defaults", f"{seconds / 100 / single:.2f}"],
        [
            "time per run / that of `minimize` on ten of the cells",
            f"{seconds / 100 / np.mean([t for t, _ in timings]):.2f}",
        ],
        ["of those ten, equal to the sweep bit for bit", int(equal)],
        ["peak MB", f"{memory:.0f}"],
    ]


def sweep(cache: dict[str, str]) -> None:
    publish(
        "sweep", table(fresh("scaling.swept", "--write" in sys.argv, MPLBACKEND="agg", **cache))
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for part in chosen(growth, sweep):
            part({"ARGRDE_CACHE_DIR": folder})
