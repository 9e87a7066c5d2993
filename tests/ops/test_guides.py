import jax
import numpy as np
import pytest
from hypothesis import given
from oracles import awkward_set, on_sphere, ranks, seeds

from argrde_jax import ops
from argrde_jax.ops.shape import EXPONENTS


@given(seeds)
def test_normalize_maps_the_front_onto_the_unit_box(dtype, seed):
    f, mask = awkward_set(seed, 30, 3, dtype)
    front = ranks(f, mask) == 0
    g, span = np.asarray(ops.normalize(f, mask, front)), np.ptp(f[front], axis=0)
    assert g.dtype == dtype and np.isfinite(g).all() and not g[~mask].any()
    expected = (f - f[front].min(0))[mask][:, span > 0] / span[span > 0]
    np.testing.assert_allclose(g[mask][:, span > 0], expected, rtol=1e-6)


def test_normalize_ignores_units_and_can_use_the_corners():
    f = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [2, 0.9, 0.9]], np.float32)
    np.testing.assert_allclose(
        ops.normalize(f * np.float32([1e20, 1e-20, 1])), f / [2, 1, 1], rtol=1e-6
    )
    np.testing.assert_allclose(ops.normalize(f, nadir="corners"), f, rtol=1e-6)


@pytest.mark.parametrize("p", [0.5, 1, 2, 4.2])
def test_the_shape_of_an_lp_sphere_is_found_despite_outliers(dtype, p):
    g = on_sphere(0, 60, 3, p).astype(dtype)
    g[:4] *= 3
    assert ops.fit_shape(g, np.ones(60, bool)) == pytest.approx(p)
    assert ops.fit_shape(g, np.arange(60) < 19) == 1
    np.testing.assert_allclose(ops.convergence(g, p), [3] * 4 + [1] * 56, rtol=1e-5)


@given(seeds)
def test_the_fitted_shape_has_the_least_spread_by_numpy(dtype, seed):
    rng = np.random.default_rng(seed)
    g = (on_sphere(seed, 60, 3, rng.uniform(0.4, 4)) * rng.uniform(1, 1.2, (60, 1))).astype(dtype)
    front = rng.random(60) < 0.8

    def spread(p):
        norms = np.sort((g[front].astype(float) ** p).sum(1) ** (1 / p))
        q1, q3 = norms[len(norms) // 4 - 1], norms[3 * len(norms) // 4 - 1]
        kept = norms[norms <= q3 + 1.5 * (q3 - q1)]
        return kept.std(ddof=1) / kept.max()

    assert spread(float(ops.fit_shape(g, front))) == pytest.approx(
        min(map(spread, EXPONENTS)), rel=1e-3
    )


@given(seeds)
def test_projection_cells_and_guides_match_numpy(dtype, seed):
    rng = np.random.default_rng(seed)
    g, mask = rng.random((40, 5)).astype(dtype), rng.random(40) < 0.8
    g[0], g[1] = 0, g[2]
    y = np.asarray(ops.radial_projection(g))
    turned = g @ np.exp(2j * np.pi * np.arange(5) / 5) / np.maximum(g.sum(1), 1e-30)
    np.testing.assert_allclose(y, np.column_stack([turned.real, turned.imag]), atol=1e-6)
    place = np.minimum((y - y[mask].min(0)) / np.ptp(y[mask], axis=0) * 4, 3).astype(int)
    cells = np.asarray(ops.radial_cells(y, 4, mask))
    np.testing.assert_array_equal(cells, np.where(mask, place @ [4, 1], -1))
    score = rng.integers(3, size=40).astype(dtype)
    best = [
        np.where(cells == c, score, np.inf).argmin() if c >= 0 else i for i, c in enumerate(cells)
    ]
    np.testing.assert_array_equal(ops.cell_guides(cells, score), best)


def test_two_objectives_give_one_line_of_cells():
    cells = ops.radial_cells(ops.radial_projection(on_sphere(0, 200, 2)), 7)
    assert len(np.unique(cells)) == 7


@pytest.mark.slow
def test_the_chain_from_objectives_to_guides_under_nested_vmap(dtype):
    def guides(f):
        g = ops.normalize(f)
        return ops.cell_guides(
            ops.radial_cells(ops.radial_projection(g), 3), ops.convergence(g, ops.fit_shape(g))
        )

    f = np.random.default_rng(0).random((2, 2, 24, 3)).astype(dtype)
    np.testing.assert_array_equal(
        jax.vmap(jax.vmap(guides))(f), [list(map(guides, row)) for row in f]
    )
