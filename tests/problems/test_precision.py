"""The precision that a problem gets as it is built."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import argrde_jax as ar

LONG = np.array([3_000_000_000, 5])
THIRDS = np.arange(1, 601) / 3


def of_integers(fn, upper, **options):
    variables = {"a": ar.Integer(1, upper), "b": ar.Integer(1, upper)}
    return ar.Problem(
        lambda x, *args: (x["a"], fn(*x.values(), *args)), variables=variables, **options
    )


def compound(a, b):
    return jax.lax.scan(lambda total, _: (total * a, None), b, length=5)[0]


@pytest.mark.parametrize(
    ("fn", "upper", "wanted"),
    [
        (lambda a, b: a * b, 10**5, 10**10),
        (lambda a, b: 1.0 * (a * b**3), 600, 600**4),
        (lambda a, b: 2**b, 40, 2**40),
        (lambda a, b: a << b, 30, 30 * 2**30),
        (lambda a, b: jnp.full(3000, a * b).sum(), 1000, 3 * 10**9),
        (lambda a, b: jnp.stack([a, b] * 3).prod(), 100, 10**12),
        (lambda a, b: jnp.stack([a, b]) @ jnp.stack([a, b]), 40_000, 32 * 10**8),
        (lambda a, b: jax.jit(jnp.where)(a > 5, a * b, 0), 10**5, 10**10),
        (lambda a, b: (1e3 * a * b).astype(int), 10**4, 10**11),
        (lambda a, b: jnp.stack([a, b]) @ LONG, 2, 6_000_000_010),
        (compound, 100, 10**12),
    ],
)
def test_whole_numbers_never_wrap(fn, upper, wanted):
    problem = of_integers(fn, upper)
    assert problem.precision == "float64" and problem.evaluate([upper, upper])[1] == wanted
    assert not jax.config.jax_enable_x64


@given(st.integers(2, 3000), st.integers(1, 3), st.integers(0, 2))
def test_a_product_gets_64_bits_if_and_only_if_it_needs_them(upper, p, q):
    problem = of_integers(lambda a, b: a**p * b**q, upper)
    assert (problem.precision == "float64") == (upper ** (p + q) >= 2**31)


def test_data_count_too():
    def priced(price):
        return of_integers(lambda a, b, price: a * b * price, 1000, args=np.array(price))

    assert priced(2000).precision == "float32"
    assert priced(3000).evaluate([1000, 1000])[1] == 3 * 10**9


@pytest.mark.parametrize(
    ("fn", "words"),
    [
        (lambda a, b: a**5, "even in float64.*wrap round in 64 bits"),
        (lambda a, b: a.astype(jnp.int32) * b.astype(jnp.int32), "wrap round in 32 bits"),
        (
            lambda a, b: jax.lax.cond(a > b, lambda: a * b, lambda: jnp.int32(0)),
            "needs 64 bits, since whole numbers.*But",
        ),
    ],
)
def test_a_function_that_cannot_have_them_is_refused_unless_the_user_decides(fn, words):
    with pytest.raises(ar.InputError, match=words):
        of_integers(fn, 10**5)
    assert of_integers(fn, 10**5, precision="float32").precision == "float32"


@pytest.mark.parametrize(
    ("options", "precision"),
    [
        ({}, "float32"),
        ({"constraints": lambda x: x.sum() - 1, "equalities": lambda x: x[0] - x[1]}, "float32"),
        ({"precision": "float64"}, "float64"),
        ({"host": True}, "float64"),
        ({"host": True, "precision": "float32"}, "float32"),
        ({"lower": [1, 0], "upper": [1 + 1e-6, 1]}, "float64"),
        ({"upper": [2**30, 1], "integer": True}, "float64"),
        ({"constraints": lambda x: (1e7 + x[0]) - (1e7 + x[1])}, "float64"),
        ({"equalities": lambda x: 1e5 * x.sum() - 1e5}, "float64"),
    ],
)
def test_the_precision_is_what_the_problem_needs(options, precision):
    problem = ar.Problem(lambda x: (x[0], x[1]), **{"lower": [0, 0], "upper": 1} | options)
    assert problem.precision == precision


def test_an_unknown_precision_is_refused():
    with pytest.raises(ar.InputError, match=r"precision.*float64"):
        ar.Problem(lambda x: x, [0, 0], 1, precision="double")


def test_one_array_serves_both_precisions_and_the_users_own_code():
    cost = jax.jit(lambda x: jnp.where(x[0] > 0, THIRDS, 0)[:2] * x)
    assert cost(jnp.ones(2)).dtype == np.float32
    problems = [ar.Problem(cost, [0, 0], 1, precision=p) for p in ("float64", "float32") * 2]
    for problem in problems:
        np.testing.assert_array_equal(
            problem.evaluate([1, 1]), THIRDS[:2].astype(problem.precision)
        )
    assert math.isclose((jnp.ones(600) * THIRDS)[0], 1 / 3, rel_tol=1e-7)
