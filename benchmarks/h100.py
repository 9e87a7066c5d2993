"""The engine's programs, compiled for an H100 with no card present: `scripts/bench h100`.

Parts: `counts`, `stages`, `sizes` and `everything`. Finished cases are kept in build/h100-results,
under the digest of the source, so a second call goes on where the first stopped.
"""

import collections
import os
from concurrent.futures import ThreadPoolExecutor
from subprocess import SubprocessError
from typing import Any

os.environ.update(JAX_PLATFORMS="cpu", ARGRDE_CACHE="off")  # the CUDA plugin then seeks no card

import argrde_jax as ar
from argrde_jax._xla.machine import core_count
from argrde_jax._xla.sources import source_digest
from argrde_jax.algorithms import ALGORITHMS, DEFAULT
from benchmarks.common import ROOT, chosen, fresh, measured_once, publish, table
from benchmarks.gpu import programs
from benchmarks.gpu.kinds import KINDS, named

MAIN = (DEFAULT, "ar-rgdemo", "nsga2")
Case = tuple[str, str, int, int, str]  # algorithm, problem, N, runs, form


def measure(algorithm: str, problem: str, size: int, runs: int, form: str) -> dict[str, Any]:
    built, sized = named(problem), ar.get_algorithm(algorithm, pop_size=size)
    try:
        sized.check_problem(built)
    except ar.InputError:
        return {"refused": True}
    is_fused = form == "fused" or sized.ask_size == 1  # as `minimize` has it
    found = programs.compiled(built, sized, runs, is_fused)
    return found._asdict() | {"total": found.total}


def measured(cases: list[Case]) -> list[dict[str, Any]]:
    """Each in a fresh process. A case that does not compile has no figures."""

    def one(case: Case) -> dict[str, Any]:
        name = "_".join(map(str, case)).replace(" ", "-")
        path = ROOT / "build" / "h100-results" / str(source_digest())[:12] / f"{name}.json"
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            return measured_once(path, lambda: fresh("h100.measure", *case))
        except SubprocessError:
            return {}

    with ThreadPoolExecutor(core_count()) as pool:
        return list(pool.map(one, cases))


def _launches(found: dict[str, Any]) -> int:
    return found["total"].get("kernels", 0) + found["total"].get("copies", 0)


def _megabytes(size: float) -> str:
    return f"{size / 1e6:,.{size < 1e8:d}f}"


def _figures(found: dict[str, Any]) -> list[Any]:
    total = collections.Counter(found["total"])
    return [
        *(total[name] for name in ("kernels", "copies", "in open loops", "host waits")),
        _megabytes(total["bytes"]),
        _megabytes(found["temporary_bytes"]),
        f"{sum(found['cpu_seconds'].values()):.0f}",
    ]


_COLUMNS = ["kernels", "copies", "in open loops", "host waits", "MB moved", "temporary MB", "CPU s"]


def _title(algorithm: str, problem: str, size: int) -> str:
    name, _, n_obj = problem.partition("-")
    return f"`{algorithm}`, {name.upper()}, M {n_obj}, N {size:,}"


def counts() -> None:
    """30 runs, as a call gets them, and fused."""
    rows = [["30 runs", *_COLUMNS, "launches when fused", "CPU s after an edit"]]
    for problem, size in (("zdt1-2", 100), ("dtlz2-10", 276)):
        for algorithm in MAIN:
            split, fused = measured([(algorithm, problem, size, 30, f) for f in ("split", "fused")])
            more = _launches(fused), f"{split['cpu_seconds']['evaluate']:.1f}"
            rows.append([_title(algorithm, problem, size), *_figures(split), *more])
    publish("h100 counts", table(rows))


def stages() -> None:
    each = measured([(algorithm, "zdt1-2", 100, 30, "split") for algorithm in MAIN])
    by_stage = [{k: collections.Counter(v) for k, v in found["by_stage"].items()} for found in each]

    def cell(counts: collections.Counter[str]) -> str:
        launches = counts["kernels"] + counts["copies"]
        return f"{launches} / {_megabytes(counts['bytes'])}"

    rows = [["launches / MB moved", *(f"`{name}`" for name in MAIN)]]
    for stage in sorted(set().union(*by_stage), key=lambda name: (" " in name, name)):
        title = stage if " " in stage else f"`{stage}`"
        rows.append([title, *(cell(own[stage]) if stage in own else "" for own in by_stage)])
    publish("h100 stages", table(rows))


def sizes() -> None:
    shapes = [("zdt1-2", 100, runs) for runs in (1, 3000)]
    shapes += [("dtlz2-3", *shape) for shape in ((2048, 32), (16_384, 1), (100_000, 1))]
    cases = [(algorithm, *shape, "split") for algorithm in MAIN for shape in shapes]
    rows: list[list[Any]] = [["", "runs", *_COLUMNS]]
    for case, found in zip(cases, measured(cases), strict=True):
        rows.append([_title(*case[:3]), f"{case[3]:,}", *_figures(found)])
    publish("h100 sizes", table(rows))


def everything() -> None:
    """Every algorithm on the main kinds, and the default on all; at 1, 30 and 3,000 runs."""
    kinds, runs = ("constraints", "mixed", "gradients", "noise", "host"), (1, 30, 3000)

    def cells(pairs: list[tuple[str, str]]) -> list[str]:
        found = measured([(*pair, 100, number, "split") for pair in pairs for number in runs])
        groups = (found[k : k + len(runs)] for k in range(0, len(found), len(runs)))
        return [
            "refused"
            if group[0].get("refused")
            else " / ".join(str(_launches(each)) if each else "**fails**" for each in group)
            for group in groups
        ]

    rows = [["launches at 1 / 30 / 3,000 runs", *kinds]]
    names = [name for name in ALGORITHMS if name != "ga"]  # as it comes, that is nsga2
    rows += [[f"`{name}`", *cells([(name, kind) for kind in kinds])] for name in names]
    others = [kind for kind in KINDS if kind not in (*kinds, "plain", "family", "callback")]
    last = [["", *others], [f"`{DEFAULT}`", *cells([(DEFAULT, kind) for kind in others])]]
    publish("h100 everything", f"{table(rows)}\n\n{table(last)}")


if __name__ == "__main__":
    for part in chosen(counts, stages, sizes, everything):
        part()
