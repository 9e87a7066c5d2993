import os

import jax
import numpy as np
import pygmo
import pymoo.problems
import pytest
from cases import values
from data import platemo
from scipy.spatial import KDTree

import argrde_jax as ar
from argrde_jax.indicators import igd, igd_plus, normalized_hypervolume
from argrde_jax.problems.registry import BENCHMARKS, sharing_compilation
from argrde_jax.problems.suites import paper

INSTANCES = list(paper.instances())
SAME_FRONT = {
    "dtlz2": "uf8",
    "dtlz3": "uf8",
    "dtlz4": "uf8",
    "dtlz5": "maf6",
    "dtlz6": "maf6",
    "dtlz7": "maf7",
}
LIRCMOP, MW = ([f"{suite}{n}" for n in range(1, 15)] for suite in ("lircmop", "mw"))
# The greatest distances from PlatEMO's front to ours, and back, where they exceed 0.002 and 0.004.
# Its fronts are coarser, and those of LIR-CMOP9 to 12 have rough points (docs/problems.md).
APART = {
    "lircmop2": (0.002, 0.011),
    "lircmop5": (0.002, 0.012),
    "lircmop9": (0.007, 0.007),
    "lircmop10": (0.006, 0.02),
    "lircmop11": (0.025, 0.025),
    "lircmop12": (0.011, 0.011),
    "lircmop13": (0.016, 0.04),
    "lircmop14": (0.016, 0.04),
    "mw4": (0.006, 0.024),
    "mw8": (0.01, 0.04),
    "mw9": (0.002, 0.01),
    "mw13": (0.002, 0.007),
    "mw14": (0.04, 0.09),
}


def sample(problem, n=200):
    """Random points, many of them on or a hair inside the bounds."""
    rng = np.random.default_rng(0)
    u = rng.random((n, problem.n_var))
    u = np.where(
        rng.random(u.shape) < 0.3, rng.choice([0, 1e-30, 1e-8, 0.5, 1 - 6e-8, 1], u.shape), u
    )
    u[:2] = [[0], [1]]
    return problem.lower + u * (problem.upper - problem.lower)


@pytest.fixture(scope="module")
def stored():
    """PlatEMO's values: all of them if they are at hand, and otherwise a few rows of each."""
    folder = os.environ.get("ARGRDE_REFERENCE_DIR")
    return platemo.extract(folder, whole=True) if folder else dict(np.load(platemo.EXCERPT))


def test_the_excerpt_is_faithful_to_the_whole_files(reference_folder):
    np.testing.assert_equal(dict(np.load(platemo.EXCERPT)), platemo.extract(reference_folder))


@pytest.mark.parametrize(("name", "m"), INSTANCES)
def test_values_and_bounds_agree_with_platemo(stored, name, m):
    problem = ar.get_problem(name, m)
    bounds, x, f = (stored[f"{name}_m{m}/{key}"] for key in ("bounds", "x", "f"))
    assert np.array_equal([problem.lower, problem.upper], bounds)
    with jax.enable_x64():
        # PlatEMO gives 8e-9 for IMOP2's root of cos(pi / 2), which is exactly 0 here.
        np.testing.assert_allclose(problem.evaluate(x), f, rtol=1e-8, atol=1e-8)
    single = np.asarray(problem.evaluate(x))
    assert single.dtype == np.float32
    assert (abs(single - f) <= 2e-4 * abs(f).max(1, keepdims=True) + 2e-4).all()


@pytest.mark.parametrize(
    ("name", "m", "theirs"),
    [(name, m, name) for name, m in INSTANCES]
    + [(name, 3, theirs) for name, theirs in SAME_FRONT.items()],
)
def test_fronts_agree_with_platemo(stored, name, m, theirs):
    ours = ar.get_problem(name, m).reference_front()
    rows, size, summary = (
        stored[f"{theirs}_m{m}/front{part}"] for part in ("", "_size", "_summary")
    )
    rounding = 1e-6 * summary.max()
    assert len(ours) == size and KDTree(ours).query(rows)[0].max() < rounding
    np.testing.assert_allclose(platemo.summary(ours), summary, rtol=0, atol=rounding)
    if len(rows) == size:
        assert KDTree(rows).query(ours)[0].max() < rounding


