import jax
import numpy as np
import oracles
import pytest
from argrde_jax.algorithms.climbers import Climbers
from hypothesis import given

import argrde_jax as ar
from argrde_jax.algorithms.state import Population

N, K = 40, 6
SPACE = ar.Problem(lambda x: x[:2], [-1, 0, 10], [1, 0.5, 30]).space


def stalled(progress=0.0, n_obj=2):
    points = Population.unevaluated(np.zeros((N, 3), np.float32), n_obj)
    return Climbers.resting(points)._replace(progress=np.float32(progress))


@pytest.mark.parametrize(("progress", "working"), [(0.5, 0), (2e-3, 0), (1.5e-3, 3), (4e-4, K)])
def test_they_take_the_last_slots_as_the_members_stall(progress, working):
    x = np.asarray(stalled(progress).put_into(jax.random.key(0), np.zeros((N, 3)), SPACE))
    assert x.any(1).tolist() == [False] * (N - working) + [True] * working
    assert ((x >= SPACE.lower) & (x <= SPACE.upper))[N - working :].all()


@given(oracles.seeds)
def test_a_move_is_that_of_a_plain_one_plus_one_strategy(seed):
    rng = np.random.default_rng(seed)
    before = stalled(1.5e-3)._replace(
        f=np.float32(rng.integers(3, size=(K, 4))),
        violation=rng.choice(np.float32([0, 0, 1, np.inf]), K),
        ignored=rng.integers(4, size=K, dtype=np.int32),
        size=rng.choice(np.float32([0.001, 0.01, 0.25]), K),
    )
    x, f = np.float32(rng.random((N, 3))), np.float32(rng.integers(3, size=(N, 4)))
    trials = Population(x, f, rng.choice(np.float32([0, 0, 1, np.inf]), N))
    units = np.float32([1, 4, 0.5, 2])
    after = before.moved(jax.random.key(0), trials, units, 0.25)
    np.testing.assert_allclose(after.progress, 0.9 * 1.5e-3 + 0.1 * 0.25, rtol=1e-6)
    for i, row in enumerate(range(N - K, N)):
        weights = (np.arange(4) != before.ignored[i]) / units
        old = (before.violation[i], weights @ before.f[i], *before.x[i])
        new = (trials.violation[row], weights @ f[row], *x[row])
        if i < 3:
            point, size = old, before.size[i]
        elif before.size[i] < 0.002:
            point, size = new, 0.2
        elif new[:2] < old[:2]:
            point, size = new, min(1.5 * before.size[i], 0.3)
        else:
            point, size = old, before.size[i] / 1.5**0.25
        found = (after.violation[i], weights @ after.f[i], *after.x[i], after.size[i])
        np.testing.assert_allclose(found, (*point, size), rtol=1e-6)


@pytest.mark.parametrize("n_obj", [2, 3])
def test_each_descends_to_a_corner_and_starts_again(n_obj):
    centres = np.array([[-0.5, 0.1, 12], [0.5, 0.4, 25], [0.8, 0.1, 20]])[:n_obj]
    span = SPACE.upper - SPACE.lower

    def step(climbers, key):
        x = climbers.put_into(key, np.zeros((N, 3), np.float32), SPACE)
        f = (((x[:, None] - centres[None]) / span[None, None]) ** 2).sum(2)
        after = climbers.moved(key, Population(x, f, 0 * f[:, 0]), np.ones(n_obj), 0.0)
        return after, after

    path = jax.lax.scan(step, stalled(0, n_obj), jax.random.split(jax.random.key(0), 900))[1]
    ended = np.asarray(path.size < 0.002)
    ignored = np.asarray(path.ignored)[ended]
    assert (ended.sum(0) >= 2).all() and set(ignored) == set(range(n_obj))
    corners = (centres.sum(0) - centres[ignored]) / (n_obj - 1)  # the mean of the other centres
    assert np.median(np.linalg.norm((np.asarray(path.x)[ended] - corners) / span, axis=1)) < 0.01
