"""The default with gradient steps finds known fronts, and does without them where they mislead."""

import cases
import designs
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import smooth
from smooth import BROKEN, BUDGET, CONCAVE, CONVEX, DEFAULT, D, N

import argrde_jax as ar

pytestmark = pytest.mark.xdist_group("gradients")

CLOSE = 0.013  # 25 points on these fronts cannot do better than about 0.008


def run(problem, **options):
    return ar.minimize(problem, DEFAULT, BUDGET, seeds=4, **options)


@pytest.mark.parametrize("shape", [CONVEX, CONCAVE, BROKEN])
def test_a_whole_front_of_any_shape_is_found(shape):
    result = run(smooth.problem(shape=shape), keep="all")
    assert smooth.distances(result, shape).max() < CLOSE
    assert (result.f[..., 0].min(1) < 0.01).all() and (result.f[..., 1].max(1) > -0.01).all()
    assert smooth.share_of_passes(result).min() > 0.25


def test_units_do_not_matter():
    unit, scale, shift = np.geomspace(1e-8, 1e8, D), [1e-20, 1e20], [0, 3e21]
    odd = smooth.data(unit=unit, scale=scale, shift=shift)
    result = run(smooth.build(upper=unit, args=odd))
    assert smooth.distances(result, CONCAVE, scale, shift).max() < CLOSE


@pytest.mark.parametrize("slope", [0, np.nan, np.inf, -1])
def test_useless_slopes_lose_their_share_and_do_no_harm(slope):
    result = run(smooth.problem(slope=slope), keep="all")
    assert smooth.share_of_passes(result).max() < 0.1 and not result.nonfinite.any()
    assert CLOSE < np.median(smooth.distances(result)) < 0.15  # as by breeding alone


def test_values_that_are_not_finite_are_counted_and_stepped_around():
    result = run(smooth.problem(hole=0.7), keep="all")
    counts = [np.isinf(result.evaluated(k)[2]).sum() for k in range(4)]
    assert result.nonfinite.tolist() == counts and min(counts) > 0
    assert smooth.distances(result).max() < 2 * CLOSE


@pytest.mark.parametrize(
    ("walls", "scale"), [([0.8, 9], [1e-12, 1]), ([0.8, 9], [1e12, 1]), ([0.8, 0.8002], [1, 1])]
)
def test_a_front_on_a_constraint_or_in_a_thin_slab(walls, scale):
    problem = smooth.problem(walls=walls, wall_scale=scale)
    result = run(problem)
    assert smooth.distances(result, off=0.1 * 0.8**2).max() < 1.5 * CLOSE
    assert (np.asarray(problem.constraint_values(result.x)) < 1e-6 * np.array(scale)).all()


def test_the_ends_agree_with_scipy_where_bounds_are_active():
    rng = np.random.default_rng(1)
    a, goals = smooth.AXES * np.geomspace(1, 4, D), rng.uniform(-0.5, 1.5, (2, D))

    def fn(x, _):
        return jnp.sum(((x[None] - goals) @ a) ** 2, 1) * np.array([1, -1])

    result = run(smooth.build(fn), keep="all")
    assert np.nanmin(result.kept["x"]) == 0 and np.nanmax(result.kept["x"]) == 1
    for m, goal in enumerate(goals):
        least = 2 * scipy.optimize.lsq_linear(a.T, goal @ a, (0, 1)).cost
        values = abs(result.f[..., m])
        assert (abs(values.min(1) - least) < 0.002 * np.ptp(values, axis=1)).all()


@pytest.mark.slow
def test_logarithms_and_weights_descend_and_every_kind_stays_valid():
    rng = np.random.default_rng(2)
    weights, axes = np.r_[0, 0, rng.dirichlet(np.ones(8))], smooth.AXES[:20, :20]

    def fn(v):
        z = jnp.concatenate([jnp.log10(v["rates"]) / 4 + 0.5, 5 * (v["weights"] - weights)]) @ axes
        wrong = jnp.sum(v["bits"] != np.array([1, 0, 1])) + (v["count"] - 3) ** 2
        off = jnp.sum(z**2) + 0.1 * (wrong + jnp.sum(v["order"] != np.arange(3)))
        return v["where"] + off, 1 - v["where"] + off

    kinds = {name: designs.EVERY_KIND[name] for name in ("count", "where")}
    kinds |= {"bits": ar.Binary(3), "order": ar.Permutation(3), "weights": ar.Simplex(10)}
    problem = ar.Problem(
        fn,
        variables=kinds | {"rates": ar.Real(1e-6, 1e2, log=True, shape=10)},
        repair=lambda v: v | {"where": jnp.maximum(v["where"], 0.1)},
        differentiable=True,
    )
    result = ar.minimize(problem, DEFAULT, BUDGET, 2, keep="all")
    assert np.median(result.f.sum(-1) - 1) < 0.002
    x, f, _ = result.evaluated()
    points = problem.unflatten(x)
    assert (np.sort(points["order"]) == np.arange(3)).all() and points["where"].min() >= 0.1
    assert points["weights"].min() >= 0 and np.allclose(points["weights"].sum(1), 1, atol=1e-5)
    np.testing.assert_allclose(cases.values(problem, x), f, rtol=1e-4, atol=1e-5)


@pytest.mark.slow
def test_skipped_points_give_no_values_and_still_lead_to_the_feasible_region():
    result = run(smooth.build(args=smooth.data(walls=[-9, -1.2]), skip_infeasible=True))
    assert smooth.distances(result, off=0.1 * 1.2**2).max() < 0.2
    assert not result.nonfinite.any() and result.f.shape == (4, N, 2)
