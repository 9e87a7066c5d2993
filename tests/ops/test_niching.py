import jax
import numpy as np
import pytest
from hypothesis import given
from oracles import on_sphere, seeds
from pymoo.util.ref_dirs import get_reference_directions

from argrde_jax import ops
from argrde_jax.ops import niching, reference_directions
from argrde_jax.ops._array import matching, pairwise


def test_the_lattice_is_das_and_dennis():
    expected = get_reference_directions("das-dennis", 3, n_partitions=13)
    ours = ops.simplex_lattice(105, 3)
    np.testing.assert_allclose(
        np.unique(ours.round(5), axis=0), np.unique(expected.round(5), axis=0)
    )
    assert [len(ops.simplex_lattice(n, m)) for n, m in ((156, 8), (275, 10))] == [156, 275]


@pytest.mark.parametrize(("n", "m"), [(4, 15), (50, 3), (100, 7)])
def test_any_population_gets_as_many_different_directions(n, m):
    assert len(np.unique(reference_directions(n, m), axis=0)) == n


@given(seeds)
def test_members_join_the_direction_at_the_smallest_angle(dtype, seed):
    g, w = on_sphere(seed, 30, 3).astype(dtype), on_sphere(seed + 1, 9, 3).astype(dtype)
    niche, chord = ops.associate(3 * g, w)
    np.testing.assert_array_equal(niche, (g @ w.T).argmax(1))
    np.testing.assert_allclose(chord, np.linalg.norm(g - w[niche], axis=1), atol=1e-6)


def test_intercepts_match_a_linear_solve():
    points = np.eye(5) + 0.2 * np.random.default_rng(0).random((5, 5))
    np.testing.assert_allclose(
        niching.intercepts(points), 1 / np.linalg.solve(points, np.ones(5)), rtol=1e-5
    )


PAIRS = jax.jit(matching.cheapest_pairs, static_argnums=(0, 5))
TURNS = jax.jit(matching.pick_in_turn, static_argnums=0)


@given(seeds)
def test_greedy_matching_matches_numpy(seed):
    rng = np.random.default_rng(seed)
    points, members = rng.random((2, 7), np.float32), rng.random((2, 21), np.float32)
    usable, mask = np.arange(7) != 2, np.arange(21) != 4
    cost = ((points.T[:, None] - members.T[None]) ** 2).sum(2)
    free, left = usable.copy(), mask.copy()
    for _ in range(15):
        free = free if free.any() else usable.copy()
        r, j = np.unravel_index(np.where(free[:, None] & left, cost, np.inf).argmin(), cost.shape)
        free[r] = left[j] = False
    found = PAIRS(pairwise.squared_distance, points, usable, members, mask, 15)
    np.testing.assert_array_equal(found, mask & ~left)
    left = mask.copy()
    for row in cost[usable]:
        left[np.where(left, row, np.inf).argmin()] = False
    np.testing.assert_array_equal(
        TURNS(pairwise.squared_distance, points, usable, members, mask), mask & ~left
    )


def test_thinning_removes_the_most_crowded_first():
    order = matching.thinning_order(jax.numpy.array([[0, 0.3, 0.31, 0.5, 1.1]]))
    assert np.argsort(order)[:2].tolist() == [2, 1] and sorted(order.tolist()) == [0, 1, 2, 3, 4]
