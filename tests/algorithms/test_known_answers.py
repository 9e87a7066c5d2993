"""Every algorithm reaches known answers that random search and a disabled selection both miss.

An error is the median over the seeds. Each limit holds with room to spare in forty other groups of
seeds. The problems of two objectives have the sizes of `cases.problem`, and so share its programs.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import cases
import jax.numpy as jnp
import moocore
import numpy as np
import oracles
import pytest
from cases import BUDGET, D, N

import argrde_jax as ar
from argrde_jax.algorithms import ALGORITHMS, DEFAULT

SEEDS = range(15)
BUDGETS = {"mo-cma-es": 4 * BUDGET}  # each member learns from its own steps alone
OPTIMUM, LEAST = 0.3, 0.7  # of each variable that moves away from the front; of a constrained x[0]


def valley(x):
    return 1 + 3 * jnp.sum((x - OPTIMUM) ** 2)


def concave(x, a):
    g = valley(x[1:])
    return a["scale"] * jnp.stack([x[0], g - x[0] ** 2 / g])


def disconnected(x, a):
    g = valley(x[1:])
    return a["scale"] * jnp.stack(
        [x[0], g - jnp.sqrt(x[0] * g) - x[0] * jnp.sin(10 * np.pi * x[0])]
    )


def sphere(x, a):
    cos, sin = jnp.sin(np.pi / 2 * (1 - x[:2])), jnp.sin(np.pi / 2 * x[:2])
    return a["scale"][0] * valley(x[2:]) * jnp.stack([cos[0] * cos[1], cos[0] * sin[1], sin[0]])


def curve(second, start=0):
    t = np.linspace(start, 1, 1000)
    return moocore.filter_dominated(np.column_stack([t, second(t)]))


def octant(divisions):
    """An even lattice of directions, on the unit sphere."""
    w = np.array([p for p in np.ndindex((divisions + 1,) * 3) if sum(p) == divisions])
    return w / np.linalg.norm(w, axis=1, keepdims=True)


class Case(NamedTuple):
    function: Callable
    front: np.ndarray
    least: float = -1
    agree: bool = False
    n_var: int = D

    @property
    def n_position(self):
        return self.front.shape[1] - 1


CASES = {
    "convex": Case(cases.objectives, curve(lambda t: 1 - np.sqrt(t))),
    "constrained": Case(cases.objectives, curve(lambda t: 1 - np.sqrt(t), LEAST), LEAST),
    "one point": Case(cases.objectives, np.array([[LEAST, LEAST + 1]]), LEAST, agree=True),
    "concave": Case(concave, curve(lambda t: 1 - t**2)),
    "disconnected": Case(
        disconnected, curve(lambda t: 1 - np.sqrt(t) - t * np.sin(10 * np.pi * t))
    ),
    "sphere": Case(sphere, octant(40), n_var=D + 1),
}


@functools.cache
def problem(name):
    """The box is wide, so that luck does not find the optimum, which is off its centre."""
    case = CASES[name]
    is_position = np.arange(case.n_var) < case.n_position
    box = np.where(is_position, 0, -1), np.where(is_position, 1, 2)
    args = cases.data(least=case.least, agree=case.agree)
    return ar.Problem(case.function, *box, constraints=cases.constraints, args=args)


# Errors of one run's front, with variables x and objectives f.


def best_igd_plus(front):
    """The least IGD+ of N points, to first order in 1 / N; on a sphere, that of an even lattice.

    Between neighbours that differ by a and b, the mean distance is ab / 2(a + b). The sum is least
    when the points' density follows the root of that.
    """
    if front.shape[1] == 3:
        return oracles.igd_plus(octant(5), front)  # 21 points, the largest within N
    a, b = abs(np.diff(front, axis=0)).T
    return np.sqrt(a * b / (2 * (a + b)) / len(front)).sum() ** 2 / N


def shortfalls(f, points):
    return np.linalg.norm(np.maximum(f[None] - points[:, None], 0), axis=2).min(1)


def igd_plus(case, x, f):
    """As a multiple of the best possible."""
    return oracles.igd_plus(f, case.front) / best_igd_plus(case.front)


def widest_gap(case, x, f):
    """At the worst-served point of the front, in the same unit."""
    return shortfalls(f, case.front).max() / best_igd_plus(case.front)


def ends(case, x, f):
    """At the worst-served of the points with the highest value of an objective."""
    return shortfalls(f, case.front[case.front.argmax(0)]).max()


def convergence(case, x, f):
    """The distance of the median member's variables from the Pareto set."""
    return np.median(np.linalg.norm(x[:, case.n_position :] - OPTIMUM, axis=1))


