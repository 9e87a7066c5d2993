import jax
import numpy as np
import oracles
import pygmo
import pytest
from hypothesis import given
from oracles import awkward_set, on_sphere, seeds
from scipy.cluster.hierarchy import fcluster, linkage

from argrde_jax import ops
from argrde_jax.ops._array.order import highest, in_order


def ward_best(g, score, size, mask):
    rows = np.flatnonzero(mask)
    if len(rows) <= size:
        return rows.tolist()
    labels = fcluster(linkage(g[rows].astype(float), "ward"), size, "maxclust")
    return sorted(rows[labels == c][score[rows][labels == c].argmin()] for c in set(labels))


@given(seeds)
def test_highest_breaks_ties_by_index(dtype, seed):
    score = (
        np.random.default_rng(seed)
        .choice([-np.inf, -2, -1e-30, 0, 0.5, 3, np.inf], 21)
        .astype(dtype)
    )
    np.testing.assert_array_equal(highest(score, 9), np.sort(np.argsort(-score, kind="stable")[:9]))


@given(seeds)
def test_shifted_distances_match_numpy(dtype, seed):
    g, mask = awkward_set(seed, 27, 3, dtype)
    d = np.where(mask[None], oracles.shifted(g), np.inf)
    place = np.argsort(np.argsort(g.sum(1), kind="stable"))
    for rule, counted in (
        ("nearest", d),
        ("ordered", np.where(place[None] < place[:, None], d, np.inf)),
    ):
        found = np.asarray(ops.shifted_distances(g, mask, rule))
        np.testing.assert_allclose(found[mask], counted.min(1)[mask], rtol=1e-6)


@given(seeds)
def test_truncate_keeps_whole_fronts_then_the_most_isolated(dtype, seed):
    rng = np.random.default_rng(seed)
    f, mask = rng.random((40, 2)).astype(dtype), np.arange(40) % 5 > 0
    ranks = oracles.ranks(f, mask)
    last = np.sort(ranks)[15]
    kept = np.flatnonzero(ranks <= last)
    g = (f[kept] - f[kept].min(0)) / np.ptp(f[kept], axis=0)
    score = np.where(ranks[kept] < last, np.inf, oracles.shifted(g).min(1))
    rows, is_first = ops.truncate(f, 16, mask, rule="nearest")
    np.testing.assert_array_equal(rows, np.sort(kept[np.argsort(-score, kind="stable")[:16]]))
    np.testing.assert_array_equal(is_first, ranks[rows] == 0)


def test_the_smallest_violations_fill_up_when_few_are_feasible():
    f = np.array([[9, 9], [0, 0], [1, 1], [2, 2], [8, 9]], np.float32)
    violation = np.array([0, np.inf, 3, 1e-38, 0], np.float32)
    assert ops.truncate(f, 3, violation=violation)[0].tolist() == [0, 3, 4]
    assert ops.cluster_select(f, 4, violation).tolist() == [0, 2, 3, 4]


@given(seeds)
def test_in_order_is_a_stable_sort(dtype, seed):
    f, mask = awkward_set(seed, 27, 1, dtype)
    line, places = in_order(f[:, 0], mask)
    np.testing.assert_array_equal(line, np.argsort(f[:, 0], kind="stable"))
    np.testing.assert_array_equal(places, np.argsort(line))


@pytest.mark.parametrize("n_obj", [2, 3])
@given(seed=seeds)
def test_ward_keeps_the_best_of_scipys_clusters(dtype, n_obj, seed):
    rng = np.random.default_rng(seed)
    g, mask = rng.random((61, n_obj)).astype(dtype), rng.random(61) < rng.choice([0.3, 0.8, 1])
    g = on_sphere(seed, 61, n_obj).astype(dtype) if seed % 2 else g
    g[:12] = g[rng.integers(12, 15, 12)]
    score = rng.integers(9, size=61).astype(dtype)
    chosen = np.flatnonzero(ops.ward_select(g, score, 25, mask)).tolist()
    if len(np.unique(g[mask], axis=0)) >= 25 or mask.sum() <= 25:
        assert chosen == ward_best(g, score, 25, mask)
    assert len(chosen) == min(25, mask.sum())


@pytest.mark.parametrize("n_obj", [2, 3])
@given(seed=seeds)
def test_on_a_cpu_the_earliest_of_equal_merges_come_first(n_obj, seed):
    rng = np.random.default_rng(seed)
    centres = 8.0 * rng.permutation(30)[:, None] + np.zeros(n_obj)
    g = np.vstack([centres, centres + np.eye(n_obj)[0], centres[:1] - 99])  # 30 equal pairs
    order = rng.permutation(61)
    g, score, pair = g[order].astype("f4"), rng.permutation(61).astype("f4"), order % 30
    pair[order == 60] = -1
    merged = [p for p in dict.fromkeys(pair) if p >= 0][:7]
    losers = [np.where(pair == p, score, -1).argmax() for p in merged]
    assert np.flatnonzero(~ops.ward_select(g, score, 54)).tolist() == sorted(losers)


def test_ward_ends_on_identical_points(dtype):
    assert (
        ops.ward_select(np.ones((61, 3), dtype), np.ones(61, dtype), 25, np.ones(61, bool)).sum()
        == 25
    )


@pytest.mark.slow
def test_the_archive_under_nested_vmap_matches_scipy(dtype):
    f = np.array([on_sphere(seed, 50, 3) for seed in range(4)], dtype)
    found = jax.vmap(jax.vmap(lambda one: ops.cluster_select(one, 20, exponent=1.0)))(
        f.reshape(2, 2, 50, 3)
    )
    for rows, one in zip(found.reshape(4, 20), f, strict=True):
        g = (one - one.min(0)) / np.ptp(one, axis=0)
        assert rows.tolist() == ward_best(g, g.sum(1), 20, np.ones(50, bool))


@given(seeds)
def test_crowding_within_fronts_matches_pygmo(dtype, seed):
    f = np.random.default_rng(seed).random((45, 3)).astype(dtype)
    ranks = oracles.ranks(f, np.ones(45, bool)).astype(np.int32)
    found = np.asarray(ops.crowding(f, ranks < 3, ranks)).sum(0)
    assert not found[ranks >= 3].any()
    for front in (ranks == depth for depth in range(3)):
        if front.sum() > 1:
            np.testing.assert_allclose(found[front], pygmo.crowding_distance(f[front]), rtol=1e-5)
