import math

import numpy as np
import oracles
import pytest
from hypothesis import given
from scipy.spatial.distance import cdist

from argrde_jax import ops
from argrde_jax.ops.radial import cell_champions


def are_neighbours(g, lengths, mask):
    """[i, j]: whether j is one of i's."""
    if g.shape[1] == 2:
        place = np.argsort(np.argsort(np.where(mask, g[:, 0] - g[:, 1], np.inf), kind="stable"))
        return mask & (abs(place[:, None] - place) <= 5)
    lengths, group = np.where(mask, lengths, np.inf), np.arange(len(g)) % 32
    return mask & (lengths == np.array([lengths[:, group == k].min(1) for k in group]).T)


def thinned(g, size, mask, removable):
    of_shift, of_distance = (4, 2) if g.shape[1] > 3 else (1, 1)
    lengths = oracles.shifted(g) ** of_shift * (cdist(g, g) + np.eye(len(g))) ** of_distance
    pressure, alive = are_neighbours(g, lengths, mask) / lengths, mask.copy()
    for share in (2 / 3, 2 / 3, 1):
        felt = pressure * alive
        rival, strongest = felt.argmax(1), felt.max(1)
        rest = 2 * np.sort(felt)[:, :-1].sum(1)
        energy = strongest + rest
        waits = removable[rival] & (energy < energy[rival])
        is_last = waits & (energy <= energy[rival[rival]])
        order = np.lexsort((-np.where(waits, rest, energy), is_last))
        queue = [i for i in order if alive[i] and removable[i]]
        alive[queue[: max(math.ceil(share * (alive.sum() - size)), 0)]] = False
    return alive, np.minimum(np.maximum(strongest, 1) ** (-1 / (of_shift + of_distance)), 1)


@pytest.mark.parametrize("n_obj", [2, 3, 5])
def test_the_rounds_are_those_of_plain_numpy(dtype, n_obj):
    for seed in range(20):  # energies within 2e-5 count as equal, which a search for seeds finds
        rng = np.random.default_rng(seed)
        g, size = oracles.on_sphere(seed, 70, n_obj).astype(dtype), rng.choice([36, 66])
        mask, removable = rng.random((2, 70)) < [[0.9], [rng.choice([0.3, 0.9])]]
        stays, isolation = ops.thin(np.where(mask[:, None], g, np.nan), int(size), mask, removable)
        expected, lengths = thinned(g, size, mask, removable)
        np.testing.assert_array_equal(stays, expected)
        np.testing.assert_allclose(np.asarray(isolation)[expected], lengths[expected], rtol=1e-3)


@pytest.mark.parametrize(("n", "n_obj"), [(20, 2), (1100, 2), (100, 5), (600, 3)])
def test_of_two_copies_the_earlier_stays(dtype, n, n_obj):  # large sets are handled in other ways
    t = np.linspace(0, 1, n, dtype=dtype)
    g, every = np.tile(np.c_[(1 - t, *[t] * (n_obj - 1))], (2, 1)), np.ones(2 * n, bool)
    assert np.flatnonzero(ops.thin(g, n, every, every)[0]).tolist() == list(range(n))


@pytest.mark.parametrize("n_obj", [2, 5])
@given(seed=oracles.seeds)
def test_no_cluster_leaves_whole(dtype, n_obj, seed):
    rng, every = np.random.default_rng(seed), np.ones(200, bool)
    cluster = rng.integers(8, size=200)
    widths = rng.choice([0, 0, 0, 0, 1e-7, 1e-6, 1e-4], 8)[cluster, None]
    g = oracles.on_sphere(0, 8, n_obj)[cluster] + widths * rng.normal(size=(200, n_obj))
    stays = np.asarray(ops.thin(g.astype(dtype), 100, every, every)[0])
    assert stays.sum() == 100 and set(cluster[stays]) == set(cluster)


def test_equal_points_are_thinned_to_the_size(dtype):
    every = np.ones(30, bool)
    assert ops.thin(np.zeros((30, 2), dtype), 12, every, every)[0].sum() == 12


def test_in_a_cell_the_smallest_violation_comes_before_the_objectives(dtype):
    f = np.array([[0, 1], [0, 2], [0, 3], [1, 0], [2, 0], [3, 0]], dtype)
    violation = np.array([1e-12, 0, 0, 3, 2, 4], dtype)
    rows, n = cell_champions(f, np.ones(6, bool), 2, 4, violation)
    assert rows[:n].tolist() == [1, 4]