@pytest.mark.parametrize("name", LIRCMOP)
def test_lircmop_agrees_with_platemo(stored, name):
    problem = ar.get_problem(name)
    bounds, x, f, g = (stored[f"{name}/{key}"] for key in ("bounds", "x", "f", "g"))
    assert np.array_equal([problem.lower, problem.upper], bounds)
    assert BENCHMARKS[name].n_constraints == g.shape[1]
    with jax.enable_x64():
        np.testing.assert_allclose(values(problem, x), np.hstack([f, g]), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", LIRCMOP + MW)
def test_constrained_fronts_are_near_platemos_both_ways(stored, name):
    ours, theirs = ar.get_problem(name).reference_front(), stored[f"{name}/front"]
    there, back = APART.get(name, (0.002, 0.004))
    assert KDTree(ours).query(theirs)[0].max() < there
    np.testing.assert_allclose(platemo.summary(ours)[:2], stored[f"{name}/front_range"], atol=back)
    if len(theirs) > platemo.FRONT_ROWS or name in ("lircmop11", "lircmop12"):  # it is whole
        assert KDTree(theirs).query(ours)[0].max() < back


@pytest.mark.parametrize("key", platemo.SCORED)
def test_scores_against_the_fronts_agree_with_platemo(stored, key):
    name, m = key.split("_m")
    sets = stored[f"{key}/set"], ar.get_problem(name, int(m)).reference_front()
    found = [igd_plus(*sets), igd(*sets), normalized_hypervolume(*sets, "exact")]
    np.testing.assert_allclose(found, stored[f"{key}/scores"], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", BENCHMARKS)
def test_every_value_in_the_box_is_finite_in_float32(name):
    problem = ar.get_problem(name, BENCHMARKS[name].n_obj or 6)
    found = values(problem, sample(problem))
    assert found.dtype == np.float32 and np.isfinite(found).all()


@pytest.mark.parametrize("name", [n for n in BENCHMARKS if n.startswith(("zdt", "dtlz"))])
def test_values_agree_with_pymoo(name):
    problem = ar.get_problem(name, BENCHMARKS[name].n_obj or 4)
    sizes = {"n_obj": 4} if name.startswith("dtlz") else {}
    theirs = pymoo.problems.get_problem(name, n_var=problem.n_var, **sizes)
    x = sample(problem)
    with jax.enable_x64():
        np.testing.assert_allclose(problem.evaluate(x), theirs.evaluate(x), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "sizes"),
    [(name, {}) for name in MW]
    + [("mw1", {"n_var": 4}), ("mw4", {"n_obj": 2}), ("mw8", {"n_obj": 5}), ("mw14", {"n_obj": 4})]
    + [(f"wfg{n}", {"n_obj": 3, "n_var": 24}) for n in range(1, 10)]
    + [("wfg1", {"n_obj": 5, "n_var": 9}), ("wfg3", {"n_obj": 4, "n_var": 8})]
    + [("wfg6", {"n_obj": 2, "n_var": 7}), ("wfg9", {"n_obj": 2, "n_var": 5})],
    ids=str,
)
def test_mw_and_wfg_agree_with_pymoo(name, sizes):
    problem, theirs = ar.get_problem(name, **sizes), pymoo.problems.get_problem(name, **sizes)
    assert np.array_equal([problem.lower, problem.upper], theirs.bounds())
    assert BENCHMARKS[name].n_constraints == theirs.n_ieq_constr
    # At the upper bound, pymoo's MW11 takes the root of a negative rounding error.
    x = sample(problem).clip(max=problem.upper - 1e-9)
    expected = np.hstack(theirs.evaluate(x, return_values_of=["F", "G"]))
    with jax.enable_x64():
        np.testing.assert_allclose(values(problem, x), expected, rtol=1e-7, atol=1e-7)


def test_wfg1_reaches_its_front_in_float32():
    problem = ar.get_problem("wfg1")
    x = np.where(np.arange(24) < 4, 0, 0.35 * problem.upper)
    np.testing.assert_allclose(values(problem, x[None]), [[0, 0, 6]], atol=1e-6)


@pytest.mark.parametrize("number", range(1, 11))
def test_uf_agrees_with_pygmo(number):
    problem, theirs = ar.get_problem(f"UF{number}"), pygmo.problem(pygmo.cec2009(number, False, 30))
    x = sample(problem, 50)
    assert np.array_equal(theirs.get_bounds(), [problem.lower, problem.upper])
    with jax.enable_x64():
        np.testing.assert_allclose(problem.evaluate(x), [theirs.fitness(p) for p in x], atol=1e-7)


def test_the_front_of_dtlz1_is_the_whole_plane_that_sums_to_a_half(stored):
    front = ar.get_problem("dtlz1").reference_front()
    inverted = stored["maf1_m3/front"]  # 1 - w, for the same weights w
    assert len(front) == stored["maf1_m3/front_size"]
    assert KDTree(front).query((1 - inverted) / 2)[0].max() < 1e-6


@pytest.mark.parametrize("name", ["dtlz1", "dtlz2", "dtlz5", "maf1", "maf3", "maf4", "maf6"])
def test_optimal_points_lie_on_the_generated_front(name):
    problem = ar.get_problem(name, 3)
    x = np.full((50, problem.n_var), 0.5)
    x[:, :2] = np.random.default_rng(0).random((50, 2))
    front = problem.reference_front()
    assert KDTree(front).query(problem.evaluate(x))[0].max() < 0.015 * front.max()


def test_benchmarks_of_one_size_can_share_a_function():
    problems = {name: ar.get_problem(name) for name in ("zdt1", "uf2", "zdt4")}
    shared = sharing_compilation(problems)
    assert shared["zdt1"].functions == shared["uf2"].functions != shared["zdt4"].functions
    for name, problem in problems.items():
        x = sample(problem)
        np.testing.assert_array_equal(shared[name].evaluate(x), problem.evaluate(x))


def test_shared_functions_keep_each_benchmarks_constraints():
    problems = {name: ar.get_problem(name) for name in ("zdt1", "lircmop1", "lircmop3", "lircmop9")}
    shared = sharing_compilation(problems)
    assert shared["lircmop1"].functions == shared["lircmop9"].functions
    assert len({problem.functions for problem in shared.values()}) == 3
    for name, problem in problems.items():
        x = sample(problem)
        np.testing.assert_allclose(values(shared[name], x), values(problem, x), 1e-5, 1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("zdt7",), "did you mean 'zdt"),
        (("zdt1", 3), "has 2 objectives"),
        (("maf1", 5, 3), "at least 5"),
        (("mw1", 3), "has 2 objectives"),
        (("lircmop1", 2, 4), "at least 5"),
        (("wfg4", 4, 6), "at least 7"),
        (("wfg2", 3, 9), "can be 8 or 10"),
    ],
)
def test_wrong_names_and_sizes_are_refused(arguments, message):
    with pytest.raises(ar.InputError, match=message):
        ar.get_problem(*arguments)
