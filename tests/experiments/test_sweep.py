import dataclasses
import shutil

import cases
import numpy as np
import pytest
from cases import BUDGET, QUICK, N
from scipy import stats

import argrde_jax as ar

pytestmark = pytest.mark.xdist_group("nsga2")

GRID = {"mutation_rate": [0, 0.25, 1], "crossover_rate": [0, 0.5, 1]}


def sweep(settings=GRID, **options):
    return ar.sweep(cases.problem(), QUICK, settings, BUDGET, 4, **options)


def test_each_cell_equals_its_minimize_call_and_nothing_more_compiles(compilations):
    single = ar.minimize(
        cases.problem(), QUICK.replace(mutation_rate=1, crossover_rate=0.5), BUDGET, 4
    )
    score = ar.indicators.igd_plus(single, cases.FRONT)
    compilations.clear()
    result = sweep()
    assert not compilations
    assert result.axes == GRID | {"seed": [0, 1, 2, 3]} and result.f.shape == (3, 3, 4, N, 2)
    np.testing.assert_array_equal(result.f[2, 1], single.f)
    frame = result.to_frame().query("mutation_rate == 1 and crossover_rate == 0.5")
    np.testing.assert_array_equal(frame["igd_plus"], score)


def test_the_best_setting_its_interval_and_the_heat_map():
    result = sweep()
    best, means = result.best(), result.scores.mean(-1)
    scores = result.scores.reshape(9, 4)[result.settings.index(best.setting)]
    assert best.mean == means.min()
    assert best[2:] == pytest.approx(stats.t.interval(0.95, 3, scores.mean(), stats.sem(scores)))
    ax = result.heatmap()
    np.testing.assert_array_equal(ax.images[0].get_array(), means)
    assert (ax.get_ylabel(), ax.get_xlabel()) == tuple(GRID)


def test_keeping_only_scores(tmp_path):
    sweep(keep="scores").save(tmp_path / "s")
    result = ar.load(tmp_path / "s")
    np.testing.assert_array_equal(result.scores, sweep().scores)
    assert result.x.size == 0 and "SweepResult" in repr(result)


def test_settings_that_change_shapes_are_grouped():
    result = sweep([{"pop_size": 8}, {"pop_size": N}, {"pop_size": 8, "mutation_eta": 5}])
    np.testing.assert_array_equal(result.f[1], ar.minimize(cases.problem(), QUICK, BUDGET, 4).f)
    assert np.isnan(result.f[2, :, 8:]).all() and np.isfinite(result.f[2, :, :8]).all()


def test_halving_drops_poor_settings_early():
    result = sweep(halving=3, score="hypervolume")
    assert result.finished.sum() == 3 and result.evaluations[0, 0, 0] < BUDGET / 2
    whole = sweep(score="hypervolume").scores
    np.testing.assert_array_equal(result.scores[result.finished], whole[result.finished])


def test_an_interrupted_sweep_does_only_the_rest(tmp_path):
    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as kept:
        sweep(checkpoint=tmp_path, progress=interrupt)
    assert kept.traceback and not list(tmp_path.glob("*.lease"))
    stored = {path: path.stat().st_ino for path in tmp_path.glob("*.npz")}
    cases.assert_same(sweep(checkpoint=tmp_path), sweep())
    assert stored and all(path.stat().st_ino == inode for path, inode in stored.items())
    with pytest.raises(ar.InputError, match="settings differ"):
        sweep({"mutation_eta": [1]}, checkpoint=tmp_path)


def test_samples_cover_their_ranges():
    ranges = {"a": (0, 8), "b": (1, 256, "log"), "c": ["x", "y"]}
    a, b, c = zip(*(s.values() for s in ar.sample_settings(ranges, 8)), strict=True)
    assert sorted(np.int32(a)) == sorted(np.int32(np.log2(b))) == list(range(8))
    assert c.count("x") == 4
    assert ar.sample_settings(ranges, 3, "random") != ar.sample_settings(ranges, 3, "random", 1)


def test_the_best_is_among_the_finished_and_a_map_takes_the_best_of_other_axes():
    result = sweep()
    means = result.scores.mean(-1)
    np.testing.assert_array_equal(
        result.heatmap("crossover_rate", "crossover_rate").images[0].get_array(), [means.min(0)]
    )
    dropped = dataclasses.replace(result, finished=means > means.min())
    assert dropped.best().mean == np.sort(means, None)[1]


def test_a_part_that_holds_other_runs_is_refused(tmp_path):
    sweep({"mutation_eta": [1, 2, 3, 4]}, checkpoint=tmp_path)
    shutil.copy(*sorted(tmp_path.glob("*.npz")))
    with pytest.raises(ar.InputError, match="holds other runs"):
        sweep({"mutation_eta": [1, 2, 3, 4]}, checkpoint=tmp_path)
