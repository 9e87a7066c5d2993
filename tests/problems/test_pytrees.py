"""Bounds and starting points in any pytree, against JAX's own flattening."""

import dataclasses
import pickle
from collections import OrderedDict, namedtuple

import equinox as eqx
import jax
import numpy as np
import pytest
from cases import QUICK, N
from hypothesis import given
from hypothesis import strategies as st

import argrde_jax as ar

Pair = namedtuple("Pair", "w b")


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Net:
    w: object
    b: object


def box(lower, upper=1, **options):
    return ar.Problem(None, lower, upper, n_obj=2, **options)


def flat(tree):
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)]).tolist()


def drawn(tree, seed):
    rng = np.random.default_rng(seed)
    return jax.tree.map(lambda leaf: rng.integers(1, 64, np.shape(leaf)) / 64, tree)


def assert_read_like_jax(lower):
    points = [drawn(lower, seed) for seed in range(5)]
    assert box(lower, points[0]).upper.tolist() == flat(points[0])
    problem, table = box(lower), list(map(flat, points))
    for initial in (points, jax.tree.map(lambda *a: np.stack(a), *points), table):
        assert problem.variables.start(initial, N).tolist() == table
    assert problem.variables.start(points[0], N).tolist() == table[:1]
    assert flat(problem.unflatten(np.array(table[0]))) == table[0]


Z = np.zeros
TREES = {
    "layers": [(Z((2, 3)), Z(3)), (Z((3, 1)), Z(1))],
    "equal layers": [(Z((2, 2)), Z(2))] * 2,
    "tuple": (Z(3), 0.0),
    "equal arrays": (Z(3), Z(3)),
    "dataclass": Net(Z(3), Z((2, 2))),
    "named tuple": Pair(Z(3), 0.0),
    "nested": {"b": {"y": Z(2), "x": 0.0}, "a": [Net(Z(1), None), Z(2)], "c": None},
    "ordered": OrderedDict(z=0.0, a=Z(2)),
    "matrix": Z((2, 3)),
    "with an empty array": {"a": Z(0), "b": Z(2)},
}


@pytest.mark.parametrize("name", TREES)
def test_bounds_and_points_in_common_structures(name):
    assert_read_like_jax(TREES[name])


def branches(inner):
    pairs = st.tuples(inner, inner | st.none())
    makers = [Net, Pair, lambda *a: a, lambda *a: list(a), lambda a, b: {"z": a, "y": b}]
    return st.builds(lambda make, pair: make(*pair), st.sampled_from(makers), pairs)


@given(st.recursive(st.sampled_from([(2,), (3,), (2, 3), (1, 4)]).map(Z), branches, max_leaves=5))
def test_bounds_and_points_in_any_structure(lower):
    assert_read_like_jax(lower)


def test_the_function_gets_the_structure_of_the_bounds():
    lower = TREES["layers"]
    problem = ar.Problem(lambda p: (p[0][0].sum(), p[1][1].sum()), lower, [2, (3, 4)])
    assert problem.evaluate(problem.upper).tolist() == [12, 4]
    assert box(lower, integer=[False, True]).integer == (False,) * 9 + (True,) * 4


def test_nested_lists_of_one_shape_stay_one_array():
    for lower in ([[0, 0], [0, 0]], (Z(2), Z(2))):
        assert box(lower).unflatten(Z(4)).shape == (2, 2)


@pytest.mark.parametrize("keeps_functions", [True, False])
def test_an_equinox_module(keeps_functions):
    net, x = eqx.nn.MLP(2, 2, 3, 1, key=jax.random.key(0)), np.ones(2, np.float32)
    weights, rest = eqx.partition(net, eqx.is_array)
    lower = jax.tree.map(lambda a: np.full(a.shape, -9.0), weights)
    if keeps_functions:
        problem = ar.Problem(lambda model: model(x), eqx.combine(lower, rest), 9)
    else:
        problem = ar.Problem(lambda model: eqx.combine(model, rest)(x), lower, 9)
    points = problem.variables.start([net, net], N)
    assert points.tolist() == [flat(weights)] * 2
    assert problem.variable_names[-1] == "layers.1.bias[1]"
    np.testing.assert_allclose(problem.evaluate(points[0]), net(x), rtol=1e-5)


def test_functions_among_the_bounds_can_be_sent_to_a_process():
    problem = pickle.loads(pickle.dumps(box({"act": abs, "w": Z(2)})))
    assert problem.unflatten(Z(2))["act"] is abs


def test_traced_starting_points():
    def first(initial):
        return QUICK.init(jax.random.key(0), box(TREES["dataclass"]), initial=initial).asked[0]

    point = drawn(TREES["dataclass"], 0)
    assert jax.jit(first)(point).tolist() == flat(point)
    assert jax.jit(first)(np.array(flat(point))).tolist() == flat(point)


@pytest.mark.parametrize(
    ("lower", "initial", "words"),
    [
        (Net(Z(3), Z(2)), Net(Z((2, 3)), Z((4, 2))), "hold 2 and 4 points"),
        (Net(Z(3), Z(2)), Net(Z((3, 2)), Z((2, 2))), r"shape \(3, 2\) for w\[0\]"),
        ({"w": Z((2, 3))}, {"w": Z((3, 2))}, r"bounds have \(2, 3\)"),
        (Net(Z(3), Z(2)), Net(Z(3), None), "b.0.|nan"),
        ({"net": Net(Z(3), Z(2))}, {"net": (Z(3), Z(2))}, "same structure"),
        ((Z(3), Z(3)), (Z((2, 3)), Z((2, 3))), "may list points or the parts"),
        (Z(2), [[0, 0], [0]], "must have 2 values"),
        (Z(2), "start.csv", "must hold numbers"),
    ],
)
def test_points_of_another_structure_are_refused(lower, initial, words):
    with pytest.raises(ar.InputError, match=words):
        box(lower).variables.start(initial, N)


@pytest.mark.parametrize("bounds", [([0, 0], [1, None]), ({"a": 0}, {"b": 1}), ({"a": 0}, [1])])
def test_bounds_of_two_structures_are_refused(bounds):
    with pytest.raises(ar.InputError, match="same structure"):
        box(*bounds)
