"""Every call uses the user's functions as they are now, and compiles no more than it must."""

import dataclasses
import functools
import gc
import weakref

import cases
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import BUDGET, QUICK, N

import argrde_jax as ar

pytestmark = pytest.mark.xdist_group("own")

PRICE = 1.0


def by_global(monkeypatch):
    return lambda x: PRICE * x[0], lambda: monkeypatch.setitem(globals(), "PRICE", 3.0)


def by_attribute(monkeypatch):
    @dataclasses.dataclass
    class Model:
        price: float

        def __call__(self, x):
            return self.price * x[0]

    model = Model(1.0)
    return model, lambda: setattr(model, "price", 3.0)


def by_closure(monkeypatch):
    prices = jnp.ones(1)

    def change():
        nonlocal prices
        prices = 3 * prices

    return lambda x: prices @ x[:1], change


def by_array_in_place(monkeypatch, dtype=np.float64, wrap=lambda fn: fn):
    prices = np.ones(600, dtype)
    return wrap(lambda x: (x[0] * prices)[-1]), lambda: prices.fill(3)


def by_inner_jit(monkeypatch):
    fn, change = by_global(monkeypatch)
    return jax.jit(fn), change


def by_scan_body(monkeypatch):
    def body(carry, _):
        return PRICE * carry, None

    return lambda x: jax.lax.scan(body, x[0], length=1)[0], by_global(monkeypatch)[1]


def by_callback(monkeypatch):
    def fn(x):
        price = lambda v: np.float32(PRICE) * np.asarray(v)  # noqa: E731
        return jax.pure_callback(price, x[0], x[0], vmap_method="expand_dims")

    return fn, by_global(monkeypatch)[1]


CHANGES = {
    "global": by_global,
    "attribute": by_attribute,
    "closure": by_closure,
    "array": by_array_in_place,
    "float32 array": functools.partial(by_array_in_place, dtype=np.float32),
    "array in an inner jit": functools.partial(by_array_in_place, wrap=jax.jit),
    "inner jit": by_inner_jit,
    "scan body": by_scan_body,
    "callback": by_callback,
}


def priced(cost, **options):
    return ar.Problem(lambda x: (cost(x), 1 - x[0] + x[1]), [0] * 4, 1, **options)


@pytest.mark.parametrize("kind", CHANGES)
def test_a_change_is_seen_by_the_same_problem(kind, monkeypatch):
    cost, change = CHANGES[kind](monkeypatch)
    problem = priced(cost)
    for price in (1, 3):
        result = ar.minimize(problem, QUICK, 3 * N, 2)
        np.testing.assert_allclose(result.f[..., 0], price * result.x[..., 0], rtol=1e-6)
        assert problem.evaluate([0.5] * 4)[0] == price / 2
        change()


def test_an_array_of_which_jax_keeps_an_old_copy():
    prices, twin = np.ones(600), np.ones(600)
    cost = jax.jit(lambda x: (x[0] * prices * twin)[-1])
    in_args = ar.Problem(lambda x, a: x[:2] * a[0], [0] * 4, 1, args=prices)
    assert cost(jnp.ones(4)) == 1
    prices.fill(3)
    assert in_args.evaluate([1] * 4)[0] == priced(cost).evaluate([1] * 4)[0] == 3
    held = jax.make_jaxpr(cost)(jnp.ones(4))
    prices.fill(5)
    assert priced(cost).evaluate([1] * 4)[0] == 5 and held.out_avals


def test_a_change_is_seen_by_constraints_sweeps_polish_and_a_jit_that_takes_problems(monkeypatch):
    def objectives(x):
        return PRICE * x[0], 1 - x[0] + x[1]

    def least(x):
        return PRICE / 10 - x[0]

    evaluate = jax.jit(lambda problem: problem.evaluate(jnp.ones(4)))
    for price in (1.0, 3.0):
        monkeypatch.setitem(globals(), "PRICE", price)
        problem = ar.Problem(objectives, [0] * 4, 1, constraints=least)
        swept = ar.sweep(problem, QUICK, {"mutation_eta": [5]}, 20 * N)
        assert price / 10 <= swept.front()[0][:, 0].min() + 1e-7 < price / 10 + 0.05
        better = ar.polish(problem, ar.minimize(problem, QUICK, 5 * N), steps=3)
        np.testing.assert_allclose(better.f[..., 0], price * better.x[..., 0], rtol=1e-6)
        assert evaluate(problem)[0] == price


