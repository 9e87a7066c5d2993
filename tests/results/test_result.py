import dataclasses

import cases
import numpy as np
import optax
import oracles
import pandas as pd
import pytest
from cases import QUICK, N

import argrde_jax as ar
from argrde_jax.results import choose

pytestmark = pytest.mark.xdist_group("nsga2")


@pytest.fixture(scope="module")
def result():
    return ar.minimize(cases.problem(least=0.2), QUICK, 4 * N, 3, history=2)


def test_a_front_is_feasible_non_dominated_and_distinct(result):
    f = np.unique(result.f[1][result.violation[1] == 0], axis=0)
    np.testing.assert_array_equal(result.front(1)[1], f[~oracles.dominance(f).any(0)])
    with pytest.raises(ar.InputError, match="no run"):
        result.front(3)


def test_saving_and_loading_keeps_everything(result, tmp_path):
    result.save(tmp_path / "new" / "name")
    np.testing.assert_equal(vars(ar.load(tmp_path / "new" / "name")), vars(result))


def test_a_failed_save_leaves_the_old_file(result, tmp_path):
    result.save(tmp_path / "r")
    with pytest.raises(ValueError, match="pickle"):
        dataclasses.replace(result, f=np.array([{}])).save(tmp_path / "r")
    cases.assert_same(ar.load(tmp_path / "r"), result)
    assert [path.name for path in tmp_path.iterdir()] == ["r"]


def test_csv_export_keeps_every_digit(result, tmp_path):
    result.to_csv(tmp_path / "r.csv")
    table = pd.read_csv(tmp_path / "r.csv").query("seed == 2")
    np.testing.assert_array_equal(table[["f1", "f2"]].astype(np.float32), result.front(2)[1])


@pytest.mark.parametrize("n_obj", [1, 2, 3, 6])
def test_a_plot_can_be_drawn_whatever_the_names(n_obj, tmp_path):
    from argrde_jax.results.plotting import plot_front

    f = oracles.on_sphere(0, 9, n_obj)
    ax = plot_front(f, [rf"$\bad{m}$" for m in range(n_obj)], f)
    ax.figure.savefig(tmp_path / "p.png")
    assert (ax.name == "3d") == (n_obj == 3) and len(ax.lines) == 9 * (n_obj > 3)


def test_the_knee_and_weighted_choices_ignore_units():
    f = np.array([[0, 10], [1, 6], [2, 2], [6, 1], [10, 0]]) * [1e6, 1e-3]
    assert choose.knee(f) == 2
    assert [choose.best_for(f, w) for w in ([1, 0], [4, 1], [1, 1], [0, 1])] == [0, 1, 2, 4]
    assert choose.best_for(np.array([[0, 1], [0.7, 0.7], [1, 0]]), [1, 1]) == 1


@pytest.mark.parametrize("optimizer", [None, optax.sgd(0.05)])
def test_polish_improves_and_never_worsens(result, optimizer):
    problem = cases.problem(least=0.2)
    better = ar.polish(problem, result, optimizer)
    assert (better.f <= result.f).all() and ((better.x >= 0) & (better.x <= 1)).all()
    assert (np.asarray(problem.violation(better.x))[result.violation == 0] == 0).all()
    np.testing.assert_allclose(problem.evaluate(better.x), better.f, atol=1e-5)
    assert np.median(abs(better.x[..., 1:] - 0.3)) < 0.1 * np.median(abs(result.x[..., 1:] - 0.3))


def test_polish_refuses_another_problem(result):
    with pytest.raises(ar.InputError, match="different problem"):
        ar.polish(cases.problem(), result)
