import dataclasses

import cases
import moocore
import numpy as np
import pytest
from cases import QUICK, N
from hypothesis import example, given
from hypothesis import strategies as st
from oracles import on_sphere

import argrde_jax as ar
from argrde_jax.results.scorer import Scorer, median_run, minimized, signs

pytestmark = pytest.mark.xdist_group("nsga2")


@given(
    st.integers(0, 2**32),
    st.sampled_from([1, 2, 3, 5, 9]),
    st.sampled_from(["volume", "share"]),
    st.sampled_from(["front", "point", "box", "nothing"]),
    st.sampled_from([-50, -0.5, 0, 50]),
    st.sampled_from([1e-9, 0.3]),
)
@example(0, 2, "share", "front", -0.5, 0.3)
@example(0, 9, "share", "front", 0, 1e-9)
@example(0, 9, "volume", "point", 0, 1e-9)
def test_a_set_that_dominates_another_never_scores_worse(seed, m, unit, given, shift, gain):
    rng, n = np.random.default_rng(seed), 45
    sign = signs(rng.random(m) < 0.5)
    worse = on_sphere(seed, n, m) + rng.uniform(-0.2, 0.2, (n, 1)) + shift
    worse[rng.random(n) < 0.1] = np.nan
    sets = [worse]
    for rows in (np.nanargmin(worse[:, 0]), rng.random(n) < 0.5):  # each dominates the last
        sets.append(sets[-1].copy())
        sets[-1][rows, 0] -= gain
    box = {
        "front": {"front": (on_sphere(1, 50, m) + shift) * sign},
        "point": {"ref_point": (shift + 1.3) * sign},
        "box": {"ref_point": (shift + 1.3) * sign, "ideal_point": shift * sign},
        "nothing": {},
    }[given]
    groups = [minimized(f * sign, np.zeros(n), sign) for f in sets]
    scorer = Scorer.of(sign, unit, **box).for_size(n).around(groups)
    volumes = [scorer.volumes(f).values for f in groups]
    assert volumes[-1] > 0 and (np.diff(volumes) >= -1e-14 * volumes[-1]).all()
    if given == "front":
        assert (np.diff([scorer.distance("igd_plus", f) for f in groups]) <= 0).all()


def test_the_shared_box_is_platemos_where_that_is_sound():
    front, f = cases.FRONT, cases.FRONT[::20] + 0.02
    shared, theirs = (Scorer.of(np.ones(2), unit, front) for unit in ("share", "platemo"))
    assert shared.volumes(f).values == pytest.approx(moocore.hypervolume(f / 1.1, ref=1))
    assert theirs.volumes(f).values == pytest.approx(shared.volumes(f).values)
    assert shared.agrees_with_platemo(f) and not shared.agrees_with_platemo(f - 0.1)
    worse, better = np.array([[[0, 0.5], [0.9, -1]], [[0, 0.5], [0.9, -5]]])
    assert theirs.volumes(worse).values > theirs.volumes(better).values
    assert shared.volumes(worse).values < shared.volumes(better).values


def test_a_box_is_given_in_the_users_signs():
    front = np.array([[1.0, 10], [3, 30]])
    scorer = Scorer.of(signs([False, True]), "share", front)
    assert scorer.box() == {"unit": "share", "ideal_point": [1, 30], "ref_point": [3.2, 8]}
    with pytest.raises(ar.InputError, match="worse in every objective"):
        Scorer.of(signs([False, True]), "share", None, ref_point=[3, 30], ideal_point=[1, 10])


def test_a_sweeps_own_score_is_a_loss_whatever_its_name(tmp_path):
    def hypervolume(result):
        return ar.indicators.igd_plus(result, cases.FRONT)

    call = (cases.problem(), QUICK, {"mutation_rate": [1, 0.9, 0.25, 0.8]}, 20 * N, 3)
    ar.sweep(*call, score=hypervolume, halving=2).save(tmp_path / "s")
    named, plain = ar.load(tmp_path / "s"), ar.sweep(*call, halving=2)
    assert named.lower_is_better and named.best() == plain.best()
    assert named.finished.tolist() == plain.finished.tolist() and not named.finished.all()


