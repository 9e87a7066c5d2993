import numpy as np
import oracles
import pytest
from hypothesis import given
from scipy.stats import rankdata

from argrde_jax import ops
from argrde_jax.ops._array.rows import product
from argrde_jax.ops.scaling import in_units_of


def bend(x, f, mask, weights=1):
    box, weights = np.array([[0], [1]], x.dtype) + 0 * x[:1], weights + np.zeros_like(f[0], x.dtype)
    return np.asarray(ops.bend(x, *box, f, mask, weights))


@given(oracles.seeds)
def test_products_leave_out_what_is_masked(dtype, seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(5, 7)).astype(dtype), rng.normal(size=(7, 11)).astype(dtype)
    rows, inner = rng.random(5) < 0.7, rng.random(7) < 0.7
    expected = rows[:, None] * (a[:, inner] @ b[inner])
    a[:, ~inner], b[~inner] = np.nan, np.nan
    np.testing.assert_allclose(product(a, b, rows, inner), expected, atol=1e-5)


@given(oracles.seeds)
def test_the_bend_is_that_of_plain_numpy(dtype, seed):
    rng = np.random.default_rng(seed)
    x, mask = rng.random((30, 4)).astype(dtype), rng.random(30) < 0.8
    f = np.c_[np.exp(9 * x[:, 0]), np.round(4 * x[:, 1]) ** 3].astype(dtype)
    found = bend(x, np.where(mask[:, None], f, np.nan), mask, np.array([1, 0.5], dtype))
    assert not found[~mask].any()
    for values, column, weight in zip(f[mask].T, found[mask].T, (1, 0.5), strict=True):
        rank = rankdata(values, "min").astype(int) - 1
        line = np.sort(x[mask] @ ((rank - rank.mean()) @ x[mask]))
        expected = weight * (line[rank] - line[0]) / np.ptp(line)
        np.testing.assert_allclose(column, expected, atol=1e-4)


@pytest.mark.parametrize("n_obj", [2, 7])
@given(seed=oracles.seeds)
def test_the_bend_keeps_order_and_ties(dtype, n_obj, seed):
    f, mask = oracles.awkward_set(seed, 150, n_obj, dtype)
    found = bend(np.random.default_rng(seed).random((150, 3)).astype(dtype), f, mask)[mask]
    assert ((found >= 0) & (found <= 1.00001)).all()
    assert (found[:, None] <= found[None])[f[mask][:, None] <= f[mask][None]].all()


@given(oracles.seeds)
def test_the_squeeze_follows_the_fullest_bin_of_a_histogram(dtype, seed):
    rng = np.random.default_rng(seed)
    g, mask = (1.1 * rng.random((90, 3)) ** [[1, 3.5, 9]]).astype(dtype), rng.random(90) < 0.8
    fullest = np.array([np.histogram(column, 64, (0, 1))[0].max() for column in g[mask].T])
    expected = np.interp(fullest / mask.sum(), [0.2, 0.4], [0, 1])
    np.testing.assert_allclose(ops.squeeze(g, mask), expected, atol=1e-5)


def test_it_undoes_a_squeeze_at_either_end_and_leaves_an_even_scale_alone(dtype):
    t, every = np.linspace(0, 1, 150, dtype=dtype), np.ones(150, bool)
    f = np.c_[np.exp(60 * t), np.where(t > 0, t, -1e6), t].astype(dtype)
    weights = np.asarray(ops.squeeze(in_units_of(f, every, every), every))
    np.testing.assert_allclose(bend(t[:, None], f, every, weights), np.c_[t, t, 0 * t], atol=1e-4)
    assert not bend(t[:, None], f, every, 0).any()
