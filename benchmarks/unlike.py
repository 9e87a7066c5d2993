"""The default under constraints and on small budgets: `scripts/bench unlike [PART ...]`.

The parts are lircmop, mw and early. Scores are kept under build/unlike/ by algorithm, revision and
settings, so an interrupted call resumes. An edit that does not raise the revision goes unnoticed.
"""

import hashlib
import json
import sys
import warnings

import numpy as np
from scipy.stats import gmean

import argrde_jax as ar
from argrde_jax.algorithms import DEFAULT
from argrde_jax.problems.problem import evaluator_for
from argrde_jax.problems.registry import BENCHMARKS, sharing_compilation
from argrde_jax.store.configuration import configuration
from benchmarks.common import ROOT, chosen, measured_once, publish, table

POP_SIZE, SEEDS, BUDGET = 100, range(30), 100_000
EARLY_BUDGETS, EARLY_SUITES = (2_500, 5_000, 10_000), ("zdt", "dtlz", "uf", "wfg")
KEPT = ROOT / "build" / "unlike"


def suite(prefix: str) -> dict[str, ar.Problem]:
    """Its problems at their default sizes."""
    names = [name for name in BENCHMARKS if name.rstrip("0123456789") == prefix]
    names.sort(key=lambda name: int(name.removeprefix(prefix)))
    return sharing_compilation({name: ar.get_problem(name) for name in names})


def distances(problem: ar.Problem, name: str, budget: int, **options: str) -> np.ndarray:
    """The IGD+ of each run's feasible points, which is infinite if it has none."""
    algorithm = ar.get_algorithm(name, pop_size=POP_SIZE, **options)
    settings = configuration(evaluator_for(problem), algorithm, budget, SEEDS)
    mark = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:12]
    path = KEPT / f"{name}-r{algorithm.revision}" / f"{problem.name}-{budget}-{mark}.json"

    def measure() -> dict:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*no feasible point", ar.ResultWarning)
            result = ar.minimize(problem, algorithm, budget, SEEDS)
        scores = ar.indicators.igd_plus(result, problem.reference_front())
        return {"settings": settings, "igd_plus": scores.tolist()}

    return np.array(measured_once(path, measure)["igd_plus"])


def cell(scores: np.ndarray) -> str:
    median, failed = np.median(scores), np.isinf(scores).sum()
    return (f"{median:#.3g}" if median < np.inf else "∞") + (f" ({failed})" if failed else "")


def constrained(prefix: str) -> None:
    rivals = {
        f"`{DEFAULT}`": (DEFAULT, {}),
        "`ccmo`, GA": ("ccmo", {"operator": "ga"}),
        "`ccmo`, DE": ("ccmo", {"operator": "de"}),
        "`nsga2`": ("nsga2", {}),
    }
    rows, medians = [["problem", *rivals]], []
    for name, problem in suite(prefix).items():
        found = [distances(problem, rival, BUDGET, **options) for rival, options in rivals.values()]
        rows.append([name, *map(cell, found)])
        medians.append(np.median(found, 1))
        print(*rows[-1], file=sys.stderr, flush=True)
    finite = [row for row in medians if np.isfinite(row).all()]
    if finite:
        which = "" if len(finite) == len(medians) else f" of the {len(finite)} rows without ∞"
        rows.append([f"geometric mean{which}", *(f"{mean:#.3g}" for mean in gmean(finite))])
    caption = (
        f"Median IGD+ of the feasible points in {len(SEEDS)} runs of {BUDGET:,} evaluations, with "
        f"N = {POP_SIZE}.\nA run with no feasible point counts as ∞; brackets give the number of "
        "such runs."
    )
    publish(prefix, f"{caption}\n\n{table(rows)}")


def lircmop() -> None:
    constrained("lircmop")


def mw() -> None:
    constrained("mw")


def early_ratios(problem: ar.Problem) -> list[float]:
    """Each budget has runs of its own, since an algorithm's steps may depend on its budget."""
    ratios, cells = [], []
    for budget in EARLY_BUDGETS:
        ours, theirs = (np.median(distances(problem, name, budget)) for name in (DEFAULT, "nsga2"))
        ratios.append(ours / theirs)
        cells.append(f"{budget:,}: {ours:#.3g} / {theirs:#.3g} = {ratios[-1]:.2f}")
    print(f"{problem.name:6}", *(f"{text:36}" for text in cells), file=sys.stderr, flush=True)
    return ratios


def early() -> None:
    groups = {
        prefix.upper(): {name: early_ratios(problem) for name, problem in suite(prefix).items()}
        for prefix in EARLY_SUITES
    }
    groups["all"] = {name: ratios for group in groups.values() for name, ratios in group.items()}
    rows = [["suite", *(f"{what} at {n:,}" for n in EARLY_BUDGETS for what in ("mean", "worst"))]]
    for label, group in groups.items():
        rows.append([label])
        for ratios in np.transpose(list(group.values())):
            worst = list(group)[ratios.argmax()]
            rows[-1] += [f"{ratios.mean():.2f}", f"{ratios.max():.2f} ({worst})"]
    caption = (
        f"The median IGD+ of `{DEFAULT}` over that of `nsga2` after so many evaluations, in "
        f"{len(SEEDS)} runs\nwith N = {POP_SIZE}. Means are arithmetic, over problems; below 1 the "
        "default is ahead."
    )
    publish("early", f"{caption}\n\n{table(rows)}")


if __name__ == "__main__":
    for part in chosen(lircmop, mw, early):
        part()
