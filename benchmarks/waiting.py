"""The wait for a result with one's own function: `scripts/bench waiting [PART ...]`.

The parts are first, forms and memory. The case is 30 runs of ZDT1, N 100, 50,000 evaluations.
Every figure is a median over rounds in which the rows take turns, since a shared machine drifts.
"""

import compileall
import gc
import statistics
import tempfile
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import argrde_jax as ar
from argrde_jax.engine.devices import core_count
from benchmarks.common import chosen, fresh, publish, python, resident_mb, table, timed
from benchmarks.rivals import zdt1_in_numpy

SEEDS, BUDGET, ROUNDS = 30, 50_000, 5
FRONT = ar.get_problem("zdt1").reference_front


def own_problem(factor: float = 9.0) -> ar.Problem:
    weights = np.full(29, 1 / 29)

    def zdt1(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        g = 1 + factor * jnp.dot(x[1:], weights)
        return x[0], g - jnp.sqrt(x[0] * g)

    return ar.Problem(zdt1, np.zeros(30), 1)


def calls(factor: float | None, n: int) -> list[tuple[float, float]]:
    """Seconds and IGD+ of a process's first `n` calls. Without a factor, on the NumPy function."""

    def call() -> ar.Result:
        if factor is None:
            problem = ar.Problem(zdt1_in_numpy, np.zeros(30), 1, host=True, vectorized=True)
        else:
            problem = own_problem(factor)
        return ar.minimize(problem, None, BUDGET, SEEDS)

    found = [timed(call) for _ in range(n)]
    return [(seconds, ar.indicators.igd_plus(r, FRONT()).mean()) for seconds, r in found]


def _peer(library: str) -> tuple[float, float]:
    seconds, fronts = fresh("rivals.alone", library, 3, OMP_NUM_THREADS="1")
    return seconds * SEEDS / core_count(), ar.indicators.igd_plus(fronts, FRONT()).mean()


def _round() -> dict[str, Any]:
    found: dict[str, Any] = {"pygmo's NSGA-II": _peer("pygmo")}
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as other:
        cache = {"ARGRDE_CACHE": "on", "ARGRDE_CACHE_DIR": folder, "JAX_COMPILATION_CACHE_DIR": ""}
        (found["JAX function, first ever on a machine"],) = fresh("waiting.calls", 9, 1, **cache)
        edited, warm = fresh("waiting.calls", 9.001, 2, **cache)
        found["JAX function, edited, in a new process"], found["JAX function, warm"] = edited, warm
        line = ("-m", "argrde_jax", "run", "zdt1", "--seeds", str(SEEDS), "--quiet")
        times = [timed(lambda: python(*line, **cache))[0] for _ in range(2)]
        found["`argrde run zdt1 --seeds 30`, repeated, whole process"] = (times[1], np.nan)
        found["fcmaes's `MODE_C`, NumPy function"] = _peer("fcmaes")
        empty = cache | {"ARGRDE_CACHE_DIR": other}
        (found["NumPy function, first ever on a machine"],) = fresh(
            "waiting.calls", None, 1, **empty
        )
        new, warm = fresh("waiting.calls", None, 2, **empty)
        found["NumPy function, in a new process"], found["NumPy function, warm"] = new, warm
    return found


def first() -> None:
    compileall.compile_dir(ar.__path__[0], quiet=1)  # as pip does; edits leave the bytecode stale
    rounds = [_round() for _ in range(ROUNDS)]
    rows = [["30 runs of ZDT1", "seconds", "least to most", "time / pygmo", "IGD+"]]
    base = statistics.median(found["pygmo's NSGA-II"][0] for found in rounds)
    for label in rounds[0]:
        times, quality = np.array([found[label] for found in rounds]).T
        middle, score = np.median(times), "" if np.isnan(quality[0]) else f"{quality[0]:.3g}"
        spread = f"{times.min():.1f} to {times.max():.1f}"
        rows.append([label, f"{middle:.2f}", spread, f"{middle / base:.2f}", score])
    publish("waiting", table(rows))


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
    columns = {}
    for name, problem in (
        ("with a dot product", own_problem()),
        ("built in", ar.get_problem("zdt1")),
    ):
        for runs in (1, SEEDS):
            ways = _ways(problem, runs)
            times = [[timed(way)[0] for way in ways.values()] for _ in range(1 + ROUNDS)]
            columns[f"{name}, {runs} run" + "s" * (runs > 1)] = np.median(times[1:], 0)
    rows = [[label, *(f"{c[k]:.2f}" for c in columns.values())] for k, label in enumerate(ways)]
    publish("forms", table([["ZDT1, warm seconds", *columns], *rows]))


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
    for part in chosen(first, forms, memory):
        part()