def optimum(case, x, f):
    """The distance from the variables of the one optimum, which lies on the constraint."""
    return np.linalg.norm(x - [LEAST, *[OPTIMUM] * (D - 1)], axis=1).min()


def extremes(case, x, f):
    """From what MaOEA-IGD first seeks: the minima of f_m + 100 f_other^2 on f_2 = 1 - sqrt(f_1)."""
    t = np.array([400 ** (-2 / 3), (100 / 101) ** 2])
    points = np.column_stack([t, 1 - np.sqrt(t)])
    return np.linalg.norm(f[None] - points[:, None], axis=2).min(1).max()


# The limits on each error. None leaves out one at which the published algorithm is poor.

FOR_ALL = {
    "convex": {igd_plus: 1.5, widest_gap: 5.5, ends: 0.01, convergence: 0.05},
    "constrained": {igd_plus: 1.75, widest_gap: 6.5, ends: 0.015, convergence: 0.04},
    "one point": {optimum: 0.01},
}
NO_SPREAD = {igd_plus: None, widest_gap: None}
OWN = {
    DEFAULT: {
        "convex": {igd_plus: 1.4, widest_gap: 5, ends: 0.001, convergence: 0.02},
        "constrained": {igd_plus: 1.25, widest_gap: 4.5, ends: 0.002, convergence: 0.01},
        "one point": {optimum: 0.004},
        "concave": {igd_plus: 1.3, widest_gap: 5, ends: 0.001, convergence: 0.01},
        "disconnected": {igd_plus: 1.5, widest_gap: 5.5, ends: 0.004, convergence: 0.025},
        "sphere": {igd_plus: 1.05, widest_gap: 3.5, ends: 0.001, convergence: 0.025},
    },
    "ar-rgdemo": {
        "convex": {convergence: 0.02},
        "constrained": {igd_plus: 1.4, convergence: 0.005},
        "concave": {igd_plus: 1.35, widest_gap: 5.5, ends: 0.05, convergence: 0.01},
        "disconnected": {igd_plus: 1.75, widest_gap: 7, ends: 0.015, convergence: 0.03},
        "sphere": {igd_plus: 1.25, widest_gap: 4.5, ends: 0.25, convergence: 0.025},
    },
    "ar-rgdemo-no-archive": {"convex": {ends: 0.03, convergence: 0.02}},
    "moead-pas": {
        "convex": {igd_plus: 1.9, widest_gap: 6.5},
        "constrained": NO_SPREAD,
        "one point": {optimum: 0.05},
    },
    "rpea": {
        "convex": {igd_plus: 4, widest_gap: None, ends: None},
        "constrained": {igd_plus: 3.3, widest_gap: 11},
    },
    "spear": {"convex": {igd_plus: 2, widest_gap: 10, ends: None}, "one point": {optimum: 0.02}},
    "maoea-igd": {
        "convex": NO_SPREAD | {ends: None, extremes: 0.003, convergence: 0.01},
        "constrained": NO_SPREAD | {convergence: 0.01},
    },
    "nsga2": {
        "convex": {igd_plus: 2, widest_gap: 7, ends: 0.001},
        "constrained": {igd_plus: 1.85, ends: 0.001},
    },
    "nsga3": {"convex": {ends: 0.03}, "constrained": {igd_plus: 1.25, widest_gap: 4}},
    "mo-cma-es": {
        "convex": {igd_plus: 1.2, widest_gap: 3, ends: 0.001, convergence: 0.005},
        "constrained": {igd_plus: 1.25, widest_gap: 4, ends: 0.005, convergence: 0.015},
        "concave": {igd_plus: 1.15, widest_gap: 3, ends: 0.001, convergence: 0.005},
        "sphere": {igd_plus: 1.2, widest_gap: 4, ends: 0.01, convergence: 0.08},
    },
}


def limits(name):
    own = OWN.get(name, {})
    return [
        (case, measure, limit)
        for case in CASES
        for measure, limit in (FOR_ALL.get(case, {}) | own.get(case, {})).items()
        if limit is not None
    ]


