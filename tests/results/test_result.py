import dataclasses

import cases
import jax
import numpy as np
import optax
import oracles
import pandas as pd
import pytest
from cases import QUICK, N
from matplotlib.figure import Figure

import argrde_jax as ar
from argrde_jax._xla.loops import with_bounded_loops
from argrde_jax.results import choose
from argrde_jax.results.plotting import plot_front

pytestmark = pytest.mark.xdist_group("nsga2")

BACKTRACKING = optax.chain(optax.sgd(1.0), optax.scale_by_backtracking_linesearch(15))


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
    f = oracles.on_sphere(0, 9, n_obj)
    ax = plot_front(f, [rf"$\bad{m}$" for m in range(n_obj)], f)
    ax.figure.savefig(tmp_path / "p.png")
    assert (ax.name == "3d") == (n_obj == 3) and len(ax.lines) == 9 * (n_obj > 3)


@pytest.mark.parametrize(
    ("n_obj", "projection"), [(1, None), (2, None), (3, None), (3, "3d"), (6, None)]
)
def test_a_plot_leaves_the_users_settings_alone(n_obj, projection):
    figure = Figure()
    ax, other = (figure.add_subplot(1, 2, k, projection=projection) for k in (1, 2))
    for each in (ax, other):
        each.set(title=r"$\alpha$", xlabel=r"$f_1$", xlim=(-3, 3), xticks=[0, 1], yticks=[0, 2])
        each.legend(each.plot([0], [0]), [r"$\beta$"], loc="lower left")

    def settings(ax):
        texts = [ax.title, ax.xaxis.label, *ax.get_legend().get_texts()]
        shown = [(text.get_text(), text.get_parse_math(), text.get_fontsize()) for text in texts]
        view = [getattr(ax, name, None) for name in ("elev", "azim", "computed_zorder")]
        return shown, view, ax.get_xlim(), list(ax.get_xticks()), list(ax.get_yticks())

    before, f = settings(ax), oracles.on_sphere(0, 9, n_obj)
    assert plot_front(f, [f"${m}$ each" for m in range(n_obj)], f, "ours", ax) is ax
    assert settings(ax) == settings(other) == before
    assert ax.yaxis.label.get_parse_math() and bool(ax.get_ylabel()) == (n_obj > 1)


def test_a_loop_of_another_library_ends():
    def endless(x, step):
        return 1 + jax.lax.while_loop(lambda x: x > -step, lambda x: x + step, x)

    bounded = jax.jit(jax.vmap(lambda x: with_bounded_loops(endless, 5, x, 2.0)))
    assert bounded(np.array([0.0, -7])).tolist() == [11, -6]


def test_the_knee_and_weighted_choices_ignore_units():
    f = np.array([[0, 10], [1, 6], [2, 2], [6, 1], [10, 0]]) * [1e6, 1e-3]
    assert choose.knee(f) == 2
    assert [choose.best_for(f, w) for w in ([1, 0], [4, 1], [1, 1], [0, 1])] == [0, 1, 2, 4]
    assert choose.best_for(np.array([[0, 1], [0.7, 0.7], [1, 0]]), [1, 1]) == 1


def test_a_far_point_that_barely_leads_does_not_move_the_knee():
    t = np.linspace(0, 1, 41)
    f = np.c_[t**2, (1 - t) ** 2]
    assert choose.knee(f) == 20 and abs(choose.knee(np.vstack([f, [-1e-9, 500]])) - 20) < 3


def test_a_point_that_leads_by_what_is_left_of_a_zero_is_not_on_the_front(result):
    f = np.c_[np.linspace(0, 1, N), np.linspace(1, 0, N)].astype(np.float32)
    f[1] = np.cos(np.float32(np.pi / 2)), 50
    shown = dataclasses.replace(result, f=np.stack([f] * 3), violation=0 * result.violation)
    assert f[1, 0] < 0 and shown.front(0)[1].max() == 1


@pytest.mark.parametrize("optimizer", [None, optax.sgd(0.05), optax.lbfgs(), BACKTRACKING])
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


@pytest.mark.slow
def test_polish_keeps_signs_and_whole_numbers():
    def fn(x):
        return x[0] + (x[1] - 0.4) ** 2, x[0] - (x[2] - 0.3) ** 2 - (x[1] - 0.4) ** 2

    whole = [False, True, False, False]
    problem = ar.Problem(fn, [0] * 4, 1, maximize=[False, True], integer=whole)
    start = ar.minimize(problem, QUICK, N)
    better = ar.polish(problem, start)
    np.testing.assert_array_equal(better.x[..., 1], start.x[..., 1])
    assert (better.minimized() <= start.minimized()).all()
    assert np.median(abs(better.x[..., 2] - 0.3)) < 0.02
