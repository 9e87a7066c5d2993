"""The default on awkward problems whose fronts are known. One size serves most, to compile once."""

import shutil

import cases
import numpy as np
import oracles
import pytest
from scipy.stats import ortho_group

import argrde_jax as ar

pytestmark = pytest.mark.xdist_group("default")

N, D, SEEDS = 40, 8, 5
T = np.linspace(0, 1, 300)
FRONT = np.c_[T, 1 - np.sqrt(T)]


def solve(objectives, budget, lower=0, **more):
    problem = ar.Problem(objectives, np.full(D, lower), 1, host=True, vectorized=True, **more)
    result = ar.minimize(problem, ar.ArRGDEMOPlus(N), budget, SEEDS)
    return [result.front(run)[0].astype(float) for run in range(SEEDS)]


def off_set(x):
    return ((x[:, 1:] - 0.4) ** 2).sum(1)


def convex(x):
    return np.c_[x[:, 0], 1 - np.sqrt(x[:, 0])] + off_set(x)[:, None]


def distances(runs, objectives=convex, front=FRONT):
    return np.array([oracles.igd_plus(objectives(x), front) for x in runs])


def test_a_steep_end_is_kept():
    def bar(x):
        area = 0.01 + 100 * x[:, 0]
        return np.c_[area, (1 + off_set(x)) / area]

    assert max(bar(x)[:, 0].min() for x in solve(bar, 8000)) < 0.0101


def test_a_front_of_broken_rules_holds_a_valid_design():
    def costs(x):  # the last of the rules costs a thousand times as much to keep as the others
        broken = np.maximum(0.9 - x[:, 0], 0) + 1e-3 * np.maximum(0.9 - x[:, 1], 0)
        return np.c_[x.sum(1), broken]

    assert all((costs(x)[:, 1] == 0).any() for x in solve(costs, 8000))


MAPS = {
    "exponential": lambda f: np.exp(np.minimum(15 * f, 80)),
    "power": lambda f: f**6,
    "saturating": lambda f: -np.exp(-15 * f),
    "inverse": lambda f: -1 / (f + 1e-4),
    "step": lambda f: f + 1e4 * (f > 0.7),
}


@pytest.mark.parametrize("which", [[False, True], [True, True]], ids=["one", "both"])
@pytest.mark.parametrize("name", MAPS)
def test_a_monotone_map_of_the_objectives_loses_no_part_of_the_front(name, which):
    runs = solve(lambda x: np.where([which], MAPS[name](convex(x)), convex(x)), 6000)
    assert distances(runs).max() < 0.02  # twice what it reaches without a map


def test_the_front_beside_a_penalty_stays():
    def penalised(x):
        return np.where((x[:, :1] < 0.05) & [[False, True]], 1e6, convex(x))

    assert distances(solve(penalised, 6000), front=FRONT[T > 0.05]).max() < 0.02


def test_a_beams_front_reaches_both_ends():
    def beam(x):
        return np.c_[x[:, 0] * x[:, 1] * (1 + off_set(x[:, 1:])), 1 / (x[:, 0] * x[:, 1] ** 3)]

    for x in solve(beam, 6000, lower=0.01):
        mass, deflection = beam(x).min(0)  # from 1e-4 to 1, and from 1 to 1e8
        assert mass < 2e-3 and deflection < 1.1


@pytest.mark.slow
def test_weights_that_sum_to_one_reach_the_best_return_and_the_least_variance():
    gain = np.linspace(0.02, 0.15, D)

    def risk_and_loss(w):
        return np.c_[w**2 @ gain**2, -w @ gain]

    for w in solve(risk_and_loss, 8000, equalities=lambda w: w.sum(1) - 1):
        np.testing.assert_allclose(w.sum(1), 1, atol=1.1e-4)
        best = [1 / (gain**-2).sum(), -gain.max()]
        assert (risk_and_loss(w).min(0) - best < [1e-3, 0.015]).all()  # of ranges 0.02 and 0.11


@pytest.mark.slow
def test_it_follows_two_curved_equalities():
    def walls(x):
        return np.c_[x[:, 1] - x[:, 0] ** 2, x[:, 2] - 0.5 - 0.3 * np.sin(4 * x[:, 0])]

    def objectives(x):
        return np.c_[x[:, 0], 1 - x[:, 1]] + off_set(x[:, 2:])[:, None]

    runs = solve(objectives, 8000, equalities=walls)
    assert distances(runs, objectives, np.c_[T, 1 - T**2]).max() < 0.02


def test_it_crosses_a_wide_infeasible_shell():
    runs = solve(convex, 6000, constraints=lambda x: (off_set(x) - 0.001) * (0.3 - off_set(x)))
    assert distances(runs).max() < 0.02


def test_it_spreads_along_a_thin_feasible_shell():
    runs = solve(convex, 8000, constraints=lambda x: (off_set(x) - 0.2) * (off_set(x) - 0.201))
    assert distances(runs, front=FRONT + 0.2).max() < 0.02


