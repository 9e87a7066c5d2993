import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cases
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import BUDGET, QUICK, N
from pymoo.problems import get_problem

import argrde_jax as ar

pytestmark = pytest.mark.xdist_group("own")


def on_host(x):
    assert isinstance(x, np.ndarray) and x.dtype == np.float64
    return x[0], 1 - np.sqrt(x[0]) + np.sum((x[1:] - 0.3) ** 2)


def host_problem(fn=on_host, **options):
    return ar.Problem(fn, [0] * 4, [1] * 4, host=True, **options)


def test_named_integer_and_maximised_variables_with_an_equality():
    def fn(v):
        return v["count"] + v["mix"][0], v["count"] ** 0.5 - (v["mix"][0] - 0.25) ** 2 - v["fixed"]

    problem = ar.Problem(
        fn, {"count": 1, "fixed": 3, "mix": [0, 0]}, {"count": 5, "fixed": 3, "mix": [1, 1]},
        integer={"count": True, "fixed": True, "mix": False}, maximize=[False, True],
        equalities=lambda v: v["mix"].sum() - 1, tolerance=0.02, objective_names=["cost", "gain"],
    )  # fmt: skip
    result = ar.minimize(problem, QUICK, 4 * BUDGET)
    frame = result.to_frame()
    assert list(frame) == ["seed", "count", "fixed", "mix[0]", "mix[1]", "cost", "gain"]
    assert set(frame["count"]) == {1, 2, 3, 4, 5} and set(frame["fixed"]) == {3}
    assert abs(frame["mix[0]"] + frame["mix[1]"] - 1).max() <= 0.020001
    assert frame["gain"].max() == pytest.approx(5**0.5 - 3, abs=0.01)
    assert result.plot().get_ylabel() == "gain"
    assert problem.unflatten(result.best_for([0, 1])[0])["count"] == 5


def test_noise_is_fresh_for_each_point_and_repeats_with_the_seed():
    problem = ar.Problem(lambda x, key: x + jax.random.normal(key, (2,)), [0, 0], 0, noisy=True)
    first = ar.minimize(problem, QUICK, 5 * N, 2)
    assert len(np.unique(first.f)) == first.f.size
    cases.assert_same(first, ar.minimize(problem, QUICK, 5 * N, 2))


def test_a_population_function_with_matrix_products_and_sorting():
    data = np.random.default_rng(0).normal(size=(4, 3000)).astype(np.float32)

    def fn(x, data):
        return jnp.median((x @ data) ** 2, 1), ((x - 1) ** 2).sum(1)

    problem = ar.Problem(fn, [0] * 4, 1, args=data, vectorized=True)
    x, f = ar.minimize(problem, QUICK, 10 * N).front()
    np.testing.assert_allclose(f[:, 0], np.median((x @ data) ** 2, 1), rtol=1e-3, atol=1e-5)


def test_large_reductions_in_float64():
    t = np.linspace(0, 1, 5000)

    def fn(x):
        return jnp.mean((x[0] * t[:, None] - t[None, :40]) ** 2), jnp.max(jnp.cos(x[1] + x[0] * t))

    with jax.enable_x64():
        x, f = ar.minimize(ar.Problem(fn, [0, 0], 1), QUICK, 3 * N).front()
    np.testing.assert_allclose(f[:, 1], np.cos(x[:, 1:] + x[:, :1] * t).max(1), rtol=1e-12)


def test_a_host_function_is_called_exactly_as_often_as_the_budget():
    calls = []
    result = ar.minimize(host_problem(lambda x: calls.append(x) or on_host(x)), QUICK, BUDGET, 2)
    assert len(calls) == 2 * BUDGET and cases.distance(result) < 0.03


def test_the_users_exception_arrives_and_the_work_is_saved(tmp_path):
    class Crash(Exception):
        pass

    class Simulator:
        left = 5 * N + 3

        def __call__(self, x):
            self.left -= 1
            if not self.left:
                raise Crash
            return on_host(x)

    problem = host_problem(Simulator())
    with pytest.raises(Crash):
        ar.minimize(problem, QUICK, 9 * N, checkpoint=tmp_path / "c")
    assert ar.load(tmp_path / "c").evaluations == [5 * N]
    resumed = ar.minimize(problem, QUICK, 9 * N, checkpoint=tmp_path / "c")
    cases.assert_same(resumed, ar.minimize(host_problem(), QUICK, 9 * N))


@pytest.mark.slow
def test_executors_give_the_same_result():
    noisy = {"fn": lambda x, rng: x[:2] + rng.normal(size=2), "noisy": True}
    with ThreadPoolExecutor(3) as pool:
        spread = ar.minimize(host_problem(**noisy, executor=pool), QUICK, 4 * N, 2)
    cases.assert_same(spread, ar.minimize(host_problem(**noisy), QUICK, 4 * N, 2))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        spread = ar.minimize(host_problem(np.cos, executor=pool), QUICK, 2 * N)
    cases.assert_same(spread, ar.minimize(host_problem(np.cos), QUICK, 2 * N))


def test_a_pymoo_problem():
    theirs = get_problem("welded_beam")
    x, f = ar.minimize(ar.from_pymoo(theirs), QUICK, BUDGET).front()
    their_f, their_g = theirs.evaluate(x.astype(float), return_values_of=["F", "G"])
    np.testing.assert_allclose(f, their_f, rtol=1e-6)
    assert len(f) > N / 2 and (their_g <= 0).all()


def test_ask_and_tell_can_be_saved_between_any_two_calls(tmp_path):
    elsewhere, path = ar.Problem(None, [0] * 4, 1, n_obj=2), tmp_path / "state"
    state = fresh = QUICK.init(jax.random.key(0), elsewhere)
    ask, tell = jax.jit(QUICK.ask), jax.jit(QUICK.tell)
    for _ in range(3):
        x, state = ask(state)
        ar.save_state(path, state)
        state = tell(ar.load_state(path, fresh), np.array([on_host(p) for p in np.float64(x)]))
    np.testing.assert_allclose(
        QUICK.result(state).f, ar.minimize(host_problem(precision="float32"), QUICK, 3 * N).f[0]
    )
    with pytest.raises(ar.InputError, match="other bounds"):
        ar.load_state(path, QUICK.init(jax.random.key(0), ar.Problem(None, [0] * 4, 2, n_obj=2)))
    with pytest.raises(ar.InputError, match=r"shape \(24, 2\)"):
        QUICK.tell(state, np.zeros((2, N)))
