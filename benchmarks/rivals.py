"""The peers, alone or in a process pool. Nothing here imports JAX, so that they start quickly."""

import math
import os
import statistics
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from benchmarks.common import peak_mb, timed

Case = tuple[str, int, int, int, int]  # problem, objectives, variables, population, evaluations


def _pygmo(algorithm: str, case: Case, seed: int) -> Any:
    import pygmo

    name, n_obj, n_var, size, evaluations = case
    problem = pygmo.zdt(1, n_var) if name == "zdt1" else pygmo.dtlz(2, n_var, n_obj)
    shared = {"gen": evaluations // size - 1, "seed": seed}
    if algorithm == "nsga2":
        solver = pygmo.nsga2(m=1 / n_var, **shared)
    else:  # its grid of weights exists only for some population sizes
        weights = "grid" if n_obj == 2 else "low discrepancy"
        solver = pygmo.moead(weight_generation=weights, **shared)
    return pygmo.algorithm(solver).evolve(pygmo.population(problem, size, seed=seed)).get_f()


def _pymoo(algorithm: str, case: Case, seed: int) -> Any:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem
    from pymoo.util.ref_dirs import get_reference_directions

    name, n_obj, n_var, size, evaluations = case
    problem = get_problem(name, n_var=n_var, **({} if name == "zdt1" else {"n_obj": n_obj}))
    parts = max(h for h in range(1, size) if math.comb(h + n_obj - 1, h) <= size)
    rays = get_reference_directions("das-dennis", n_obj, n_partitions=parts)
    solver = NSGA2(size) if algorithm == "nsga2" else NSGA3(rays, pop_size=size)
    return minimize(problem, solver, ("n_gen", evaluations // size), seed=seed).pop.get("F")


def zdt1_in_numpy(x: np.ndarray) -> np.ndarray:
    g = 1 + x[:, 1:] @ np.full(29, 9 / 29)
    return np.column_stack([x[:, 0], g - np.sqrt(x[:, 0] * g)])


def _fcmaes(seed: int) -> np.ndarray:
    from fcmaes.modecpp import MODE_C
    from scipy.optimize import Bounds

    box = Bounds(np.zeros(30), np.ones(30))
    solver = MODE_C(2, 0, box, popsize=100, rg=np.random.default_rng(seed))
    for _ in range(500):
        solver.tell(zdt1_in_numpy(solver.ask()))
    return zdt1_in_numpy(solver.population())


def alone(library: str, runs: int) -> tuple[float, list[Any]]:
    """The median seconds of a warm run of ZDT1 with 50,000 evaluations, and the runs' fronts."""
    case = ("zdt1", 2, 30, 100, 50_000)
    run = _fcmaes if library == "fcmaes" else lambda seed: _pygmo("nsga2", case, seed)
    found = [timed(lambda seed=seed: run(seed)) for seed in range(1 + runs)][1:]
    return statistics.median(seconds for seconds, _ in found), [f.tolist() for _, f in found]


def _one(job: tuple[str, str, Case, int]) -> tuple[Any, int, float]:
    library, *rest = job
    return {"pygmo": _pygmo, "pymoo": _pymoo}[library](*rest).tolist(), os.getpid(), peak_mb()


def measure(library: str, algorithm: str, case: Case, runs: int, cores: int) -> dict[str, Any]:
    """Start the workers on one generation each, then time `runs` whole runs."""
    brief = (*case[:4], 2 * case[3])
    with ProcessPoolExecutor(cores) as pool:
        start, _ = timed(lambda: list(pool.map(_one, [(library, algorithm, brief, 0)] * cores)))
        jobs = [(library, algorithm, case, seed) for seed in range(runs)]
        warm, done = timed(lambda: list(pool.map(_one, jobs)))
    memory = peak_mb() + sum({pid: mb for _, pid, mb in done}.values())
    return {"start": start, "warm": warm, "mb": memory, "f": [f for f, *_ in done]}
