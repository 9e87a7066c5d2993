"""Sets so large that an accelerator sorts them, counts down, or takes their pairs in blocks."""

import jax
import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance

from argrde_jax import ops
from argrde_jax.ops._array import order, pairwise, rows

pytestmark = [pytest.mark.xdist_group("large"), pytest.mark.usefixtures("accelerator")]

SEEDS = st.integers(0, 2**32 - 1)


@pytest.mark.parametrize(("n", "n_obj", "levels"), [(1100, 2, 40), (4500, 5, 9), (4500, 2, 2)])
def test_ranks_are_moocores(n, n_obj, levels):
    # With two levels, a front is larger than what leaves the counts in one turn.
    rng = np.random.default_rng(n)
    f, mask = rng.integers(levels, size=(n, n_obj)).astype(np.float32), rng.random(n) < 0.95
    expected = np.full(n, n)
    expected[mask] = moocore.pareto_rank(f[mask])
    expected[mask] -= expected.min()
    for enough in (0, 1, n // 3, n):
        is_needed = np.searchsorted(np.sort(expected), expected) < enough
        found = ops.nondominated_ranks(f, mask, enough)
        np.testing.assert_array_equal(found, np.where(is_needed, expected, n))


@pytest.mark.parametrize("n", [300, 2100])
@given(seed=SEEDS)
def test_orders_are_those_of_a_stable_sort(n, seed):
    rng = np.random.default_rng(seed)
    values, mask = rng.integers(-40, 40, n).astype(np.float32), rng.random(n) < rng.random()
    line = np.argsort(np.where(mask, values, np.inf), kind="stable")
    np.testing.assert_array_equal(order.in_order(values, mask), [line, np.argsort(line)])
    best = np.argsort(-values, kind="stable")[: n // 2]
    np.testing.assert_array_equal(order.highest(values, n // 2), np.sort(best))
    found, number = order.true_rows(mask, n // 2)
    np.testing.assert_array_equal(np.asarray(found)[:number], np.flatnonzero(mask)[: n // 2])


@pytest.mark.parametrize("n_groups", [0, 7])
@given(seed=SEEDS)
def test_positions_count_the_earlier_members_of_a_group(n_groups, seed):
    rng, n = np.random.default_rng(seed), 2100
    values, mask = rng.integers(-40, 40, n).astype(np.float32), rng.random(n) < rng.random()
    groups, own = rng.integers(-1, n_groups, n, np.int32), np.arange(n)
    is_earlier = (values < values[:, None]) | (values == values[:, None]) & (own < own[:, None])
    expected = (is_earlier & mask & (groups == groups[:, None])).sum(1)
    found = order.positions(values, mask, groups if n_groups else None)
    np.testing.assert_array_equal(found, expected)


def test_crowding_within_fronts_is_pymoos():
    f = np.random.default_rng(0).random((2100, 3), np.float32)
    ranks = moocore.pareto_rank(f).astype(np.int32)
    found = np.asarray(ops.crowding(f, ranks < 6, ranks)).mean(0)
    for front in (ranks == rank for rank in range(ranks.min(), 6)):
        np.testing.assert_allclose(found[front], calc_crowding_distance(f[front]), rtol=1e-4)
    assert not found[ranks >= 6].any()


def test_rows_in_blocks_are_the_same_rows():
    a, b = np.random.default_rng(0).integers(9, size=(2, 700, 3))
    sizes = []
    found = rows.in_blocks(lambda t: sizes.append(len(t[0])) or (t[0] * t[1]).sum(1), (a, b))
    np.testing.assert_array_equal(found, (a * b).sum(1))
    assert max(sizes) < 700


def test_the_nearest_is_found_across_blocks():
    rng = np.random.default_rng(0)
    others, own = (rng.integers(30, size=(2, n)).astype(np.float32) for n in (9001, 50))
    mask = rng.random(9001) < np.linspace(0, 0.2, 9001)
    gaps = np.where(mask, ((others[:, None] - own[..., None]) ** 2).sum(0), np.inf)
    found = pairwise.nearest(pairwise.squared_distance, others, own, mask)
    np.testing.assert_array_equal(found, [gaps.min(1), gaps.argmin(1)])


@pytest.mark.parametrize("n_obj", [2, 3])
def test_both_forms_bend_and_thin_alike(n_obj):
    x, every = np.random.default_rng(0).random((4200, 3), np.float32), np.ones(4200, bool)
    g, box = x[:, :n_obj] / x[:, :n_obj].sum(1, keepdims=True), (np.zeros(3), np.ones(3))

    def both():
        return ops.bend(x, *box, g, every, np.ones(n_obj)), ops.thin(g, 2100, every, every)[0]

    with ops.use_form("sequential"):
        bent, stays = both()
    found = both()
    np.testing.assert_allclose(found[0], bent, atol=1e-4)
    assert found[1].sum() == 2100 and (found[1] != stays).mean() < 0.002


@pytest.mark.parametrize("shape", [(2, 1), (7, 5), (300, 250)])  # the last one's gaps pass 2**31
@given(seed=SEEDS, rate=st.sampled_from([0, 1e-9, 0.004, 0.3, 1]))
def test_both_forms_mutate_the_same_entries(shape, seed, rate):
    x, box = np.full(shape, 0.5, np.float32), (np.zeros(shape[1]), np.ones(shape[1]))
    found = ops.polynomial_mutation(jax.random.key(seed), x, *box, float(rate))
    with ops.use_form("sequential"):
        expected = ops.polynomial_mutation(jax.random.key(seed), x, *box, float(rate))
    np.testing.assert_allclose(found, expected, atol=1e-6)
