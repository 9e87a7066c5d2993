import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from argrde_jax import ops
from argrde_jax.ops import simplex

KEY = jax.random.key(0)


def test_normalising_keeps_zeros_and_makes_a_lone_weight_one(dtype):
    w = np.array([[0, 3, -1, 1], [0, 0.3, 0, 0], [0, 0, -2, 0], [np.nan, 1, 1, 0]], dtype)
    wanted = [[0, 0.75, 0, 0.25], [0, 1, 0, 0], [0.25] * 4, [0, 0.5, 0.5, 0]]
    np.testing.assert_array_equal(simplex.normalized(w), wanted)


def test_a_transfer_changes_two_weights_and_can_empty_one(dtype):
    w = np.random.default_rng(0).dirichlet([1] * 6, 3000).astype(dtype)
    new = np.asarray(ops.transfer(KEY, w))
    assert ((abs(new - w) > 1e-6).sum(1) <= 2).all() and (new != w).any(1).mean() > 0.99
    assert 0.3 < (new == 0).any(1).mean() < 0.37


def test_concentrating_reaches_every_corner_and_faces_exactly(dtype):
    w = np.random.default_rng(0).dirichlet([1] * 5, 3000).astype(dtype)
    new = np.asarray(ops.concentrate(KEY, w))
    assert (new == 1).any(0).all() and set((new > 0).sum(1)) == {1, 2, 3, 4, 5}


@given(st.integers(0, 2**31 - 1), st.sampled_from([1, 2, 30]))
def test_many_moves_stay_on_the_simplex(seed, d):
    w = np.random.default_rng(seed).dirichlet([0.3] * d, 16).astype(np.float32)
    for step in range(10):
        w = np.asarray((ops.transfer, ops.concentrate)[step % 2](jax.random.key(seed + step), w))
        assert (w >= 0).all() and (w <= 1).all() and abs(w.sum(1) - 1).max() < 2e-6
