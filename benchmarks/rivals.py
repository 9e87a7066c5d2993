"""The peers. Nothing here imports JAX, so that they start quickly."""

import math
import statistics
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from benchmarks.common import peak_mb, timed
from benchmarks.functions import Case, function


def _pygmo(algorithm: str, case: Case, seed: int) -> Any:
    import pygmo

    name, n_obj, n_var, size, evaluations, _ = case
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

    name, n_obj, n_var, size, evaluations, _ = case
    problem = get_problem(name, n_var=n_var, **({} if name == "zdt1" else {"n_obj": n_obj}))
    parts = max(h for h in range(1, size) if math.comb(h + n_obj - 1, h) <= size)
    rays = get_reference_directions("das-dennis", n_obj, n_partitions=parts)
    solver = NSGA2(size) if algorithm == "nsga2" else NSGA3(rays, pop_size=size)
    return minimize(problem, solver, ("n_gen", evaluations // size), seed=seed).pop.get("F")


def _fcmaes(_: str, case: Case, seed: int) -> Any:
    from fcmaes.modecpp import MODE_C
    from scipy.optimize import Bounds

    box, fn = Bounds(np.zeros(case.n_var), np.ones(case.n_var)), function(case, np)
    solver = MODE_C(case.n_obj, 0, box, popsize=case.size, rg=np.random.default_rng(seed))
    for _ in range(case.evaluations // case.size):
        solver.tell(fn(solver.ask()))
    return fn(solver.population())


PEERS = {
    "fcmaes `MODE_C`": (_fcmaes, ""),
    "pygmo MOEA/D": (_pygmo, "moead"),
    "pygmo NSGA-II": (_pygmo, "nsga2"),
    "pymoo NSGA-II": (_pymoo, "nsga2"),
    "pymoo NSGA-III": (_pymoo, "nsga3"),
}


def _run(peer: str, case: Case, seed: int) -> Any:
    run, algorithm = PEERS[peer]
    return run(algorithm, Case(*case), seed).tolist()


def seconds(peer: str, case: Case, runs: int) -> tuple[float, float]:
    """The median time of a run that has the machine to itself, after imports; and peak MB."""
    case = Case(*case)
    _run(peer, case._replace(evaluations=2 * case.size), 0)
    times = [timed(lambda seed=seed: _run(peer, case, seed))[0] for seed in range(runs)]
    return statistics.median(times), peak_mb()


def fronts(peer: str, case: Case, runs: int) -> list[Any]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(_run, [peer] * runs, [case] * runs, range(runs)))
