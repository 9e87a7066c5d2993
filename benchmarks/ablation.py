"""The default without each of its parts, on every suite: `scripts/bench ablation [NUMBER ...]`.

Sizes, seeds and COCO's instance are those of no reported comparison. Scores are kept under
build/ablation/ by the algorithm's revision, so an interrupted call resumes. With numbers, only
those rows are run.
"""

import collections
import dataclasses
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import cocoex
import moocore
import numpy as np
from jax import Array
from scipy.stats import gmean, ttest_1samp

import argrde_jax as ar
from argrde_jax.algorithms.plus.differential_evolution import STRATEGIES
from argrde_jax.algorithms.plus.source import Source
from argrde_jax.algorithms.plus.survival import AlphaSurvival
from argrde_jax.indicators.sets import thinned
from argrde_jax.problems.registry import BENCHMARKS, sharing_compilation
from argrde_jax.variables.space import Space
from benchmarks import awkward, coco
from benchmarks.common import ROOT, measured_once, publish, table

SEEDS, BUDGET, POP_SIZE, N_VAR = range(1000, 1012), 40_000, 100, 16
SUITES = {  # each column's suites, and their objectives where that is open
    "ZDT, UF, IMOP": (("zdt", "uf", "imop"), None),
    "DTLZ, WFG": (("dtlz", "wfg"), 3),
    "MaF, M 6": (("maf",), 6),
    "LIR-CMOP": (("lircmop",), None),
    "MW": (("mw",), None),
}
OWN = {"rescaled": awkward.rescaled, "equalities": awkward.equalities, "rotated": awkward.rotated}
CONSTRAINED = ("LIR-CMOP", "MW", "equalities")
WORST, FINEST = 10.0, 1e-4  # a run with no feasible point scores the first
COCO = coco.Setting(dimension=10, instance=7, evaluations=BUDGET, seed=SEEDS[0])
KEPT = ROOT / "build" / "ablation" / f"r{ar.ArRGDEMOPlus.revision}"

Plus = ar.ArRGDEMOPlus


def with_survival(**changes: Any) -> Plus:
    def survival(self: Plus, space: Space) -> AlphaSurvival:
        return dataclasses.replace(Plus.survival(self, space), **changes)

    return type("Changed", (Plus,), {"survival": survival})(POP_SIZE)


def with_sources(change: Callable[[tuple[Source, ...]], Iterable[Source]]) -> Plus:
    def sources(self: Plus, space: Space) -> tuple[Source, ...]:
        return tuple(change(Plus.sources(self, space)))

    return type("Changed", (Plus,), {"sources": sources})(POP_SIZE)


def without_source(name: str) -> Plus:
    return with_sources(lambda sources: (source for source in sources if source.name != name))


def without_strategy(name: str) -> Plus:
    """Of differential evolution, which is the first source."""
    rest: Any = {"strategies": tuple(each for k, each in STRATEGIES.items() if k != name)}
    return with_sources(lambda sources: (dataclasses.replace(sources[0], **rest), *sources[1:]))


class OneArchive(Plus):
    def review_constraints(self, key: Array, state: ar.State, *seen: Any) -> ar.State:
        after = super().review_constraints(key, state, *seen)
        return after._replace(memory=after.memory._replace(archives=state.memory.archives))


UNDER_CONSTRAINTS = {
    "no constrained grid archive": OneArchive(POP_SIZE),
    "no constraint repair": without_source("constraint_repair"),
}
VARIANTS = {
    "whole": Plus(POP_SIZE),
    "no adaptive scaling": with_survival(most_scaling=0.0),
    "plain dominance": Plus(POP_SIZE, trade_off=0),
    "no protected extremes": with_survival(keeps_extremes=False),
    "no grid archives": Plus(POP_SIZE, scout_share=0),
    "no restarts": without_source("restarts"),
    **UNDER_CONSTRAINTS,
    "fixed operator shares": Plus(POP_SIZE, adaptation_rate=0),
    **{f"no {name}": without_strategy(name) for name in STRATEGIES},
    "no matrix adaptation": without_source("matrix_adaptation"),
}


def families(column: str) -> Iterator[awkward.Family]:
    """The column's problems, those of one size together."""
    if column in OWN:
        yield OWN[column](N_VAR)
        return
    (prefixes, n_obj), sizes = SUITES[column], collections.defaultdict(dict)
    for name in sorted(n for n in BENCHMARKS if n.rstrip("0123456789") in prefixes):
        problem = ar.get_problem(name, n_obj, N_VAR)
        sizes[problem.n_obj, BENCHMARKS[name].n_constraints][name] = problem
    for group in sizes.values():
        fronts = {name: thinned(p.reference_front(), 2000) for name, p in group.items()}
        yield awkward.Family(next(iter(sharing_compilation(group).values())), fronts)


