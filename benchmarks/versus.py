"""Quality beside pymoo and NSGA-II and III: `scripts/bench versus [PART ...]`.

The parts are constrained, baselines and outside. pymoo's runs are kept under runs/, so an
interrupted call resumes.
"""

import sys
from typing import Any

import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions
from scipy.stats import mannwhitneyu

import argrde_jax as ar
from argrde_jax.algorithms.start import default_pop_size
from benchmarks.common import ROOT, chosen, publish, table

SEEDS, BUDGET = 10, 20_000
CONSTRAINED = ("welded_beam", "truss2d", "carside", "osy", "tnk")
WFG = [(f"wfg{k}", m) for m in (2, 3) for k in range(1, 10)]
DTLZ = [(f"dtlz{k}", m) for m in (3, 5) for k in range(1, 7)]  # DTLZ7 is the paper's MaF7


def their_problem(name: str, n_obj: int | None) -> Any:
    if n_obj is None:
        return get_problem(name)
    n_var = 24 if name.startswith("wfg") else ar.get_problem(name, n_obj).n_var
    return get_problem(name, n_var=n_var, n_obj=n_obj)


def pymoo_fronts(algorithm: str, name: str, n_obj: int | None = None) -> list[np.ndarray]:
    path = ROOT / "runs" / "pymoo" / f"{algorithm}-{name}-{n_obj}.npz"
    if not path.exists():
        problem = their_problem(name, n_obj)
        size = default_pop_size(problem.n_obj)
        rays = get_reference_directions(
            "das-dennis", problem.n_obj, n_partitions={2: 99, 3: 13}[problem.n_obj]
        )
        solver = NSGA2(size) if algorithm == "nsga2" else NSGA3(rays)
        runs = (minimize(problem, solver, ("n_gen", BUDGET // size), seed=s) for s in range(SEEDS))
        fronts = [run.pop.get("F")[run.pop.get("feas")] for run in runs]
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, *fronts)
    return list(np.load(path).values())


def fronts_of(result: ar.Result) -> list[np.ndarray]:
    return [result.front(run)[1].astype(float) for run in range(len(result.seeds))]


def volumes(*groups: list[np.ndarray]) -> list[np.ndarray]:
    """Each front's share of the box from the ideal point to 10% beyond the nadir of all of them."""
    best = moocore.filter_dominated(np.vstack([front for group in groups for front in group]))
    return volumes_against(best, *groups)


def volumes_against(best: np.ndarray, *groups: list[np.ndarray]) -> list[np.ndarray]:
    low, span = best.min(0), 1.1 * np.ptp(best, axis=0)
    return [np.array([moocore.hypervolume((f - low) / span, ref=1) for f in g]) for g in groups]


def constrained() -> None:
    names = ("ar-rgdemo-plus", "ar-rgdemo")
    rows = [["problem", "pymoo NSGA-II", *names, "infeasible points"]]
    for name in CONSTRAINED:
        theirs = get_problem(name)
        results = [ar.minimize(ar.from_pymoo(theirs), a, BUDGET, SEEDS) for a in names]
        x = np.vstack([result.x.reshape(-1, theirs.n_var) for result in results]).astype(float)
        broken = (theirs.evaluate(x, return_values_of=["G"]) > 0).any(1).sum()
        base, *ours = map(np.median, volumes(pymoo_fronts("nsga2", name), *map(fronts_of, results)))
        rows.append([name, f"{base:.4f}", *(f"{v / base:.1%}" for v in ours), broken])
    publish("constrained", table(rows))


def baselines() -> None:
    rows = [["problem", "algorithm", "ours", "pymoo", "ratio"]]
    for name, n_obj in (("zdt1", None), ("zdt3", None), ("dtlz2", 3)):
        problem = ar.get_problem(name, n_obj)
        for algorithm in ("nsga2", "nsga3"):
            groups = (
                fronts_of(ar.minimize(problem, algorithm, BUDGET, SEEDS)),
                pymoo_fronts(algorithm, name, n_obj),
            )
            front = problem.reference_front()
            ours, theirs = (np.mean([moocore.igd_plus(f, front) for f in g]) for g in groups)
            rows.append([name, algorithm, f"{ours:.3g}", f"{theirs:.3g}", f"{ours / theirs:.2f}"])
    publish("baselines", table(rows))


def outside() -> None:
    names = ("ar-rgdemo-plus", "nsga2", "nsga3")
    rows, marks = [["problem", *names]], []
    for name, n_obj in DTLZ + WFG + [(name, None) for name in CONSTRAINED]:
        is_ours = name.startswith("dtlz")
        problem = (
            ar.get_problem(name, n_obj) if is_ours else ar.from_pymoo(their_problem(name, n_obj))
        )
        budget = 300 * default_pop_size(problem.n_obj)
        groups = [fronts_of(ar.minimize(problem, a, budget, SEEDS)) for a in names]
        if is_ours:  # the union of these fronts can hold dominance-resistant points
            ours, *others = volumes_against(problem.reference_front(), *groups)
        else:
            ours, *others = volumes(*groups)
        tests = [mannwhitneyu(other, ours) for other in others]
        marks.append(
            ["=" if t.pvalue >= 0.05 else "-+"[int(t.statistic > SEEDS**2 / 2)] for t in tests]
        )
        cells = (f"{np.median(v):.4f} {mark}" for v, mark in zip(others, marks[-1], strict=True))
        rows.append([f"{name} ({problem.n_obj})", f"{np.median(ours):.4f}", *cells])
        print(*rows[-1], file=sys.stderr, flush=True)
    wins, losses = marks.count(["-", "-"]), sum("+" in pair for pair in marks)
    summary = (
        f"The default is significantly better than both on {wins} of {len(marks)} problems, "
        f"and significantly worse than either on {losses}."
    )
    publish("outside", f"{summary}\n\n{table(rows)}")


if __name__ == "__main__":
    for part in chosen(constrained, baselines, outside):
        part()
