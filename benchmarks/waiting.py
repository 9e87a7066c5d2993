"""Ways to run one's own function, and their memory: `scripts/bench waiting [PART ...]`.

The parts are forms, precision and memory. The case is ZDT1, N 100, 50,000 evaluations. A time is a
median over rounds in which the rows take turns, since a shared machine drifts.
"""

import gc
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import argrde_jax as ar
from benchmarks.common import chosen, fresh, publish, resident_mb, table, timed
from benchmarks.functions import CASES, Case, function

SEEDS, BUDGET, ROUNDS = 30, 50_000, 5


def _ask_and_tell(problem: ar.Problem, key: jax.Array) -> jax.Array:
    algorithm = ar.ArRGDEMOPlus()

    def step(state: ar.State, _: None) -> tuple[ar.State, None]:
        x, state = algorithm.ask(state)
        return algorithm.tell(state, problem.evaluate(x)), None

    state = jax.lax.scan(step, algorithm.init(key, problem), length=BUDGET // 100)[0]
    return algorithm.result(state).f


def _ways(problem: ar.Problem, runs: int) -> dict[str, Callable[[], Any]]:
    keys = jax.vmap(jax.random.key)(jnp.arange(runs))

    def under_jit(run: Callable[[jax.Array], Any]) -> Callable[[], Any]:
        jitted = jax.jit(jax.vmap(run) if runs > 1 else lambda keys: run(keys[0]))
        return lambda: jax.block_until_ready(jitted(keys))

    return {
        "`minimize`": lambda: ar.minimize(problem, None, BUDGET, runs),
        "`minimize(fuse=True)`": lambda: ar.minimize(problem, None, BUDGET, runs, fuse=True),
        "`solve` under `jit`": under_jit(lambda key: ar.solve(problem, None, key, BUDGET)),
        "ask and tell under `jit`": under_jit(lambda key: _ask_and_tell(problem, key)),
    }


def forms() -> None:
    columns, problem = {}, ar.Problem(function(CASES[0], jnp), np.zeros(30), 1)
    for runs in (1, SEEDS):
        ways = _ways(problem, runs)
        times = [[timed(way)[0] for way in ways.values()] for _ in range(1 + ROUNDS)]
        columns[f"{runs} run" + "s" * (runs > 1)] = np.median(times[1:], 0)
    rows = [[label, *(f"{c[k]:.2f}" for c in columns.values())] for k, label in enumerate(ways)]
    publish("forms", table([["ZDT1, warm seconds", *columns], *rows]))


def _float64_over_float32(case: Case, algorithm: str) -> float:
    fn, options = function(case, np), {"host": True, "vectorized": True}
    problems = [
        ar.Problem(fn, np.zeros(case.n_var), 1, precision=precision, **options)
        for precision in ("float64", "float32")
    ]
    runs = [partial(ar.minimize, each, algorithm, case.evaluations, SEEDS) for each in problems]
    seconds = np.array([[timed(run)[0] for run in runs] for _ in range(2 * ROUNDS)])[1:]
    return float(np.median(seconds[:, 0] / seconds[:, 1]))


def precision() -> None:
    cases, algorithms = (CASES[0], CASES[-1]), ("ar-rgdemo-plus", "ar-rgdemo", "nsga2")
    rows = [["float64 / float32", *(case.title for case in cases)]]
    for name in algorithms:
        rows.append([f"`{name}`", *(f"{_float64_over_float32(c, name):.2f}" for c in cases)])
    publish("precision", table(rows))


def functions() -> list[float]:
    """Memory after each of 100 different functions, each closing over 4 MB."""
    sizes = []
    for k in range(100):
        data = jnp.linspace(0, 1, 10**6)
        problem = ar.Problem(lambda x, k=k, a=data: (x[0] * a[k], k - x.sum()), np.zeros(30), 1)
        ar.minimize(problem, None, 200)
        del problem, data
        gc.collect()
        sizes.append(resident_mb())
    return sizes


def memory() -> None:
    with tempfile.TemporaryDirectory() as folder:
        sizes = fresh("waiting.functions", ARGRDE_CACHE_DIR=folder)
    counts = (1, 10, 25, 50, 75, 100)
    rows = [["functions", *counts], ["MB", *(f"{sizes[n - 1]:.0f}" for n in counts)]]
    publish("functions", table(rows))


if __name__ == "__main__":
    for part in chosen(forms, precision, memory):
        part()
