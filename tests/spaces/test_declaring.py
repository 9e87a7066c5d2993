"""Declared variables: what a function gets, which points are taken, and the mistakes."""

import pickle

import designs
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import QUICK
from designs import BEST, EVERY_KIND, POOLS

import argrde_jax as ar

FLAT = [1, 0, 1, 1, 0, 0, 3, 1, 3, 0, 4, 1, 2, 1e-4, 0, 1, 0, 2, 0.5]


def received(variables, host, **options):
    got = []

    def fn(x):
        got.append(x)
        return 0, 0 if host else sum(leaf.sum() for leaf in jax.tree.leaves(x))

    problem = ar.Problem(fn, variables=variables, host=host, **options)
    problem.evaluate(problem.variables.sample(1))
    return got[-1]


def test_a_jax_function_gets_natural_types():
    x = received(EVERY_KIND | {"kernel": ar.Choice([np.eye(2), np.ones((2, 2))])}, False)
    found = {name: (value.dtype.kind, value.shape) for name, value in x.items()}
    assert found == {
        "bits": ("b", (6,)), "count": ("i", ()), "kernel": ("f", (2, 2)), "method": ("i", ()),
        "order": ("i", (5,)), "rate": ("f", ()), "shares": ("f", (3,)), "size": ("i", ()),
        "where": ("f", ()),
    }  # fmt: skip


def test_a_host_function_gets_the_options_themselves():
    options = [object(), object()]
    x = received([EVERY_KIND, {"thing": ar.Choice(options)}, ar.Real(-1, 1, shape=(4, 3))], True)
    assert x[1]["thing"] in options and x[2].shape == (4, 3) and x[0]["method"] in POOLS
    assert type(x[0]["count"]) is type(x[0]["size"]) is int and isinstance(x[0]["rate"], float)
    assert x[0]["bits"].dtype == bool and sorted("abcde"[k] for k in x[0]["order"]) == list("abcde")
    assert np.random.default_rng(0).choice(3, p=x[0]["shares"]) in range(3)


@pytest.mark.slow
@pytest.mark.parametrize("host", [False, True])
def test_a_point_is_read_from_its_structure_its_labels_or_a_row(host):
    problem = designs.every_kind(host)
    by_name = dict(zip(problem.variable_names, FLAT, strict=True)) | {"method": "total"}
    for point in (BEST, by_name, np.array(FLAT, float)):
        np.testing.assert_allclose(problem.evaluate(point), [0.5, 0.5], atol=1e-6)
        x, _ = QUICK.ask(QUICK.init(jax.random.key(0), problem, initial=point))
        np.testing.assert_allclose(x[0], FLAT, rtol=2e-6)
    np.testing.assert_equal(
        problem.unflatten(np.array(FLAT)), BEST | ({} if host else {"method": 1})
    )


def test_a_problem_survives_pickling_and_jit():
    problem = pickle.loads(pickle.dumps(designs.every_kind()))
    values = jax.jit(lambda p, x: p.evaluate(x))(problem, jnp.array(FLAT))
    np.testing.assert_allclose(values, [0.5, 0.5], atol=1e-6)


@pytest.mark.slow
def test_first_points_cover_decades_orders_and_the_simplex():
    algorithm = ar.get_algorithm("nsga2", pop_size=6000)
    x = np.asarray(algorithm.ask(algorithm.init(jax.random.key(0), designs.every_kind()))[0])
    designs.assert_valid(x)
    decades = np.histogram(np.log10(x[:, 13]), range(-6, 1))[0]
    orders, counts = (np.unique(a, axis=0, return_counts=True)[1] for a in (x[:, 8:13], x[:, 6]))
    assert abs(decades - 1000).max() < 120 and len(orders) == 120 and abs(counts - 750).max() < 100
    assert abs((x[:, 14] > 0.5).mean() - 0.25) < 0.02  # as under a flat Dirichlet
    assert np.bincount(x[:, :6].sum(1).astype(int)).min() > 750


