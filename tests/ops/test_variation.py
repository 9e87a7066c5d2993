import itertools

import jax
import numpy as np
import pytest
from scipy import stats

from argrde_jax import ops
from argrde_jax.ops import mating
from argrde_jax.ops._array import random
from argrde_jax.ops.variation import polynomial_step

KEY = np.array([0, 7], np.uint32)


def test_draws_are_uniform_and_unrelated_between_steps_and_seeds():
    keys = [random.fold(np.array([0, seed], np.uint32), step) for seed in (0, 1) for step in (0, 1)]
    u = np.array([random.uniform(key, (20_000,)) for key in keys])
    assert u.min() > 0 and u.max() < 1
    assert stats.kstest(u.ravel(), "uniform").pvalue > 0.001
    assert abs(np.corrcoef([*u, np.roll(u[0], 1)]) - np.eye(5)).max() < 0.03


@pytest.mark.parametrize("shape", [0.3, 1.0, 40.0])
def test_gamma_draws_follow_scipy(shape):
    draws = np.exp(random.log_gamma(KEY, jax.numpy.full(4000, shape)))
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 0.001


def test_the_mutant_uses_two_other_different_members(dtype):
    x, guides = np.eye(5, dtype=dtype), np.array([1, 1, 2, 0, 0])
    keys = jax.random.split(jax.random.key(0), (20, 15))
    v = jax.vmap(jax.vmap(lambda k: ops.current_to_best(k, x, guides, 0.5)))(keys).reshape(
        300, 5, 5
    )
    difference = (np.asarray(v) - x) / 0.5 - (x[guides] - x)
    assert (abs(difference).sum(2) == 2).all()
    for i in range(5):
        pairs = set(zip(difference[:, i].argmax(1), difference[:, i].argmin(1), strict=True))
        assert pairs == set(itertools.permutations(set(range(5)) - {i}, 2))


def test_crossover_takes_its_share_and_can_force_one():
    x = np.zeros((2000, 10), np.float32)
    assert ops.binomial_crossover(KEY, x, x + 1, 0.3).mean() == pytest.approx(0.3, abs=0.01)
    assert (ops.binomial_crossover(KEY, x, x + 1, 0.0, force=True).sum(1) == 1).all()


def textbook(x, r):
    down = (2 * r + (1 - 2 * r) * (1 - x) ** 21) ** (1 / 21) - 1
    return x + np.where(r <= 0.5, down, 1 - (2 * (1 - r) + (2 * r - 1) * x**21) ** (1 / 21))


def test_the_mutation_step_is_the_textbooks_even_beside_a_bound():
    x, r = np.meshgrid([1e-10, 1e-4, 0.3, 0.999], [0.01, 0.4, 0.5, 0.7, 0.99])
    found = polynomial_step(x.astype(np.float32), 0.0, 1.0, r.astype(np.float32), 20.0)
    np.testing.assert_allclose(found, textbook(x, r), rtol=1e-4)


@pytest.mark.parametrize("rate", [0.0, 0.1, 1.0])
def test_mutation_has_the_right_rate_and_distribution(dtype, rate):
    x, upper = np.full((500, 10), 0.3, dtype), np.ones(10, dtype)
    y = np.asarray(ops.polynomial_mutation(KEY, x, 0 * upper, upper, rate))
    assert y.dtype == dtype
    np.testing.assert_allclose((y != x).mean(0), rate, atol=0.05 * (0 < rate < 1) + 0.003)
    if rate:
        assert stats.ks_2samp(y[y != x], textbook(0.3, np.linspace(0, 1, 5000))).pvalue > 0.001


def test_both_forms_give_the_same_trials_inside_the_box():
    x = np.random.default_rng(0).random((30, 4), np.float32)
    box = (np.float32([0, 0, 0.5, 0]), np.float32([1, 1, 0.5, 1]))
    trials = []
    for form in ("sequential", "parallel"):
        with ops.use_form(form):
            trials.append(ops.de_variation(KEY, x, np.zeros(30, int), *box, scale=2.0))
    np.testing.assert_allclose(*trials, atol=1e-6)
    assert ((np.asarray(trials) >= box[0]) & (np.asarray(trials) <= box[1])).all()


def test_simulated_binary_crossover_keeps_the_mean_and_has_its_spread():
    p = np.ones((2000, 4), np.float32)
    a, b = map(np.asarray, ops.simulated_binary_crossover(KEY, p, -p, 1.0, 2.0))
    np.testing.assert_allclose(a, -b)
    assert (a == 1).mean() == pytest.approx(0.5, abs=0.02)
    spread = stats.kstest(abs(a[a != 1]), lambda t: np.where(t <= 1, t**3 / 2, 1 - t**-3 / 2))
    assert spread.pvalue > 0.001


def test_tournaments_and_near_mates_favour_the_right_members():
    winners = mating.tournament(KEY, (np.array([1, 0, 0]), np.array([0.0, 2, 1])), 9000)
    np.testing.assert_allclose(np.bincount(winners) / 9000, [1 / 9, 3 / 9, 5 / 9], atol=0.02)
    assert mating.near_mates(KEY, np.float32([[0], [1], [10], [12]]), 40).tolist() == [1, 0, 3, 2]
