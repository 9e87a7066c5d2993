import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from argrde_jax import ops
from argrde_jax.ops import discrete, surrogate
from argrde_jax.ops._array import hashes

KEY, SEEDS = jax.random.key(0), st.integers(0, 2**31 - 1)


def test_another_option_is_any_other_with_equal_chances(dtype):
    x = np.tile(np.array([2, 0, 1, 7], dtype), (6000, 1))
    lower, upper = np.array([[0, 0, 0, 7], [4, 1, 1, 7]], dtype)
    new = np.asarray(ops.reassign(KEY, x, lower, upper))
    counts = np.bincount(new[:, 0].astype(int))
    assert counts[2] == 0 and chisquare(counts[[0, 1, 3, 4]]).pvalue > 1e-3
    assert (new[:, 1:] == [1, 0, 7]).all()


def test_an_integer_always_moves_and_mostly_by_little(dtype):
    x = np.tile(np.array([0, -1000, 1000], dtype), (6000, 1))
    bounds = np.full(3, -1000, dtype), np.full(3, 1000, dtype)
    steps = np.asarray(ops.integer_step(KEY, x, *bounds)) - x
    assert (
        (steps % 1 == 0).all()
        and steps.all()
        and (steps[:, 1] > 0).all()
        and (steps[:, 2] < 0).all()
    )
    assert 0.5 < np.mean(abs(steps) == 1) < 0.6 and 0.1 < np.mean(abs(steps) > 100) < 0.25
    assert abs(np.mean(steps[:, 0] > 0) - 0.5) < 0.03


@given(SEEDS)
def test_an_exchange_swaps_two_unlike_values_of_one_range(seed):
    upper, mask = np.array([3.0] * 6 + [9, 3]), np.arange(8) < 7
    x = np.random.default_rng(seed).integers(0, 4, (20, 8)).astype(np.float32)
    new = np.asarray(ops.exchange(jax.random.key(seed), x, 0 * upper, upper, mask))
    changed = (new != x).sum(1)
    assert (np.sort(new) == np.sort(x)).all() and (new[:, 6:] == x[:, 6:]).all()
    assert np.isin(changed, (0, 2)).all() and changed.any()


def test_an_entry_is_drawn_evenly_among_the_true_ones(dtype):
    mask = np.tile(np.arange(11) % 3 == 1, (4000, 1))
    mask[0] = False
    found = np.asarray(discrete.entry_of(KEY, mask))
    assert not (found & ~mask).any() and (found.sum(1) == mask.any(1)).all()
    assert chisquare(found.sum(0)[1::3]).pvalue > 1e-3


def test_copies_are_found_as_a_set_finds_them(dtype):
    rng, table, seen = np.random.default_rng(0), np.zeros(2**14, np.int32), set()
    held = rng.integers(-1, 2, (9, 5)).astype(dtype)
    for _ in range(4):
        x = rng.integers(-1, 2, (40, 5)).astype(dtype) * rng.choice([-1, 1], (40, 1)).astype(dtype)
        rows, marks = list(map(tuple, x)), hashes.of_rows(x)
        known = [row in {*seen, *map(tuple, held), *rows[:k]} for k, row in enumerate(rows)]
        assert hashes.are_known(marks, table, hashes.of_rows(held)).tolist() == known
        mask = rng.random(40) < 0.7
        table = hashes.noted(table, marks, mask)
        seen |= set(map(tuple, x[mask]))
        same = (x[:, None] == x[None]).all(-1) & mask[None] & mask[:, None]
        np.testing.assert_array_equal(
            hashes.twins(x, mask), [np.tril(same, -1).any(1), np.triu(same, 1).any(1)]
        )


def test_additive_effects_are_learnt_from_small_changes(dtype):
    rng, columns = np.random.default_rng(0), np.arange(12)
    truth, tabled = rng.normal(size=(2, 3, 12)).astype(dtype), columns < 11
    known = surrogate.Effects.unknown(2, 3, 12, dtype)
    for _ in range(40):
        old = rng.integers(0, 3, (30, 12))
        new = np.where(rng.random(old.shape) < 0.2, rng.integers(0, 3, old.shape), old)
        changes = (truth[:, new, columns] - truth[:, old, columns]).sum(-1).T
        changes[new[:, 11] != old[:, 11]] += 100
        changes[0] = np.nan
        cells = surrogate.changed_cells(new.astype(dtype), old.astype(dtype), tabled)
        known = surrogate.learnt(known, cells, changes)
    table = np.asarray(known.table)
    np.testing.assert_allclose(
        (table - table[:, :1])[..., :11], (truth - truth[:, :1])[..., :11], atol=1e-3
    )


@given(SEEDS)
def test_the_cheapest_values_fit_and_nothing_lighter_is_cheaper(seed):
    rng, columns = np.random.default_rng(seed), np.arange(6)
    costs, loads = rng.normal(size=(2, 3, 6)).astype(np.float32)
    costs[2, :3] = np.inf
    every = np.indices([3] * 6).reshape(6, -1).T
    cost, load = costs[every, columns].sum(1), loads[every, columns].sum(1)
    room = np.quantile(load[cost < np.inf], rng.uniform(0.05, 1))
    found = np.asarray(surrogate.cheapest_values(costs, loads, np.float32(room)))
    own_cost, own_load = costs[found, columns].sum(), loads[found, columns].sum()
    assert own_load <= room + 1e-5 and own_cost <= cost[load <= own_load].min() + 1e-4
    assert own_cost <= cost[load <= room].min() + 2 * np.ptp(costs[costs < np.inf])
    free = surrogate.cheapest_values(costs, loads, np.float32(np.inf))
    np.testing.assert_array_equal(free, costs.argmin(0))
