"""What every algorithm must do."""

import dataclasses
import functools
import shutil

import cases
import chex
import jax
import numpy as np
import oracles
import pytest
from cases import BUDGET, D, N

import argrde_jax as ar
from argrde_jax.algorithms import ALGORITHMS

USES_BUDGET = ("moead-pas", "spear", "maoea-igd")
SWEPT = {"mo-cma-es": ("sigma", [0.1, 0.3]), "ga": ("variation.scale", [0.3, 0.6])}
OPTIONS = {"ga": {"variation": "de", "survival.criterion": "shifted-distance"}}  # or it is nsga2
FIRST_FORMAT = sorted(path.stem for path in cases.STORED.glob("checkpoints/*"))
# Limits on IGD+, and on the distance from the Pareto set. Random search gives 0.026 and 0.13.
IGD_PLUS, POOR_IGD_PLUS, OFF_SET = 0.021, {"rpea": 0.035, "maoea-igd": 0.29}, 0.06


def grouped(names):
    return [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in names]


def named(name):
    return ar.get_algorithm(name, pop_size=N, **OPTIONS.get(name, {}))


@pytest.fixture(params=grouped(ALGORITHMS))
def algorithm(request):
    return named(request.param)


@functools.cache
def solve_plain(name, seeds=3):
    return solve(named(name), seeds)


def solve(algorithm, seeds=3, **changes):
    return ar.minimize(cases.problem(**changes), algorithm, BUDGET, seeds)


def off_set(result, optimum=0.3):
    """How far the variables of a front's median member are from optimal, in the median run."""
    fronts = (result.front(run)[0] for run in range(len(result.x)))
    return np.median([np.median(np.linalg.norm(x[:, 1:] - optimum, axis=1)) for x in fronts])


def assert_converged(algorithm, result, scale=1, shift=0):
    assert cases.distance(result, scale, shift) < POOR_IGD_PLUS.get(algorithm.name, IGD_PLUS)
    assert off_set(result) < OFF_SET


@pytest.mark.xdist_group("nsga2")
def test_random_search_with_a_perfect_archive_misses_the_limits():
    x = np.random.default_rng(0).random((9, BUDGET, D), np.float32)
    f, violation = np.asarray(cases.problem().evaluate(x)), np.zeros((9, BUDGET))
    result = dataclasses.replace(solve_plain("nsga2", 9), x=x, f=f, violation=violation)
    assert cases.distance(result) > IGD_PLUS and off_set(result) > 1.5 * OFF_SET


def test_it_converges_within_its_budget_and_reports_true_values(algorithm):
    result = solve_plain(algorithm.name)
    assert result.x.shape == (3, N, D) and (result.evaluations == BUDGET).all()
    assert ((result.x >= 0) & (result.x <= 1)).all()
    np.testing.assert_allclose(cases.problem().evaluate(result.x), result.f, atol=1e-5)
    assert not oracles.dominance(result.front(0)[1]).any()
    assert_converged(algorithm, result)


def test_a_run_depends_on_its_seed_alone(algorithm):
    many, two = solve_plain(algorithm.name, 9), solve(algorithm, [5, 1])
    np.testing.assert_array_equal(two.x, many.x[[5, 1]])
    assert not np.array_equal(many.x[0], many.x[1])


def test_constraints_hold(algorithm):
    result = solve(algorithm, least=0.7)
    assert (result.violation == 0).mean() > 0.9 and off_set(result) < OFF_SET
    assert all(result.front(run)[0][:, 0].min() >= np.float32(0.7) for run in range(3))


@pytest.mark.parametrize("junk", [np.nan, np.inf, -np.inf])
def test_values_that_are_not_finite_lose(algorithm, junk):
    result = solve(algorithm, hole=0.5, junk=junk)
    assert (result.nonfinite > 0).all() and "not finite" in repr(result)
    assert all(result.front(run)[0][:, 1].max() <= 0.5 for run in range(3))
    assert_converged(algorithm, result)


@pytest.mark.parametrize(("change", "words"), [("hole", "no finite"), ("least", "no feasible")])
def test_a_run_without_a_usable_point_says_so(algorithm, change, words):
    with pytest.warns(ar.ResultWarning, match=words):
        result = solve(algorithm, **{change: {"hole": -1, "least": 2}[change]})
    with pytest.warns(ar.ResultWarning):
        assert result.front(0)[1].shape == (0, 2)


@pytest.mark.parametrize(("scale", "shift"), [([1e9, 1e-9], 0), ([1e-20] * 2, 0), ([1, 1], -50)])
def test_units_do_not_matter(algorithm, scale, shift):
    result = solve(algorithm, 9, scale=scale, shift=[shift] * 2)
    assert_converged(algorithm, result, scale, shift)
    plain = cases.distance(solve_plain(algorithm.name, 9))
    assert cases.distance(result, scale, shift) < 1.5 * plain


