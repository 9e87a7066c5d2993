"""The stages of gradient steps, against SciPy, moocore and differences."""

import jax
import moocore
import numpy as np
import pytest
import scipy.optimize
import scipy.special
from hypothesis import example, given
from hypothesis import strategies as st

import argrde_jax as ar
from argrde_jax import ops
from argrde_jax.algorithms.gradient.allocation import Allocation, Patience
from argrde_jax.ops._array.order import kth_of_each
from argrde_jax.ops.aims import rescaled

seeds = st.integers(0, 2**32 - 1)


def random_aim(rng, k=6, m=3, c=2):
    origin, offset = rng.normal(size=(2, k, m))
    return ops.Aim(origin, rng.uniform(0.5, 2, (k, m)), offset, *rng.uniform(0.1, 2, (3, k, c)))


@given(seeds)
def test_the_merit_is_its_formula_and_rises_with_every_objective(seed):
    rng = np.random.default_rng(seed)
    aim, f, g = random_aim(rng), rng.normal(size=(6, 3)), rng.normal(size=(6, 2))
    u, price, stiffness = (f - aim.origin) / aim.units, aim.multipliers, aim.stiffness
    terms = np.maximum(price + stiffness * g / aim.constraint_units, 0) ** 2 - price**2
    expected = scipy.special.logsumexp(20 * (u + aim.offset), 1) / 20 + 0.01 * u.sum(1)
    expected += (terms / (2 * stiffness)).sum(1)
    np.testing.assert_allclose(ops.merit(f, g, aim), expected, rtol=1e-4, atol=1e-5)
    worse = f + np.eye(3)[rng.integers(3, size=6)]
    assert (ops.merit(worse, g, aim) > ops.merit(f, g, aim)).all()


def test_the_merit_has_its_minima_all_along_a_concave_front():
    angles, found = np.linspace(0, np.pi / 2, 500), []
    front, none = np.c_[np.cos(angles), np.sin(angles)], np.zeros((500, 0))
    for origin in front[50:-49:50]:
        aim = ops.Aim(origin[None], np.ones((1, 2)), np.zeros((1, 2)), none, none, none)
        found.append(np.argmin(ops.merit(front, none, aim)))
    assert np.diff([0, *found, 499]).max() < 100 and (np.diff(found) > 0).all()
    assert {np.argmin(front @ [w, 1 - w]) for w in np.linspace(0, 1, 9)} == {0, 499}


def test_the_multiplier_finds_the_constrained_optimum():
    # The least of x with x^2 - 2 <= 0 is minus the root of 2, and its price is 1.01 / 2|x|.
    x, one = np.linspace(-3, 0, 6001)[:, None], np.ones((1, 1))
    aim, g = ops.Aim(0 * one, one, 0 * one, one, 0 * one, one), one
    for _ in range(150):
        best = x[np.argmin(ops.merit(x, x**2 - 2, aim))]
        aim, g = ops.repriced(aim, g, best[None] ** 2 - 2), best[None] ** 2 - 2
    found = -best[0], aim.multipliers[0, 0]
    np.testing.assert_allclose(found, [2**0.5, 1.01 / 8**0.5], rtol=0.01)


@given(seeds)
def test_a_change_of_units_keeps_the_balance_of_objectives_and_constraints(seed):
    rng = np.random.default_rng(seed)
    aim, f, g = random_aim(rng, m=1), rng.normal(size=(2, 6, 1)), rng.normal(size=(2, 6, 2))

    def gain(aim):
        return ops.merit(f[0], g[0], aim) - ops.merit(f[1], g[1], aim)

    np.testing.assert_allclose(8 * gain(rescaled(aim, 8 * aim.units)), gain(aim), 1e-3, 1e-4)


@given(seeds)
@example(4245)  # pairwise moves zigzag here
def test_the_common_descent_is_the_shortest_mixture_of_slopes(seed):
    slopes = np.random.default_rng(seed).normal(size=(3, 12))
    weights = scipy.optimize.nnls(np.vstack([slopes.T, np.full(3, 1e4)]), np.r_[np.zeros(12), 1e4])
    found = np.asarray(ops.common_descent(slopes, np.zeros(3)))
    np.testing.assert_allclose(found, weights[0] @ slopes, atol=0.01)
    assert (slopes @ found > 0).all()


def test_a_fronts_gain_is_a_difference_of_igd_plus(dtype):
    rng = np.random.default_rng(0)
    old, new = rng.random((2, 20, 3)).astype(dtype)
    in_old, in_new = rng.random((2, 20)) < 0.6
    a, b = old[in_old], new[in_new]
    old[~in_old] = np.nan
    expected = moocore.igd_plus(a, b) - moocore.igd_plus(b, a)
    assert ops.front_gain(old, in_old, new, in_new) == pytest.approx(expected, abs=1e-6)


def test_slopes_per_range_are_those_of_the_points_that_a_step_gives():
    kinds = [ar.Real(-3, 5), ar.Real(0.1, 100, log=True), ar.Integer(0, 9), ar.Simplex(3)]
    with jax.enable_x64():
        space = ar.Problem(None, variables=kinds, n_obj=2).space
        x, slopes = np.array([[1, 0.5, 4, 0.2, 0.3, 0.5]]), np.array([[2, -1, 7, 1, 3, -2.0]])
        steps = 1e-6 * np.diag(space.upper - space.lower)
        up, down = (space.decode(space.projected(x + way * steps)) for way in (1, -1))
        expected = (up - down) @ slopes[0] / 2e-6
        np.testing.assert_allclose(space.slopes_per_range(x, slopes)[0], expected, atol=1e-6)
        assert not space.slopes_per_range(x, slopes * np.inf).any()


@pytest.mark.parametrize(
    ("gains", "patience", "share"),
    [((1, 1), 0, 0.5), ((1, 0), 0, 0.05), ((0, 0), 0, 0.05), ((1, 9), 0, 0.9), ((1, 0), 1, 0.9)],
)
def test_generations_are_shared_by_gain(gains, patience, share):
    def generation(allocation, _):
        gain = 1e-4 * jax.numpy.where(allocation.is_due, *gains[::-1])
        return allocation.after(gain, patience), allocation.is_due

    due = jax.lax.scan(generation, Allocation.first(np.float32), length=400)[1]
    assert due[100:].mean() == pytest.approx(share, abs=0.01)


@pytest.mark.parametrize("arrives", [True, False])
def test_infeasible_leaders_get_time_while_such_descents_arrive(arrives):
    patience, no, lead = Patience.first(8, np.float32), np.zeros(8, bool), np.ones(8)
    for k in np.arange(40) % 8:  # one at a time, a descent ends
        ends = np.arange(8) == k
        patience = patience.after(no, no, lead).after(ends, ends & arrives, lead)
    assert patience.share == pytest.approx(7 / 8 * arrives, abs=0.01)


def test_the_kth_of_each_row_is_that_of_a_sort(dtype):
    rng = np.random.default_rng(0)
    sizes, mask = (rng.integers(9, size=(5, 21)) / 7).astype(dtype), rng.random(21) < 0.7
    for k in (1, 4, mask.sum()):
        np.testing.assert_array_equal(
            kth_of_each(sizes, mask, k), np.sort(sizes[:, mask])[:, k - 1]
        )