def errors(f: np.ndarray, front: np.ndarray) -> tuple[float, float]:
    """IGD+, and how far the worst-served end of the front is missed, as a share of its range."""
    if not len(f):
        return WORST, WORST
    short = (f[None] - front[front.argmax(0)][:, None]).clip(0) / np.ptp(front, axis=0).max()
    ends = np.linalg.norm(short, axis=2).min(1).max()
    return min(moocore.igd_plus(f, front), WORST), float(np.clip(ends, FINEST, WORST))


def solved(family: awkward.Family, algorithm: ar.Algorithm) -> dict[str, list]:
    members = np.arange(len(family.fronts), dtype=np.int32)
    batch = {"batch_args": members} if len(members) > 1 else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ar.ResultWarning)
        result = ar.minimize(family.problem, algorithm, BUDGET, SEEDS, **batch)
    f = np.asarray(family.plain(result.x) if family.plain else result.f, float)
    f = f.reshape(len(members), len(SEEDS), POP_SIZE, -1)
    feasible = result.violation.reshape(f.shape[:-1]) == 0
    return {
        name: [errors(points[ok], front) for points, ok in zip(runs, masks, strict=True)]
        for (name, front), runs, masks in zip(family.fronts.items(), f, feasible, strict=True)
    }


def kept(label: str, column: str, compute: Callable[[ar.Algorithm], Any]) -> Any:
    """What `compute` gives for a variant, which is the whole where its change has no effect."""
    if label in UNDER_CONSTRAINTS and column not in CONSTRAINED:
        label = "whole"
    path = KEPT / f"{label}-{column}.json".replace("/", "-")
    return measured_once(path, lambda: compute(VARIANTS[label]))


def log_errors(label: str, column: str) -> dict[str, np.ndarray]:
    """For each problem, (seeds, 2)."""

    def compute(algorithm: ar.Algorithm) -> dict[str, list]:
        return {k: runs for f in families(column) for k, runs in solved(f, algorithm).items()}

    return {name: np.log(runs) for name, runs in kept(label, column, compute).items()}


def at_length(
    names: str, n_obj: int, n_var: int, budget: int, runs: int
) -> Callable[[ar.Algorithm], list[float]]:
    """For each seed, the geometric mean IGD+, in a setting that shows one kind of trouble."""

    def scores(algorithm: ar.Algorithm) -> list[float]:
        named, found = {name: ar.get_problem(name, n_obj, n_var) for name in names.split()}, []
        for problem in sharing_compilation(named).values():
            result = ar.minimize(problem, algorithm, budget, range(SEEDS[0], SEEDS[0] + runs))
            found.append(ar.indicators.igd_plus(result, thinned(problem.reference_front(), 2000)))
        return gmean(found).tolist()

    return scores


def coco_gaps(algorithm: ar.Algorithm) -> list[float]:
    return [max(coco.final_gap(algorithm, k, COCO), coco.FLOOR) for k in coco.FUNCTIONS]


APART = {  # the columns with settings of their own; rare events need many runs
    "local fronts": at_length("dtlz1 dtlz3 maf3 maf4", 3, 8, 12_000, 120),
    "lost corners": at_length("uf8 uf9", 3, 24, 100_000, 40),
    "far points": at_length("maf6", 9, N_VAR, 100_000, len(SEEDS)),
    "COCO": coco_gaps,
}


def log_scores(label: str, column: str) -> np.ndarray:
    return np.log(kept(label, column, APART[column]))


def cell(logs: np.ndarray) -> str:
    """The geometric mean of independent ratios, in bold if a t-test at 0.05 tells it from 1."""
    if not logs.any():
        return ""
    text = f"{np.exp(logs.mean()):,.2f}"
    return f"**{text}**" if ttest_1samp(logs, 0).pvalue < 0.05 else text


def row(label: str) -> list[str]:
    cells, every = [], {}
    for column in [*SUITES, *OWN]:
        whole, found = log_errors("whole", column), log_errors(label, column)
        ratios = {name: found[name] - whole[name] for name in whole}
        cells.append(cell(np.mean(list(ratios.values()), 0)[:, 0]))
        every |= ratios
    cells += [cell(log_scores(label, column) - log_scores("whole", column)) for column in APART]
    cells.append(cell(np.mean(list(every.values()), 0)[:, 1]))
    worst = max(every, key=lambda name: every[name][:, 0].mean())
    return [label, *cells, f"{worst}: {np.exp(every[worst][:, 0].mean()):,.1f}"]


def main() -> None:
    cocoex.log_level("warning")
    chosen = [list(VARIANTS)[int(word)] for word in sys.argv[1:] if word.isdecimal()]
    for label in chosen:
        for column in CONSTRAINED if label in UNDER_CONSTRAINTS else [*SUITES, *OWN]:
            log_errors(label, column)
        for column in APART:
            log_scores(label, column)
    if not chosen:
        head = ["IGD+ / that of the whole", *SUITES, *OWN, *APART, "ends", "hurt most"]
        publish("ablation", table([head, *map(row, list(VARIANTS)[1:])]))


if __name__ == "__main__":
    main()