def test_a_fixed_variable_stays(algorithm):
    result = solve(algorithm, lower=[0, 0.25, 0, 0], upper=[1, 0.25, 1, 1])
    assert (result.x[..., 1] == 0.25).all() and np.isfinite(result.f).all()
    assert off_set(result, [0.25, 0.3, 0.3]) < OFF_SET


@pytest.mark.parametrize("change", [{"scale": [1, 0]}, {"agree": 1}, {"upper": [0] * D}])
def test_a_front_of_one_point(algorithm, change):
    result = solve(algorithm, **change)
    assert np.isfinite(result.f).all()
    assert all(result.front(run)[1][:, 0].max() < 1e-5 for run in range(3))


def test_equal_starting_points_spread_out(algorithm):
    result = ar.minimize(cases.problem(), algorithm, BUDGET, 3, initial=np.full((N, D), 0.5))
    assert np.isfinite(result.f).all()
    assert_converged(algorithm, result)


def test_a_sweep_equals_single_calls(algorithm):
    option, values = SWEPT.get(algorithm.name, ("mutation_eta", [5, 30]))
    swept = ar.sweep(cases.problem(), algorithm, {option: values}, BUDGET, 2)
    np.testing.assert_array_equal(swept.f[1], solve(algorithm.replace(**{option: values[1]}), 2).f)
    assert not np.array_equal(swept.f[0], swept.f[1])


def test_a_checkpoint_resumes_and_continues(algorithm, tmp_path):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    call = {"problem": cases.problem(), "algorithm": algorithm, "checkpoint": tmp_path / "c"}
    with pytest.raises(KeyboardInterrupt):
        ar.minimize(**call, evaluations=BUDGET, seeds=3, progress=interrupt)
    assert ar.load(tmp_path / "c").evaluations.max() < BUDGET
    cases.assert_same(ar.minimize(**call, evaluations=BUDGET, seeds=3), solve_plain(algorithm.name))
    longer = ar.minimize(**call, evaluations=2 * BUDGET, seeds=3)
    assert (longer.evaluations == 2 * BUDGET).all()
    if algorithm.name not in USES_BUDGET:
        cases.assert_same(longer, ar.minimize(cases.problem(), algorithm, 2 * BUDGET, 3))


def test_a_study_stores_the_same_runs(algorithm, tmp_path):
    study = {"algorithms": [algorithm], "problems": [cases.problem()], "evaluations": BUDGET}
    stored = ar.run_study(study | {"seeds": 3}, tmp_path).result(algorithm.name, "valley")
    cases.assert_same(stored, solve_plain(algorithm.name))


@pytest.mark.parametrize(("n_obj", "x64"), [(1, False), (15, True)])
def test_a_step_keeps_the_shapes_and_types_of_the_state(algorithm, n_obj, x64):
    algorithm = algorithm.replace(pop_size=4)

    def step(state):
        x, state = algorithm.ask(state)
        return algorithm.tell(state, x * np.ones((1, n_obj), x.dtype))

    with jax.enable_x64(x64):
        problem = ar.Problem(None, [0], [1], n_obj=n_obj)
        state = jax.eval_shape(lambda key: algorithm.init(key, problem), jax.random.key(0))
        chex.assert_trees_all_equal_shapes_and_dtypes(state, jax.eval_shape(step, state))


@pytest.mark.parametrize("algorithm", grouped(FIRST_FORMAT), indirect=True)
def test_a_checkpoint_of_the_first_format_continues(algorithm, tmp_path):
    path = shutil.copy(cases.STORED / "checkpoints" / f"{algorithm.name}.npz", tmp_path)
    stored, was_revised = ar.load(path), algorithm.revision > 1
    spent = int(stored.evaluations[0])
    cases.assert_same(ar.minimize(cases.problem(), algorithm, spent, checkpoint=path), stored)
    if not was_revised and algorithm.name not in USES_BUDGET:  # its key and memory go on too
        resumed = ar.minimize(cases.problem(), algorithm, spent + N, checkpoint=path)
        whole = ar.minimize(cases.problem(), algorithm, spent + N)
        np.testing.assert_allclose(resumed.x, whole.x, atol=1e-5)
    result = ar.minimize(cases.problem(), algorithm, BUDGET, checkpoint=path)
    assert result.evaluations == [BUDGET]
    assert cases.distance(result) < 1.5 * POOR_IGD_PLUS.get(algorithm.name, IGD_PLUS)
    assert off_set(result) < 1.5 * OFF_SET