def test_it_learns_a_rotated_ill_conditioned_valley():
    axes = ortho_group.rvs(D, random_state=0)
    metric, centres = axes * np.geomspace(1, 300, D), 0.5 + np.outer([-0.25, 0.25], axes[:, 0])

    def objectives(x):
        return 4 * (((x[:, None] - centres[None]) @ metric) ** 2).sum(2)

    runs = solve(objectives, 40_000)
    assert np.median(distances(runs, objectives, np.c_[T**2, (1 - T) ** 2])) < 0.01


def test_it_finds_a_deep_basin_that_looks_poor_from_afar():
    def objectives(x):
        wide, narrow = (((x[:, 1:] - centre) ** 2).sum(1) for centre in (0.35, 0.75))
        off = np.minimum(0.2 + wide, np.sqrt(narrow))
        return np.c_[x[:, 0], 1 - np.sqrt(x[:, 0])] + off[:, None]

    assert distances(solve(objectives, 40_000), objectives).max() < 0.05


@pytest.mark.slow
def test_a_corner_that_is_hard_to_reach_is_seldom_lost():
    problem = ar.get_problem("uf8", n_var=20)
    result = ar.minimize(problem, ar.ArRGDEMOPlus(100), 60_000, 40)
    reach = result.f.max(1, where=(np.linalg.norm(result.f, axis=2) < 1.5)[..., None], initial=0)
    assert (reach.min(1) < 0.5).mean() < 0.1  # the front reaches 1 in each objective


@pytest.mark.parametrize("folder", ["format1", "format2"])
def test_a_checkpoint_of_revision_1_keeps_its_points_and_goes_on(folder, tmp_path):
    stored = cases.STORED.parent / folder / "checkpoints" / "ar-rgdemo-plus.npz"
    path, algorithm = shutil.copy(stored, tmp_path), ar.ArRGDEMOPlus(cases.N)
    with pytest.warns(ar.ResultWarning, match="from revision 1"):
        next_step = ar.minimize(cases.problem(), algorithm, 3 * cases.N, checkpoint=path)
    with np.load(stored) as old:
        assert (next_step.f.min(1) <= old["state/population.f"].min(1)).all()
    result = ar.minimize(cases.problem(), algorithm, cases.BUDGET, checkpoint=path)
    assert result.revisions == [1, 5] and cases.distance(result) < 0.03


def test_a_checkpoint_of_revision_2_keeps_all_but_its_restarts_and_goes_on(tmp_path):
    stored = cases.STORED.parent / "revisions" / "ar-rgdemo-plus-2.npz"
    path, algorithm = shutil.copy(stored, tmp_path), ar.ArRGDEMOPlus(cases.N)
    with pytest.warns(ar.ResultWarning, match="from revision 2"):
        result = ar.minimize(cases.problem(), algorithm, cases.BUDGET + cases.N, 2, checkpoint=path)
    assert result.revisions == [2, 5] and cases.distance(result) < 0.03
    with np.load(stored) as old, np.load(path) as new:
        assert old["state/memory.climbers.size"].all()
        assert not new["state/memory.sources.restarts.size"].any()
        credits = new["state/memory.credit.on_members"], old["state/memory.credit"]
        np.testing.assert_allclose(*credits, atol=algorithm.adaptation_rate)


def test_a_checkpoint_of_revision_3_keeps_everything_and_goes_on(tmp_path):
    stored = cases.STORED.parent / "revisions" / "ar-rgdemo-plus-3.npz"
    path, algorithm = shutil.copy(stored, tmp_path), ar.ArRGDEMOPlus(cases.N)
    with pytest.warns(ar.ResultWarning, match="from revision 3"):
        result = ar.minimize(cases.problem(), algorithm, cases.BUDGET + cases.N, 2, checkpoint=path)
    assert result.revisions == [3, 5] and cases.distance(result) < 0.03
    with np.load(stored) as old, np.load(path) as new:
        for before, now in (("climbers", "restarts"), ("walk", "matrix_adaptation")):
            sizes = new[f"state/memory.sources.{now}.size"], old[f"state/memory.{before}.size"]
            np.testing.assert_allclose(*sizes, rtol=0.6)


def test_a_run_with_repaired_trials_can_be_extended(tmp_path):
    problem, algorithm = cases.problem(least=0.7), ar.ArRGDEMOPlus(cases.N)
    ar.minimize(problem, algorithm, 5 * cases.N, 2, checkpoint=tmp_path / "run.npz")
    with np.load(tmp_path / "run.npz") as stored:
        assert stored["state/memory.sources.constraint_repair.number"].any()
    extended = ar.minimize(problem, algorithm, 20 * cases.N, 2, checkpoint=tmp_path / "run.npz")
    cases.assert_same(extended, ar.minimize(problem, algorithm, 20 * cases.N, 2))
