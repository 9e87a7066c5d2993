"""Bits, choices, orders and mixed variables: the default beside exact fronts and beside pymoo.

`exact` or `recipes` on the command line runs one table alone.
"""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2, RankAndCrowding
from pymoo.core import variable
from pymoo.core.mixed import MixedVariableGA
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem
from pymoo.operators.crossover.ox import OrderCrossover
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.mutation.inversion import InversionMutation
from pymoo.operators.sampling import rnd
from pymoo.optimize import minimize

import argrde_jax as ar
from argrde_jax._xla.machine import core_count
from benchmarks import designs
from benchmarks.common import NO_CACHE, chosen, fresh, machine, median_time, publish, table, timed

BUDGET, SEEDS = 20_000, 30

EXACT = {
    "weight against profit, 40 bits": designs.selection(40),
    "the same, 200 bits": designs.selection(200),
    "knapsack with two profits, 40 bits": designs.knapsack(40),
    "the same, 100 bits": designs.knapsack(100),
    "the same, 200 bits ": designs.knapsack(200),
    "40 choices of 5": designs.stages(40, 5),
    "100 choices of 10": designs.stages(100, 10),
    "200 choices of 5": designs.stages(200, 5),
    "200 bits, with costs between neighbours": designs.stages(200, 2, linked=True),
    "40 choices of 4, likewise": designs.stages(40, 4, linked=True),
    "100 choices of 4, likewise": designs.stages(100, 4, linked=True),
    "200 choices of 4, likewise": designs.stages(200, 4, linked=True),
}
RECIPES = {
    "knapsack, 100 items": designs.knapsack(100),
    "tour, 50 cities": designs.tour(50),
    "flow shop, 20 jobs on 5 machines": designs.flow_shop(20, 5),
    "assignment, 20 sites": designs.assignment(20),
    "plant, 20 mixed variables": designs.plant(5),
}


def _pymoo_variable(kind: object) -> variable.Variable:
    match kind:
        case ar.Real(lower, upper):
            return variable.Real(bounds=(lower, upper))
        case ar.Integer(lower, upper):
            return variable.Integer(bounds=(lower, upper))
        case ar.Choice(options):
            return variable.Choice(options=list(options))
    return variable.Binary()


class Theirs(Problem):
    """A design for pymoo, which evaluates a whole generation in one NumPy call."""

    def __init__(self, design: designs.Design) -> None:
        self.design, kind = design, design.variables
        if isinstance(kind, dict):
            columns = [(name, k) for name, each in kind.items() for k in range(each.shape)]
            sizes = {"vars": {f"{name} {k}": _pymoo_variable(kind[name]) for name, k in columns}}
        else:
            n = getattr(kind, "size", None) or kind.shape
            sizes = {"n_var": n, "xl": 0, "xu": len(getattr(kind, "options", "ab")) - 1}
        super().__init__(n_obj=2, n_ieq_constr=int(design.constraints is not None), **sizes)

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        if isinstance(self.design.variables, dict):
            x = {
                name: np.array([[point[f"{name} {k}"] for k in range(kind.shape)] for point in x])
                for name, kind in self.design.variables.items()
            }
        f = self.design.objectives(x)
        out["F"] = np.column_stack(f) if isinstance(f, tuple) else f
        if self.design.constraints:
            out["G"] = self.design.constraints(x)


class Reassigning(Mutation):
    """pymoo's mutation of a choice, for an array of them."""

    def _do(self, problem: Problem, x: np.ndarray, random_state: object, **more: object) -> object:
        others = random_state.integers(0, problem.xu[0] + 1, x.shape)
        return np.where(random_state.random(x.shape) < 1 / problem.n_var, others, x)


def recipe(kind: object) -> object:
    """As in pymoo's manual, with its duplicate elimination and a population of 100."""
    match kind:
        case ar.Binary():
            parts = rnd.BinaryRandomSampling(), TwoPointCrossover(), BitflipMutation()
        case ar.Permutation():
            parts = rnd.PermutationRandomSampling(), OrderCrossover(), InversionMutation()
        case ar.Choice():
            parts = rnd.IntegerRandomSampling(), TwoPointCrossover(), Reassigning()
        case _:
            return MixedVariableGA(pop_size=100, survival=RankAndCrowding())
    return NSGA2(100, **dict(zip(("sampling", "crossover", "mutation"), parts, strict=True)))


def pymoo_run(name: str, seed: int) -> tuple[float, np.ndarray]:
    design = (EXACT | RECIPES)[name]
    problem, algorithm = Theirs(design), recipe(design.variables)
    return timed(lambda: minimize(problem, algorithm, ("n_eval", BUDGET), seed=seed).F)


def pymoo_runs(name: str) -> tuple[float, list[np.ndarray]]:
    """The seconds if all cores were used perfectly, and the fronts."""
    with ProcessPoolExecutor(core_count(), multiprocessing.get_context("spawn")) as pool:
        seconds, fronts = zip(*pool.map(pymoo_run, [name] * SEEDS, range(SEEDS)), strict=True)
    return sum(seconds) / core_count(), list(fronts)


def our_fronts(problem: ar.Problem, algorithm: str | None = None) -> list[np.ndarray]:
    result = ar.minimize(problem, algorithm, BUDGET, SEEDS)
    return [result.front(run)[1] for run in range(SEEDS)]


def volume(fronts: list[np.ndarray], box: np.ndarray) -> float:
    """The median hypervolume up to 1.1, where the points in `box` range from 0 to 1."""
    scaled = ((f - box.min(0)) / np.ptp(box, axis=0) for f in fronts)
    return float(np.median([moocore.hypervolume(f, ref=[1.1, 1.1]) for f in scaled]))


def first_ever(name: str) -> float:
    return timed(lambda: our_fronts(RECIPES[name].problem()))[0]


def exact() -> None:
    rows = [["problem", "the default", "our `nsga2`", "pymoo"]]
    for name, design in EXACT.items():
        front, problem = design.exact_front(), design.problem()
        found = our_fronts(problem), our_fronts(problem, "nsga2"), pymoo_runs(name)[1]
        shares = (volume(fronts, front) / volume([front], front) for fronts in found)
        rows.append([name.strip(), *(f"{share:.1%}" for share in shares)])
        print(rows[-1], file=sys.stderr)
    publish("exact", table(rows))


def recipes() -> None:
    rows = [["problem", "hypervolume", "pymoo's", "warm", "first ever", "NumPy", "pymoo", "speed"]]
    for name, design in RECIPES.items():
        problem, host = design.problem(), design.problem(host=True)
        (seconds, theirs), ours = pymoo_runs(name), our_fronts(problem)
        box = np.concatenate([*ours, *theirs])
        warm, numpy = (median_time(lambda p=p: our_fronts(p), 7) for p in (problem, host))
        times = warm, fresh("spaces.first_ever", name, **NO_CACHE), numpy, seconds
        volumes = (f"{volume(fronts, box):.3f}" for fronts in (ours, theirs))
        rows.append([name, *volumes, *(f"{t:.1f} s" for t in times), f"{seconds / warm:.0f} x"])
        print(rows[-1], file=sys.stderr)
    publish("recipes", f"{table(rows)}\n\n{machine()}.")


if __name__ == "__main__":
    for part in chosen(exact, recipes):
        part()