def test_a_sweep_and_a_history_keep_the_users_signs():
    problem = ar.Problem(lambda x: (x[0], x[0] - x[1]), [0] * 4, 1, maximize=[False, True])
    swept = ar.sweep(problem, QUICK, {"mutation_eta": [5, 20]}, 3 * N, 2)
    box = {"ref": swept.config["ref_point"], "maximise": [False, True]}
    assert swept.scores[1, 0] == pytest.approx(moocore.hypervolume(swept.f[1, 0], **box))
    assert swept.best().mean == swept.scores.mean(1).max() and (swept.scores > 0).all()
    history = ar.History(("f", "hypervolume"), 1, box["ref"])
    result = ar.minimize(problem, QUICK, 3 * N, history=history)
    np.testing.assert_array_equal(result.history["f"][0, -1], result.f[0])
    assert result.history["hypervolume"][0, -1] == pytest.approx(swept.scores[1, 0])


def test_too_many_objectives_are_refused_before_any_run(tmp_path):
    calls = []
    problem = ar.Problem(calls.append, [0], 1, host=True, n_obj=32)
    for call in (
        lambda: ar.indicators.hypervolume(np.zeros((0, 32)), 1),
        lambda: ar.minimize(problem, history=ar.History("hypervolume", 1, 2)),
        lambda: ar.sweep(problem, QUICK, {"mutation_eta": [5]}),
        lambda: ar.run_study({"algorithms": [QUICK], "problems": [problem]}, tmp_path),
    ):
        with pytest.raises(ar.InputError, match="at most 31 objectives"):
            call()
    assert not calls and not list(tmp_path.iterdir())


def test_auto_is_exact_only_where_moocore_is_quick():
    assert ar.indicators.hypervolume_is_exact(12, 31)
    assert not ar.indicators.hypervolume_is_exact(13, 16)
    assert ar.indicators.hypervolume(np.eye(31)[:2], 2) == 2**31 - 2**29


def test_the_least_violation_is_infeasible():
    f = minimized(np.ones((2, 2)), np.array([0, 1e-30]), signs([False, True]))
    np.testing.assert_array_equal(f, [[1, -1], [np.nan, np.nan]])


def test_the_median_run_is_the_worse_of_the_middle_two():
    values = np.array([4.0, 1, 3, 2])
    assert (median_run({"igd_plus": values, "hv": values}), median_run({"hv": values})) == (2, 3)


@pytest.mark.parametrize("unit", ["volume", "share"])
def test_an_approximation_does_not_depend_on_a_point_that_adds_nothing(unit):
    f = 0.2 + on_sphere(0, 45, 9)
    spike = np.vstack([f, np.where(np.arange(9), 1.3 - 1e-9, 0)])
    scorer = Scorer.of(np.ones(9), unit, None, 1.3, 0 if unit == "share" else None).for_size(46)
    alone, beside = (scorer.around([f, spike]).volumes(each) for each in (f, spike))
    assert alone.approximate and alone.values == pytest.approx(beside.values, rel=1e-9)


def test_a_maximised_result_mirrors_the_minimised_one():
    plain = ar.minimize(cases.problem(), QUICK, 20 * N)
    config = plain.config | {"problem": {"maximize": [False, True]}}
    mirrored = dataclasses.replace(plain, f=plain.f * [1, -1], config=config)
    for pick in (lambda r: r.knee(), lambda r: r.best_for([1, 3]), lambda r: r.front()):
        np.testing.assert_array_equal(pick(mirrored)[0], pick(plain)[0])
    for name, reference in (("igd_plus", cases.FRONT), ("hypervolume", np.array([2.0, 3]))):
        indicator = getattr(ar.indicators, name)
        assert indicator(mirrored, reference * [1, -1]) == indicator(plain, reference)