# Ways to search. Each gives a front for every seed.


def budget(name):
    return BUDGETS.get(name, BUDGET)


@functools.cache
def solved(name, case, **options):
    algorithm = ar.get_algorithm(name, pop_size=N, **options)
    return fronts(case, ar.minimize(problem(case), algorithm, budget(name), SEEDS).x)


@functools.cache
def blinded(name, case, **options):
    """Selection has nothing to go by: every point is feasible, with objectives of zero."""
    flat = problem(case).with_args(cases.data(scale=[0, 0]))
    algorithm = ar.get_algorithm(name, pop_size=N, **options)
    return fronts(case, ar.minimize(flat, algorithm, budget(name), SEEDS).x)


@functools.cache
def random_search(case, evaluations=BUDGET):
    """Every point is kept, so its archive is perfect."""
    lower, upper = problem(case).lower, problem(case).upper
    size = (evaluations, len(lower))
    x = np.stack([np.random.default_rng(seed).uniform(lower, upper, size) for seed in SEEDS])
    return fronts(case, x)


def without_selection(algorithm):
    class Drifting(type(algorithm)):
        def select(self, key, state, trials):
            return state._replace(population=trials)

        def answer(self, state):
            return state.population

    return Drifting(**algorithm.options())


def fronts(name, runs):
    """The feasible and non-dominated points of each run, by their true values."""
    found = []
    for x, f in zip(runs, np.asarray(problem(name).evaluate(runs)), strict=True):
        rows = np.flatnonzero(x[:, 0] >= np.float32(CASES[name].least))
        rows = rows[moocore.is_nondominated(f[rows])] if len(rows) else rows
        found.append((x[rows], f[rows]))
    return found


def error(measure, name, found):
    return np.median([measure(CASES[name], x, f) if len(x) else np.inf for x, f in found])


@pytest.mark.filterwarnings("ignore:float32 cannot resolve")  # once all sit on the one optimum
@pytest.mark.parametrize(
    ("name", "case", "measure", "limit"),
    [
        pytest.param(name, *limit, marks=pytest.mark.xdist_group(name))
        for name in ALGORITHMS
        if name != "ga"  # tests/parts shows that it is nsga2
        for limit in limits(name)
    ],
)
def test_only_the_working_algorithm_reaches_the_answer(name, case, measure, limit):
    assert error(measure, case, solved(name, case)) < limit
    assert error(measure, case, random_search(case, budget(name))) > 1.5 * limit
    assert error(measure, case, blinded(name, case)) > 1.5 * limit


@pytest.mark.xdist_group(DEFAULT)
def test_the_default_misses_the_answers_if_its_trials_always_survive():
    drifting = without_selection(ar.get_algorithm(DEFAULT, pop_size=N))
    found = fronts("convex", ar.minimize(problem("convex"), drifting, BUDGET, SEEDS).x)
    for measure, limit in OWN[DEFAULT]["convex"].items():
        assert error(measure, "convex", found) > 1.5 * limit


@pytest.mark.xdist_group("maoea-igd")
def test_maoea_igd_converges_again_after_it_starts_afresh():
    options = {"nadir_generations": 30}
    found = error(convergence, "convex", solved("maoea-igd", "convex", **options))
    assert found < 0.05 < error(convergence, "convex", random_search("convex"))
    assert error(convergence, "convex", blinded("maoea-igd", "convex", **options)) > 0.05


@pytest.mark.parametrize("name", ["convex", "constrained", "concave", "disconnected"])
def test_the_best_igd_plus_is_close_to_that_of_the_best_choice_of_points(name):
    front = CASES[name].front[:: 1 if name == "disconnected" else 3]  # about 300 points
    cost = np.linalg.norm(np.maximum(front[:, None] - front[None], 0), axis=2)  # [chosen, served]
    # between[i, j]: what the points between two neighbouring choices add to the sum.
    between = np.full(cost.shape, np.inf)
    for i in range(len(front)):
        between[i, i:] = np.tril(np.minimum(cost[i, i:][None], cost[i:, i:])).sum(1)
    least = np.tril(cost).sum(1)
    for _ in range(N - 1):
        least = (least[:, None] + between).min(0)
    exact = (least + np.triu(cost).sum(1)).min() / len(front)
    assert best_igd_plus(CASES[name].front) == pytest.approx(exact, rel=0.1)