@pytest.mark.parametrize(
    ("variable", "words"),
    [
        (ar.Real(0, 1, log=True), "log scale cannot reach 0"),
        (ar.Real(-1, 1, log=True), "log scale cannot reach -1"),
        (ar.Real(2, 1), "lower is above upper"),
        (ar.Real(0, np.inf), "finite bounds"),
        (ar.Real(0, 1, (3,)), "log must be True or False"),
        (ar.Real([0, 0], 1, shape=3), "do not fit"),
        (ar.Integer(0.2, 0.8), "no whole number"),
        (ar.Choice([]), "no options"),
        (ar.Choice(["a", "b", "a"]), "'a' is repeated"),
        (ar.Choice([1, 1.0]), "repeated"),
        (ar.Choice("abc"), "must be a list"),
        (ar.Choice([np.ones(2), np.ones(3)]), "differ in shape"),
        (ar.Choice([2**70, 2**71]), "cannot hold"),
        (ar.Binary(-1), "shape"),
        (ar.Permutation(0), "size"),
        (ar.Simplex(2.5), "size"),
        (ar.Binary, r"write Binary\("),
        (3.0, "args="),
    ],
)
def test_a_faulty_variable_is_named(variable, words):
    with pytest.raises(ar.InputError, match=f"variable net.knob.*{words}"):
        ar.Problem(None, variables={"a": ar.Binary(), "net": {"knob": variable}}, n_obj=2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"lower": 0, "upper": 1, "variables": ar.Binary(2)}, "one or the other"),
        ({"integer": True, "variables": ar.Binary(2)}, "one or the other"),
        ({"lower": {"a": ar.Binary(2)}}, "variables=..."),
        ({}, "both lower and upper"),
        ({"variables": {}}, "empty"),
    ],
)
def test_variables_and_bounds_are_not_mixed_up(arguments, words):
    with pytest.raises(ar.InputError, match=words):
        ar.Problem(None, n_obj=2, **arguments)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("order", [0, 1, 1, 3, 4], "no permutation of 0 to 4: it lacks 2"),
        ("order", [1, 2, 3, 4, 5], "no permutation"),
        ("shares", [0.5, 0.6, 0], "sum 1.1"),
        ("shares", [1.5, -0.5, 0], "negative"),
        ("method", "median", "none of its options"),
        ("size", 3, "none of its options"),
        ("count", 1.5, "no whole number"),
        ("count", 6, "outside its bounds"),
        ("rate", 0, "outside its bounds"),
        ("bits", [2, 0, 0, 0, 0, 0], "outside its bounds"),
    ],
)
def test_a_faulty_starting_point_is_named(name, value, words):
    with pytest.raises(ar.InputError, match=f"{name}.*{words}"):
        ar.minimize(designs.every_kind(True), initial=BEST | {name: value})


@pytest.mark.parametrize(
    "is_relu",
    [
        lambda act: act == "relu",
        lambda act: 0 * act + (act != "tanh"),
        lambda act: jax.jit(lambda act: act + (act in ("relu", "gelu")))(act),
        lambda act: isinstance(act, str),
    ],
)
def test_a_label_that_jax_would_never_find_equal_is_refused(is_relu):
    variables = {"a": ar.Real(0, 1), "act": ar.Choice(["relu", "tanh"])}
    with pytest.raises(ar.InputError, match=r"a choice is its option's position"):
        ar.Problem(lambda x: x["a"] + is_relu(x["act"]), variables=variables)
    assert jax.jit(lambda x: x == "relu")(0) == np.False_  # JAX is left as it was


def test_a_choice_may_be_for_the_constraints_alone_and_bits_need_a_type():
    variables = {"a": ar.Real(0, 1), "act": ar.Choice(["relu", "tanh"])}
    ar.Problem(
        lambda x, key: x["a"], variables=variables, noisy=True, constraints=lambda x: x["act"]
    )
    with pytest.raises(ar.InputError, match=r"booleans.*astype"):
        ar.Problem(lambda x: -x, variables=ar.Binary(2))


def test_what_no_type_can_hold_is_not_evaluated():
    with pytest.raises(ar.InputError, match=r"order.*no permutation"):
        designs.every_kind().evaluate(BEST | {"order": [0] * 5})
