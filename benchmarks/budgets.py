"""Small budgets: the default beside random search and a Bayesian optimiser.

The last is Optuna's `GPSampler`, which needs `pip install optuna torch` and about 40 minutes. Its
runs are kept in build/budgets, so an interrupted benchmark goes on.
"""

import collections
import time
import warnings

import jax
import moocore
import numpy as np

import argrde_jax as ar
from argrde_jax.engine.checks import better_size
from benchmarks.common import ROOT, measured_once, publish, table

PROBLEMS = (("zdt1", 2, 6), ("dtlz2", 3, 6), ("zdt3", 2, 20), ("wfg4", 2, 8))
BUDGETS = (100, 200, 300, 500, 1_000, 2_000)
SEEDS, BAYESIAN_SEEDS, BAYESIAN_BUDGET = 30, 3, 300


def distance(problem: ar.Problem, f: np.ndarray) -> float:
    """IGD+ in units of the true front's range."""
    front = problem.reference_front()
    span = np.ptp(front, axis=0)
    return moocore.igd_plus(f / span, front / span)


def bayesian(name: str, n_obj: int, n_var: int, seed: int) -> dict:
    """The objectives of one run in order, and the optimiser's own seconds."""

    def measure() -> dict:
        import optuna

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        problem = ar.get_problem(name, n_obj, n_var)
        evaluate = jax.jit(problem.evaluate)
        box = list(zip(problem.variable_names, problem.lower, problem.upper, strict=True))
        sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=True)
        study = optuna.create_study(directions=["minimize"] * n_obj, sampler=sampler)
        began = time.perf_counter()
        study.optimize(
            lambda trial: evaluate(np.array([trial.suggest_float(*b) for b in box])).tolist(),
            BAYESIAN_BUDGET,
        )
        return {"f": [t.values for t in study.trials], "seconds": time.perf_counter() - began}

    return measured_once(ROOT / "build" / "budgets" / f"{name}-{seed}.json", measure)


def evolved(problem: ar.Problem, size: int | None, budget: int) -> np.ndarray:
    """All objective values (seeds, evaluations, M) of the default."""
    with warnings.catch_warnings(action="ignore"):
        result = ar.minimize(problem, ar.ArRGDEMOPlus(size), budget, SEEDS, keep="all")
    return result.kept["f"].astype(float)


def mean(ratios: list[float]) -> str:
    return f"{np.exp(np.log(ratios).mean()):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def main() -> None:
    """Each method's median IGD+ over all that it evaluated, as a share of random search's."""
    shares = collections.defaultdict(list)
    seconds, level = [], []
    for sizes in PROBLEMS:
        problem, rng = ar.get_problem(*sizes), np.random.default_rng(0)

        def median(runs: np.ndarray, problem: ar.Problem = problem) -> float:
            return float(np.median([distance(problem, moocore.filter_dominated(f)) for f in runs]))

        x = rng.uniform(problem.lower, problem.upper, (SEEDS, max(BUDGETS), problem.n_var))
        chance = np.asarray(problem.evaluate(x), float)
        runs = [bayesian(*sizes, seed) for seed in range(BAYESIAN_SEEDS)]
        seconds += [run["seconds"] for run in runs]
        modelled, usual = np.array([run["f"] for run in runs]), evolved(problem, None, max(BUDGETS))
        for budget in BUDGETS:
            found = usual[:, :budget], evolved(problem, better_size(budget), budget), modelled
            for column, f in enumerate(found[: 2 + (budget <= BAYESIAN_BUDGET)]):
                shares[budget, column].append(median(f[:, :budget]) / median(chance[:, :budget]))
        small, goal = evolved(problem, 20, 5_000), median(modelled)
        level.append(next(n for n in range(100, 5_001, 100) if median(small[:, :n]) <= goal))
    rows = [["budget", "default population", "a smaller one", "its size", "Bayesian"]]
    for budget in BUDGETS:
        default, smaller, other = (shares[budget, k] and mean(shares[budget, k]) for k in range(3))
        rows.append([f"{budget:,}", default, smaller, better_size(budget), other or "not run"])
    publish("budgets", table(rows))
    print("evaluations with which a population of 20 draws level with the last of those:", level)
    print(f"its own seconds for each run: {min(seconds):.0f} to {max(seconds):.0f}")


if __name__ == "__main__":
    main()
