import os

import jax
import numpy as np
import pygmo
import pymoo.problems
import pytest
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


@pytest.mark.parametrize("key", platemo.SCORED)
def test_scores_against_the_fronts_agree_with_platemo(stored, key):
    name, m = key.split("_m")
    sets = stored[f"{key}/set"], ar.get_problem(name, int(m)).reference_front()
    found = [igd_plus(*sets), igd(*sets), normalized_hypervolume(*sets, "exact")]
    np.testing.assert_allclose(found, stored[f"{key}/scores"], rtol=1e-6)


@pytest.mark.parametrize("name", BENCHMARKS)
def test_every_value_in_the_box_is_finite_in_float32(name):
    problem = ar.get_problem(name, BENCHMARKS[name].n_obj or 6)
    assert np.isfinite(problem.evaluate(sample(problem))).all()


@pytest.mark.parametrize("name", [n for n in BENCHMARKS if n.startswith(("zdt", "dtlz"))])
def test_values_agree_with_pymoo(name):
    problem = ar.get_problem(name, BENCHMARKS[name].n_obj or 4)
    sizes = {"n_obj": 4} if name.startswith("dtlz") else {}
    theirs = pymoo.problems.get_problem(name, n_var=problem.n_var, **sizes)
    x = sample(problem)
    with jax.enable_x64():
        np.testing.assert_allclose(problem.evaluate(x), theirs.evaluate(x), rtol=1e-9, atol=1e-9)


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
    assert shared["zdt1"].model == shared["uf2"].model != shared["zdt4"].model
    for name, problem in problems.items():
        x = sample(problem)
        np.testing.assert_array_equal(shared[name].evaluate(x), problem.evaluate(x))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("zdt7",), "did you mean 'zdt"),
        (("zdt1", 3), "has 2 objectives"),
        (("maf1", 5, 3), "at least 5"),
    ],
)
def test_wrong_names_and_sizes_are_refused(arguments, message):
    with pytest.raises(ar.InputError, match=message):
        ar.get_problem(*arguments)
