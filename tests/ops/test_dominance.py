import jax
import numpy as np
import oracles
import pygmo
from hypothesis import given
from oracles import awkward_set, seeds

from argrde_jax import ops


@given(seeds)
def test_ranks_and_leading_fronts_match_numpy(dtype, seed):
    f, mask = awkward_set(seed, 37, 3, dtype)
    expected = oracles.ranks(f, mask)
    np.testing.assert_array_equal(ops.nondominated_ranks(f, mask), expected)
    last = np.sort(expected)[min(15, mask.sum()) - 1]
    fronts = ops.leading_fronts(f, 15, mask)
    np.testing.assert_array_equal(fronts, [expected <= last, expected == 0, expected == last])


def test_ranks_match_pygmo_beyond_one_block(dtype):
    f = np.random.default_rng(0).random((1100, 4)).astype(dtype)
    np.testing.assert_array_equal(ops.nondominated_ranks(f), pygmo.fast_non_dominated_sorting(f)[3])


def test_signed_zeros_infinities_and_nan():
    f = np.array([[0.0, 1], [-0.0, 1], [np.inf, 0], [np.inf, 0.5], [np.nan, -9]], np.float32)
    assert ops.nondominated_ranks(f).tolist() == [0, 0, 0, 1, 5]


def test_ranks_under_nested_vmap(dtype):
    f, mask = map(np.array, zip(*(awkward_set(s, 20, 2, dtype) for s in range(6)), strict=True))
    found = jax.jit(jax.vmap(jax.vmap(ops.nondominated_ranks)))(
        f.reshape(2, 3, 20, 2), mask.reshape(2, 3, 20)
    )
    np.testing.assert_array_equal(found.reshape(6, 20), list(map(oracles.ranks, f, mask)))


def test_one_to_one_drops_only_the_beaten_of_each_pair():
    parents = np.array([[1, 1], [1, 1], [1, 1], [1, 1], [9, 9], [0, 0]], float)
    trials = np.array([[0, 1], [1, 2], [0, 2], [1, 1], [0, 0], [9, 9]], float)
    stays = ops.one_to_one(
        parents, trials, np.array([0, 0, 0, 0, 0, 2.0]), np.array([0, 0, 0, 0, 1, 1.0])
    )
    assert stays.reshape(2, 6).tolist() == [[0, 1, 1, 1, 1, 0], [1, 0, 1, 1, 0, 1]]


@given(oracles.seeds)
def test_a_large_set_of_many_objectives_has_numpys_ranks(dtype, seed):
    # A CPU looks at a coarse sketch first, which tiny steps, ties and far points must not mislead.
    rng = np.random.default_rng(seed)
    f = oracles.on_sphere(seed, 300, 6).astype(dtype) ** rng.choice([1, 20])
    f[150:] = np.nextafter(f[:150], f[:150] + rng.choice([-1, 0, 1, 1], (150, 6)).astype(dtype))
    f[rng.integers(300, size=3)] *= rng.choice([1, 1e30, -1e30])
    f, mask = np.where(abs(f) < 1e-25, 0, f).astype(dtype), rng.random(300) < 0.9
    np.testing.assert_array_equal(ops.nondominated_ranks(f, mask), oracles.ranks(f, mask))
