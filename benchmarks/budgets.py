"""Small budgets: the default beside random search and a Bayesian optimiser.

The last is Optuna's `GPSampler`, which needs `pip install optuna torch` and about an hour. Its
runs are kept in build/budgets, so an interrupted benchmark goes on.
"""

import json
import time

import jax
import moocore
import numpy as np

import argrde_jax as ar
from benchmarks.common import ROOT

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
    path = ROOT / "build" / "budgets" / f"{name}-{seed}.json"
    if not path.exists():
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
        found = {"f": [t.values for t in study.trials], "seconds": time.perf_counter() - began}
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(found))
    return json.loads(path.read_text())


if __name__ == "__main__":
    for seed in range(BAYESIAN_SEEDS):
        for sizes in PROBLEMS:
            print(sizes, seed, bayesian(*sizes, seed)["seconds"], flush=True)
