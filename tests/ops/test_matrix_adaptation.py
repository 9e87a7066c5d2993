import jax
import numpy as np
import oracles
import pytest
from hypothesis import given
from scipy.linalg import block_diag
from scipy.stats import ortho_group

from argrde_jax.ops import matrix_adaptation as adaptation


def some_distribution(seed, n_var, dtype):
    rng, first = np.random.default_rng(seed), adaptation.first_distribution(n_var, dtype)
    first = first._replace(key=rng.integers(2**32, size=2, dtype=np.uint32))
    return first, first._replace(shape=rng.uniform(-1, 1, first.shape.shape).astype(dtype))


@pytest.mark.parametrize("n_var", [5, 101])
def test_steps_have_the_covariance_of_the_shape(dtype, n_var):
    _, bent = some_distribution(0, n_var, dtype)
    wanted = np.arange(4000) % 4 > 0
    steps = np.asarray(adaptation.steps(bent, wanted, n_var)) / bent.size
    shape = block_diag(*bent.shape)[:, :n_var]
    assert not steps[~wanted].any()
    expected = shape.T @ shape
    np.testing.assert_allclose(np.cov(steps[wanted].T), expected, atol=0.12 * expected.max())


@given(oracles.seeds)
def test_learning_is_that_of_plain_numpy(dtype, seed):
    plain, bent = some_distribution(seed, 5, dtype)
    tried, survived = np.random.default_rng(seed).random((2, 20)) < 0.5
    z = np.asarray(adaptation.steps(plain, tried, 5) / plain.size)[tried & survived]
    z = z * 5**0.5 / np.linalg.norm(z, axis=1, keepdims=True)
    rate = 1.5 / (7**2 + len(z))
    shape = (np.eye(5) + rate * (z.T @ z - len(z) * np.eye(5))) @ bent.shape[0]
    size = 0.1 * np.exp(0.2 * (len(z) - 0.15 * tried.sum()) / (tried.sum() + 5))
    found = adaptation.learnt(bent, tried, survived)
    np.testing.assert_allclose(found.shape[0], shape / abs(shape).max(), atol=1e-5)
    np.testing.assert_allclose(found.size, size, rtol=1e-5)


def test_it_finds_the_axes_of_a_rotated_valley():
    scaled = ortho_group.rvs(6, random_state=0) * np.geomspace(1, 100, 6)
    state, x, every = adaptation.first_distribution(6, np.float32), np.ones(6), np.ones(20, bool)
    for number in range(400):
        state = state._replace(key=jax.random.key_data(jax.random.key(number)))
        trials = x + np.asarray(adaptation.steps(state, every, 6))
        values, best = (np.linalg.norm(a @ scaled, axis=-1) for a in (trials, x))
        state = adaptation.learnt(state, every, values < best)
        x = trials[values.argmin()] if values.min() < best else x
        if best < 1e-4:
            break
    assert best < 1e-4 and np.linalg.cond(state.shape[0] @ scaled) < 10


@pytest.mark.parametrize("n_var", [1, 100, 101, 1000, 9999, 100_000])
def test_its_memory_is_linear_in_the_variables(n_var):
    number, size = adaptation.blocks(n_var)
    assert n_var <= number * size < n_var + number
    assert number * size**2 <= max(11_000, n_var)
