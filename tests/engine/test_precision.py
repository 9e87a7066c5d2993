"""Runs whose answers float32 would spoil."""

import cases
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import BUDGET, QUICK, N

import argrde_jax as ar

pytestmark = [
    pytest.mark.xdist_group("own"),
    pytest.mark.filterwarnings("error::UserWarning", "ignore:a budget of"),
]


def beside(offset, x):
    return x[0], offset + 1 - x[0] + ((x[1:] - 0.3) ** 2).sum()


def far_from_zero(offset=1e9, **options):
    return ar.Problem(lambda x: beside(offset, x), [0] * 4, 1, **options)


def test_a_host_functions_numbers_arrive_whole(tmp_path):
    seen = []

    def repair(x):
        return np.array([x[0], 15.3, x[2], 1e6 - x[2]])

    problem = ar.Problem(
        lambda x: seen.append(x[1]) or (1 + 1e-12 * x[0], -x[0]), [0] * 4, [1, 20, 1e6, 1e6],
        equalities=lambda x: x[2] + x[3] - 1e6, tolerance=1e-8, repair=repair, host=True,
    )  # fmt: skip
    ar.minimize(problem, QUICK, 5 * N, keep="all", checkpoint=tmp_path / "c")
    result = ar.load(tmp_path / "c")
    assert set(seen) == {15.3} and not result.violation.any() and len(result.front()[0]) > N / 2
    for x, f in (result.front(), result.evaluated()[:2]):
        np.testing.assert_array_equal(f[:, 0], 1 + 1e-12 * x[:, 0])


def test_a_host_function_keeps_the_users_own_setting():
    def fn(x):
        assert jnp.ones(1).dtype == np.float32
        return beside(0, x)

    assert ar.minimize(ar.Problem(fn, [0] * 4, 1, host=True), QUICK, N).f.dtype == np.float64


def test_an_objective_that_float32_cannot_resolve_is_searched_in_float64():
    result = ar.minimize(far_from_zero(), QUICK, BUDGET, 2)
    cases.assert_same(result, ar.minimize(far_from_zero(precision="float64"), QUICK, BUDGET, 2))
    f = result.front(0)[1]
    assert len(f) > N / 2 and np.median(f[:, 0] + (f[:, 1] - 1e9)) == pytest.approx(1, abs=0.02)
    assert not jax.config.jax_enable_x64
    swept = ar.sweep(far_from_zero(), QUICK, {"mutation_eta": [20]}, BUDGET, 2, ref_point=2e9)
    np.testing.assert_array_equal(swept.f[0], result.f)


def test_a_function_that_rounds_by_itself_is_refused_with_its_runs():
    problem = ar.Problem(lambda x: beside(1e6, x.astype(jnp.float32)), [0] * 4, 1)
    with pytest.raises(ar.InputError, match="round to float32 themselves") as caught:
        ar.minimize(problem, QUICK, 10 * N)
    assert caught.value.result.evaluations == [10 * N]


def test_a_checkpoint_that_float32_has_spoilt_is_kept_beside_the_new_one(tmp_path):
    path = tmp_path / "run.npz"
    rough = ar.minimize(far_from_zero(precision="float32"), QUICK, 10 * N, checkpoint=path)
    with pytest.warns(ar.ResultWarning, match="begin again in float64"):
        result = ar.minimize(far_from_zero(), QUICK, 20 * N, checkpoint=path)
    earlier = ar.load(tmp_path / "run.float32.npz")
    assert earlier.evaluations >= rough.evaluations
    assert (earlier.f.dtype, result.f.dtype) == (np.float32, np.float64)
    cases.assert_same(ar.minimize(far_from_zero(), QUICK, 20 * N, checkpoint=path), result)


def test_a_front_on_a_constraint_keeps_it_in_float64():
    def wall(x):
        return 0.1 - x[0] - x[1] / 3

    problem = ar.Problem(lambda x: x[:2], [0] * 4, 1, constraints=wall)
    t = np.linspace(0.01, 0.29, 2000)
    on_it = np.column_stack([0.1 - t / 3, t, t, t]).astype(np.float32)
    on_it = on_it[(problem.values(on_it)[1][:, 0] <= 0) & (wall(on_it.T.astype(float)) > 0)]
    result = ar.minimize(problem, QUICK, N, initial=on_it[:N])
    x, f = result.front()
    assert x.dtype == np.float32 and len(x) == N and (wall(x.T.astype(float)) <= 0).all()
    np.testing.assert_array_equal(f, x[:, :2])


def test_ask_and_tell_keep_float64_without_a_setting(tmp_path):
    def start(**options):
        problem = ar.Problem(None, [0] * 4, 1, n_obj=2, **options)
        return QUICK.init(jax.random.key(0), problem)

    ar.save_state(tmp_path / "state", start())
    state = ar.load_state(tmp_path / "state", start(precision="float64"))
    for _ in range(2):
        x, state = QUICK.ask(state)
        state = QUICK.tell(state, 1e9 + x[:, :2])
    x, f, _ = QUICK.result(state)
    assert x.dtype == np.float64
    np.testing.assert_array_equal(f, 1e9 + x[:, :2])
