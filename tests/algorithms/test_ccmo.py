"""CCMO's selection beside plain NumPy, and what its second population is for."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from hypothesis import given
from scipy.spatial.distance import cdist

import argrde_jax as ar
from argrde_jax.ops.strength import strength_ranks, thin_by_distance

N = 15


def distances(f):
    return cdist(f, f) + np.diag(np.full(len(f), np.inf))


def fitness(f, violation, k):
    tied = violation[:, None] == violation[None]
    beats = (violation[:, None] < violation[None]) | (tied & oracles.dominance(f))
    return beats.sum(1) @ beats + 1 / (np.sort(distances(f))[:, min(k, len(f)) - 1] + 2)


def thinned(f, rows, size):
    rows = list(rows)
    while len(rows) > size:
        lists = np.sort(distances(f[rows])).tolist()
        rows.pop(lists.index(min(lists)))
    return rows


def selected(f, violation, size):
    value = fitness(f, violation, math.isqrt(len(f)))
    if (value < 1).sum() > size:
        return thinned(f, np.flatnonzero(value < 1), size)
    return sorted(np.argsort(value, kind="stable")[:size])


@given(oracles.seeds)
def test_ranks_follow_spea2s_fitness(dtype, seed):
    f, mask = oracles.awkward_set(seed, 30, 3, dtype)
    violation = np.random.default_rng(seed).choice([0, 0, 0.5, 2], 30)
    rank, unbeaten = map(np.asarray, strength_ranks(f, np.where(mask, violation, np.inf)))
    value = fitness(f[mask], violation[mask], 5)
    assert rank[mask].tolist() == (value[None] < value[:, None]).sum(1).tolist()
    assert unbeaten[mask].tolist() == (value < 1).tolist()
    assert (rank[~mask] == 30).all() and not unbeaten[~mask].any()


@given(oracles.seeds)
def test_thinning_breaks_ties_by_ever_farther_neighbours(dtype, seed):
    f, mask = oracles.awkward_set(seed, 30, 2, dtype)
    found = np.flatnonzero(thin_by_distance(f, mask, 6))
    assert found.tolist() == thinned(f, np.flatnonzero(mask), 6)


def beyond_a_wall(x):
    """The front is where the distance is 0. Between 0.05 and 2 nothing is feasible."""
    distance = 10 * jnp.sum((x[1:] - 0.3) ** 2)
    return jnp.stack([x[0], 1 - x[0]]) + distance, (distance - 0.05) * (2 - distance)


WALLED = ar.Problem(
    lambda x: beyond_a_wall(x)[0], [0] * 8, 1, constraints=lambda x: beyond_a_wall(x)[1]
)


@pytest.mark.xdist_group("ccmo")
def test_the_populations_start_apart_and_then_select_from_all_children():
    algorithm, first, truncated = ar.CCMO(N), [], set()
    ask, tell = jax.jit(algorithm.ask), jax.jit(algorithm.tell)
    with jax.enable_x64():
        state = algorithm.init(jax.random.key(0), ar.Problem(None, [0] * 8, 1, n_obj=2))
        for step in range(120):
            x, state = ask(state)
            f, g = jax.vmap(beyond_a_wall)(x)
            before, state = state, tell(state, f, g)
            pairs = (
                (before.population, state.population, np.maximum(g, 0)),
                (before.memory.helpers, state.memory.helpers, np.zeros(N)),
            )
            if step < 2:
                first.append(x)
                continue
            if step == 2:
                np.testing.assert_array_equal([old.x for old, _, _ in pairs], first)
                assert not np.isin(*first).any()
            for old, new, violation in pairs:
                pool_f, pool_v = np.vstack([old.f, f]), np.append(old.violation, violation)
                rows = selected(pool_f, pool_v, N)
                np.testing.assert_array_equal(new.x, np.vstack([old.x, x])[rows])
                truncated.add((fitness(pool_f, pool_v, 5) < 1).sum() > N)
    assert truncated == {True, False}


@pytest.mark.slow
@pytest.mark.xdist_group("ccmo")
@pytest.mark.parametrize("operator", ["ga", "de"])
def test_the_second_population_leads_through_a_wall_that_stops_nsga2(operator):
    def distance(algorithm):
        result = ar.minimize(WALLED, algorithm, 6000, 9, initial=np.full((N, 8), 0.9))
        assert (result.violation == 0).all()
        return np.median(result.f.sum(-1) - 1) / 2

    assert distance(ar.CCMO(N, operator=operator)) < 0.05
    assert distance(ar.get_algorithm("nsga2", pop_size=N)) > 1.9


def test_a_de_child_is_a_member_plus_a_scaled_difference():
    x, rank = 10.0 ** jnp.arange(6)[:, None], jnp.arange(6)
    space = ar.Problem(None, [0], [1e6], n_obj=2).space
    children = ar.CCMO(operator="de", scale=0.25).children(jax.random.key(0), x, rank, 6, space)
    differences = np.subtract.outer(x[:, 0], x[:, 0])
    assert np.isin(4 * (children - x), differences).all() and (children != x).any()