@pytest.mark.xdist_group("moead-de")
def test_a_change_is_seen_where_the_function_is_fused(monkeypatch):
    cost, change = by_inner_jit(monkeypatch)
    problem = priced(cost)
    for price in (1, 3):
        result = ar.minimize(problem, ar.get_algorithm("moead-de", pop_size=N), 3 * N)
        np.testing.assert_allclose(result.f[..., 0], price * result.x[..., 0], rtol=1e-6)
        change()


def test_a_schedule_is_read_anew(compilations):
    rate = np.zeros(1)
    algorithm = QUICK.replace(crossover_rate=0, mutation_rate=lambda g: jnp.asarray(rate)[0])

    def new_points():
        first, last = (ar.minimize(cases.problem(), algorithm, n).x[0] for n in (N, 5 * N))
        return set(map(tuple, last)) - set(map(tuple, first))

    assert not new_points()
    compilations.clear()
    assert not new_points() and not compilations
    rate[0] = 0.5
    assert new_points()


def test_a_function_that_grew_an_objective_is_refused_or_counted_anew():
    width = [2]
    problem, host = (ar.Problem(lambda x: x[: width[0]], [0] * 4, 1, host=h) for h in (False, True))
    assert ar.minimize(host, QUICK, N).f.shape[-1] == 2
    width[0] = 3
    with pytest.raises(ar.InputError, match="now returns 3 objectives"):
        ar.minimize(problem, QUICK, N)
    with pytest.raises(ar.InputError, match="returned 3 objectives, not 2"):
        ar.sweep(host, QUICK, {"mutation_eta": [5]}, N)


@pytest.mark.parametrize("host", [False, True])
def test_a_new_function_compiles_only_itself(host, compilations):
    ar.minimize(cases.problem(), QUICK, N)
    compilations.clear()
    matrix = np.arange(8.0).reshape(2, 4)
    problem = ar.Problem(
        lambda x: matrix @ x.sort() if not host else matrix @ np.sort(x), [0] * 4, 2,
        constraints=lambda x: x[:3] - 1.5, host=host, n_obj=2,
    )  # fmt: skip
    result = ar.minimize(problem, QUICK.replace(mutation_eta=7), BUDGET + N, 37)
    np.testing.assert_allclose(result.f, np.sort(result.x) @ matrix.T, rtol=1e-5, atol=1e-6)
    assert not any(step in name for name in compilations for step in ("ask", "tell", "start"))
    assert bool(compilations) != host


def test_new_numbers_in_args_or_in_a_closed_over_array_compile_nothing(compilations):
    weights = np.ones(4, np.float32)
    problem = ar.Problem(lambda x, a: (weights @ x, a - x[0]), [0] * 4, 1, args=1.0)
    ar.minimize(problem, QUICK, N)
    compilations.clear()
    weights = 2 * weights
    x, f = ar.minimize(problem.with_args(2.5), QUICK, N).front()
    assert not compilations
    np.testing.assert_allclose(f, np.column_stack([2 * x.sum(1), 2.5 - x[:, 0]]), rtol=1e-6)


def test_a_dropped_problem_releases_its_function_data_and_programs(launches):
    def run():
        data, args = jnp.arange(1000.0), jnp.ones(3)
        fn = jax.jit(lambda x, a: (x[0] * data.mean(), a.sum() - x[0]))
        problem = ar.Problem(fn, [0] * 4, 1, args=args)
        problem.evaluate(ar.minimize(problem, QUICK, N).x)
        programs = {launch.program for launch in launches if launch.name == "evaluate"}
        return [weakref.ref(value) for value in (fn, data, args, *programs)]

    references = run()
    launches.clear()
    gc.collect()
    gc.collect()
    assert len(references) == 5 and [ref() for ref in references] == [None] * 5
