import numpy as np
import oracles
import pytest
from hypothesis import given
from scipy.spatial.distance import cdist

from argrde_jax import ops
from argrde_jax.ops._array.order import true_rows
from argrde_jax.ops.mating import nearest_two
from argrde_jax.ops.radial import cell_champions
from argrde_jax.ops.scaling import in_units_of
from argrde_jax.ops.tradeoff import alpha_objectives, extremes


@given(oracles.seeds)
def test_pruning_removes_one_member_at_a_time(dtype, seed):
    rng = np.random.default_rng(seed)
    g = oracles.on_sphere(seed, 30, 3).astype(dtype)
    g[20:26] = g[rng.integers(20, size=6)]  # copies, whose huge terms must cancel without trace
    mask, removable = rng.random((2, 30)) < 0.9
    pressure = 1 / (oracles.shifted(g) ** 2 * (cdist(g, g) + np.eye(30)) + 1e-30)
    alive = mask.copy()
    while alive.sum() > 12 and (alive & removable).any():
        alive[np.where(alive & removable, pressure @ alive, -1).argmax()] = False
    found = np.asarray(ops.prune(np.where(mask[:, None], g, np.nan), 12, mask, removable))
    assert sorted(g[found].tolist()) == sorted(g[alive].tolist())


def test_alpha_dominance_removes_a_dominance_resistant_point(dtype):
    f = np.array([[0.001, 1], [0.5, 0.5], [1, 0], [0, 50]], dtype) * np.array([[1e6, 1e-6]], dtype)
    mask = np.ones(4, bool)
    assert ops.nondominated(f).all()
    assert ops.nondominated(
        alpha_objectives(in_units_of(f, mask, np.arange(4) < 3), 0.002)
    ).tolist() == [
        1,
        1,
        1,
        0,
    ]


def test_a_far_point_that_widens_a_shrunken_front_is_kept(dtype):
    f, known = np.array([[0, 1], [1, 0], [-0.5, 1e6]], dtype), np.arange(3) < 2
    assert ops.nondominated(
        alpha_objectives(in_units_of(f + 1, np.ones(3, bool), known), 0.002)
    ).all()


@given(oracles.seeds)
def test_alpha_dominance_keeps_every_dominance(dtype, seed):
    f, mask = oracles.awkward_set(seed, 30, 3, dtype)
    after = np.asarray(alpha_objectives(in_units_of(f, mask, mask & (np.arange(30) < 9)), 0.01))
    assert oracles.dominance(after[mask])[oracles.dominance(f[mask])].all()


def test_corners_are_the_members_nearest_the_axes(dtype):
    g = np.vstack([oracles.on_sphere(0, 20, 3), np.eye(3), np.zeros(3)]).astype(dtype)
    mask = np.arange(24) < 23
    assert np.flatnonzero(extremes(g, g, mask, mask)).tolist() == [20, 21, 22]


@given(oracles.seeds)
def test_each_objectives_best_is_an_end_whatever_it_costs(dtype, seed):
    rng = np.random.default_rng(seed)
    f, mask = rng.lognormal(0, 4, (30, 3)).astype(dtype), rng.random(30) < 0.8
    found = np.array(extremes(f, f / f.max(0), mask, mask & (rng.random(30) < 0.5)))
    assert found[np.where(mask[:, None], f, np.inf).argmin(0)].all()
    assert found.sum() <= 6 and not found[~mask].any()


@pytest.mark.parametrize(("best", "ahead"), [(1, -2), (0, -20)])
def test_a_lead_by_rounding_is_none(dtype, best, ahead):
    f = np.array([[best, 9], [best + ahead * np.finfo(dtype).eps, 900], [9, 1]], dtype)
    found = extremes(f, f / 9, np.ones(3, bool), np.array([True, False, True]))
    assert found.tolist() == [True, False, True]


@given(oracles.seeds)
def test_the_two_nearest_candidates(dtype, seed):
    rng = np.random.default_rng(seed)
    g, rows, drawn = rng.random((30, 3)).astype(dtype), np.arange(5), rng.integers(30, size=(10, 5))
    for row, *found in zip(rows, *nearest_two(g, rows, drawn), strict=True):
        others = sorted(set(drawn[:, row]) - {row}, key=lambda j: np.linalg.norm(g[j] - g[row]))
        assert found == others[:2]


@given(oracles.seeds)
def test_true_rows(dtype, seed):
    mask = np.random.default_rng(seed).random(20) < 0.4
    rows, n = true_rows(mask, 8)
    assert rows[:n].tolist() == np.flatnonzero(mask)[:8].tolist()


def test_a_cell_keeps_its_best_member_even_if_that_is_dominated(dtype):
    f = np.array([[0, 1], [0.1, 1.5], [1, 0], [2, 2], [3, 3], [np.nan, 0]], dtype)
    rows, n = cell_champions(f, np.arange(6) < 5, 3, 4)
    assert rows[:n].tolist() == [0, 2, 3]
