"""Speed beside pygmo and pymoo: `scripts/bench peers [--full]`.

Each row runs in a fresh process on all cores. A peer's runs are independent and equally long, so
the slow ones are timed on fewer than 30 and scaled up; --full times all 30.
"""

import sys
from typing import Any

import numpy as np

import argrde_jax as ar
from argrde_jax.engine.devices import core_count
from benchmarks.common import (
    NO_CACHE,
    fresh,
    machine,
    median_time,
    peak_mb,
    picture,
    publish,
    table,
    timed,
)
from benchmarks.rivals import Case

SEEDS = 30
# pygmo needs a population that is a multiple of four.
CASES: list[Case] = [
    ("zdt1", 2, 30, 100, 50_000),
    ("dtlz2", 3, 12, 104, 20_800),
    ("dtlz2", 5, 14, 128, 25_600),
    ("dtlz2", 10, 19, 276, 27_600),
]
PEERS = [("pygmo", "nsga2"), ("pygmo", "moead"), ("pymoo", "nsga2"), ("pymoo", "nsga3")]


def ours(algorithm: str, case: Case) -> dict[str, Any]:
    name, n_obj, n_var, size, evaluations = case
    problem, solver = ar.get_problem(name, n_obj, n_var), ar.get_algorithm(algorithm, pop_size=size)

    def call(fuse: bool | None = None) -> ar.Result:
        return ar.minimize(problem, solver, evaluations, SEEDS, fuse=fuse)

    cold, result = timed(call)
    warm = median_time(call, 3)
    row = {"start": cold - warm, "warm": warm, "mb": peak_mb(), "f": result.f.tolist()}
    call(fuse=True)
    return row | {"fused": median_time(lambda: call(fuse=True), 3)}


def measure(case: Case) -> dict[str, dict[str, Any]]:
    names = ["ar-rgdemo", "ar-rgdemo-plus", *(["nsga2", "moead-de"] if case == CASES[0] else [])]
    found = {name: fresh("peers.ours", name, case, **NO_CACHE) for name in names}
    cores = core_count()
    for library, algorithm in PEERS:
        runs = min(SEEDS, cores * (1 if library == "pymoo" else 5))
        if "--full" in sys.argv or (library, case) == ("pygmo", CASES[0]):
            runs = SEEDS
        row = fresh("rivals.measure", library, algorithm, case, runs, cores, OMP_NUM_THREADS="1")
        found[f"{library} {algorithm}"] = row | {"warm": row["warm"] * SEEDS / runs}
    return found


def draw(measured: dict[str, dict[str, Any]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 5), layout="constrained")
    for ax, (title, found) in zip(figure.subplots(2, 2).flat, measured.items(), strict=True):
        colours = ["#9aa3ad" if " " in name else "#1f63b5" for name in found]
        bars = ax.barh(list(found), [row["warm"] for row in found.values()], color=colours)
        ax.bar_label(bars, fmt="%.3g", padding=3)
        ax.set(title=title, xscale="log", xlim=(0.3, 400))
        ax.invert_yaxis()
    figure.supxlabel("seconds for 30 runs, warm")
    picture("peers", figure)


def main() -> None:
    publish("machine", machine() + ".")
    measured, blocks = {}, []
    for case in CASES:
        name, n_obj, n_var, size, evaluations = case
        found = measured[f"{name.upper()}, {n_obj} objectives"] = measure(case)
        front = ar.get_problem(name, n_obj, n_var).reference_front()
        head = ["cold (s)", "warm (s)", "fused (s)", "evaluations/s", "time / ar-rgdemo"]
        head += ["peak MB", "IGD+"]
        rows = [
            [f"{name.upper()}, M {n_obj}, N {size}, {evaluations:,} evaluations", *head, "runs"]
        ]
        for label, row in found.items():
            warm, quality = row["warm"], np.mean(ar.indicators.igd_plus(row["f"], front))
            times = [f"{row['start'] + warm:.1f}", f"{warm:.2f}"]
            times.append(f"{row['fused']:.2f}" if "fused" in row else "")
            rates = [
                f"{SEEDS * evaluations / warm:,.0f}",
                f"{warm / found['ar-rgdemo']['warm']:.2f}",
            ]
            rows.append(
                [label, *times, *rates, f"{row['mb']:.0f}", f"{quality:.3g}", len(row["f"])]
            )
        blocks.append(table(rows))
        print(name, n_obj, "done", file=sys.stderr)
    publish("peers", "\n\n".join(blocks))
    draw(measured)


if __name__ == "__main__":
    main()
