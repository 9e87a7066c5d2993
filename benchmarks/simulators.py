"""Costly host functions: how busy the workers are, and what remembering every call costs."""

import multiprocessing
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import NO_CACHE, fresh, peak_mb, publish, table, timed

WORKERS = 8
# The shortest and longest call in seconds, seeds, population and budget
LOADS = {
    "0.1 s, 1 seed": (0.1, 0.1, 1, 100, 4_800),
    "0.1 s, 4 seeds": (0.1, 0.1, 4, 20, 1_200),
    "0.03 to 0.3 s, 4 seeds": (0.03, 0.3, 4, 20, 1_200),
}


def quick(x: np.ndarray) -> tuple[float, float]:
    return x[0], 1 - x[0] + (x[1:] - 0.3) @ (x[1:] - 0.3)


class Sleeper:
    """Its time is log-uniform, and depends on the point's last digits."""

    def __init__(self, shortest: float, longest: float) -> None:
        self.shortest, self.ratio = shortest, longest / shortest

    def seconds(self, x: np.ndarray) -> Any:
        return self.shortest * self.ratio ** (x.sum(-1) * 1e4 % 1)

    def __call__(self, x: np.ndarray) -> tuple[float, float]:
        time.sleep(self.seconds(x))
        return quick(x)


def ours(load: str, on_dask: bool = False, shortened: int = 1) -> float:
    """The share of the whole call that the workers spend in the function, with a checkpoint."""
    import argrde_jax as ar

    *times, seeds, size, budget = LOADS[load]
    budget //= shortened
    fn, options = Sleeper(*times), dict[str, Any](workers=WORKERS)
    with ExitStack() as stack:
        if on_dask:
            from distributed import Client

            local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            client = stack.enter_context(Client(n_workers=WORKERS, threads_per_worker=1, **local))
            client.run(exec, "import argrde_jax")  # as on a cluster that has been used before
            options = {"executor": client}
        path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "run.npz"
        problem, algorithm = ar.Problem(fn, [0] * 6, 1, host=True, **options), ar.ArRGDEMOPlus(size)
        seconds, result = timed(
            lambda: ar.minimize(problem, algorithm, budget, seeds, keep="all", checkpoint=path)
        )
    designs = np.unique(result.kept["x"].reshape(-1, 6), axis=0).astype(float)
    return float(fn.seconds(designs).sum() / WORKERS / seconds)


def pymoo(load: str) -> float:
    """Its NSGA-II on a pool that has started already, one seed after another."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    *times, seeds, size, budget = LOADS[load]
    fn, work = Sleeper(*times), []

    class Pooled(Problem):
        def _evaluate(self, x: np.ndarray, out: dict) -> None:
            out["F"] = np.array(pool.map(fn, x, chunksize=1))
            work.append(fn.seconds(x).sum())

    problem = Pooled(n_var=6, n_obj=2, xl=0, xu=1)
    with multiprocessing.get_context("spawn").Pool(WORKERS) as pool:
        pool.map(time.sleep, [0.5] * WORKERS)
        seconds, _ = timed(
            lambda: [
                minimize(problem, NSGA2(size), ("n_eval", budget), seed=s) for s in range(seeds)
            ]
        )
    return float(sum(work) / WORKERS / seconds)


def throughput() -> None:
    rows = [["calls", "`workers=8`", "first ever", "Dask", "pymoo"]]
    for load in LOADS:
        first = fresh("simulators.ours", load, **NO_CACHE)
        fresh("simulators.ours", load, False, 10)  # which fills the cache
        later = fresh("simulators.ours", load), first, fresh("simulators.ours", load, True)
        rows.append([load, *(f"{s:.0%}" for s in (*later, fresh("simulators.pymoo", load)))])
    publish("throughput", table(rows))


def cost(evaluations: int, path: str | None) -> tuple[float, float]:
    """Seconds, and the growth of the peak memory in MB, of 10 runs with so many calls in all."""
    import argrde_jax as ar

    problem = ar.Problem(quick, [0] * 10, 1, host=True, n_obj=2)
    ar.minimize(problem, "nsga2", 200, 10)
    before = peak_mb()
    seconds, _ = timed(
        lambda: ar.minimize(problem, "nsga2", evaluations // 10, 10, checkpoint=path)
    )
    return seconds, peak_mb() - before


def journal() -> None:
    rows = [["evaluations", "no checkpoint", "with one", "more memory", "journal", "opening it"]]
    for evaluations in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            plain, _ = fresh("simulators.cost", evaluations, None)
            seconds, memory = fresh("simulators.cost", evaluations, f"{folder}/c")
            again, _ = fresh("simulators.cost", evaluations, f"{folder}/c")
            size = Path(folder, "c.calls").stat().st_size / 1e6
        figures = f"{plain:.1f} s", f"{seconds:.1f} s", f"{memory:.0f} MB", f"{size:.1f} MB"
        rows.append([f"{evaluations:,}", *figures, f"{again:.1f} s"])
    publish("journal", table(rows))


if __name__ == "__main__":
    parts = {"throughput": throughput, "journal": journal}
    for name in [word for word in sys.argv[1:] if word in parts] or parts:
        parts[name]()
