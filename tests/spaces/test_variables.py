"""`Variables`: each way from a point to a table is undone by a way back."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import argrde_jax as ar
from argrde_jax.variables.variables import Variables

KINDS = [
    ar.Real(-1, 2, shape=(2, 2)),
    ar.Real(1e-4, 10, log=True),
    ar.Integer(-3, [4, 9]),
    ar.Choice(["relu", None, "Relu"], shape=2),
    ar.Choice([4, 0, 1]),
    ar.Choice({"thin": 1.5, "thick": 4.0}),
    ar.Binary(3),
    ar.Permutation(4),
    ar.Simplex(3),
]
declarations = st.dictionaries(st.sampled_from("zyxw"), st.sampled_from(KINDS), min_size=1)


@given(declarations, st.booleans())
def test_points_come_back_from_a_function_a_frame_and_text(declared, python_types):
    variables = Variables.of(variables=declared, python_types=python_types)
    x = variables.sample(5)
    frame = Variables.frame(variables.description(), variables.names, x)
    forms = (
        x,
        variables.natural(x),
        [variables.natural(row) for row in x],
        frame.iloc[:, ::-1],
        frame.to_dict("records"),
        frame.map(str),
    )
    for points in forms:
        np.testing.assert_allclose(variables.table(points), x, rtol=1e-14)


@given(st.lists(st.tuples(st.integers(-9, 0), st.integers(0, 9), st.booleans()), min_size=1))
def test_bounds_give_the_space_of_the_same_declarations(columns):
    declared = [(ar.Integer if whole else ar.Real)(low, high) for low, high, whole in columns]
    one, other = Variables.of(*zip(*columns, strict=True)), Variables.of(variables=declared)
    assert one.space().kinds == other.space().kinds
    np.testing.assert_equal(jax.tree.leaves(one.space()), jax.tree.leaves(other.space()))
    np.testing.assert_array_equal(one.sample(3), other.sample(3))


def test_options_that_a_dict_would_merge_survive_pickling():
    variables = Variables.of(variables=ar.Choice([1, True, {2}]), python_types=True)
    copy = pickle.loads(pickle.dumps(variables))
    options = [copy.natural(np.array([place])) for place in range(3)]
    assert repr(options) == "[1, True, {2}]"
    assert copy.table([[option] for option in options]).tolist() == [[0], [1], [2]]


TUNED = {
    "depth": ar.Integer(1, 9),
    "loss": ar.Choice(["l1", "l2", "huber"]),
    "model": ar.Choice(["linear", "trees"]),
    "rate": ar.Real(0, 2),
}


@pytest.mark.parametrize("empty", [np.nan, None, pd.NA, ""])
def test_a_variable_that_a_starting_point_leaves_empty_gets_the_middle_of_its_range(empty):
    variables = ar.Problem(None, variables=TUNED, n_obj=2).variables
    rows = [[3, "l1", "trees", 0.5], [empty, empty, "linear", empty]]
    frame = pd.DataFrame(rows, columns=list(TUNED))
    dicts = frame.to_dict("records"), frame.to_dict("list")
    for points in (rows, frame, *dicts, variables.table(frame)):
        assert variables.start(points, 2).tolist() == [[3, 0, 1, 0.5], [5, 1, 0, 1]]


def test_an_empty_cell_is_refused_where_nothing_could_have_switched_it_off():
    problem = ar.Problem(lambda x: (0, 0), variables=TUNED, host=True)
    with pytest.raises(ar.InputError, match="starting point 1 has depth = nan"):
        problem.variables.start(dict.fromkeys(TUNED) | {"rate": 1}, 2)
    with pytest.raises(ar.InputError, match=r"loss.*none of its options"):
        problem.evaluate({"depth": 1, "loss": None, "model": "trees", "rate": 1})


@pytest.mark.parametrize(
    "arguments",
    [
        {"variables": {"width": ar.Integer(1, 900), "height": ar.Integer(1, 900)}},
        {"lower": {"width": 1, "height": 1}, "upper": 900},
    ],
)
def test_a_list_is_not_taken_for_a_dict_that_gets_sorted(arguments):
    beam = ar.Problem(lambda x: (x["width"], x["height"]), host=True, **arguments)
    for row in ([300, 600], (300, 600), [[300, 600]]):
        with pytest.raises(ar.InputError, match="would stand for height, width; give a dict"):
            beam.evaluate(row)
    assert beam.evaluate({"width": 300, "height": 600}).tolist() == [300, 600]
    assert beam.evaluate([np.array([600, 300])]).tolist() == [[300, 600]]


def test_a_point_in_the_structure_of_the_bounds_is_evaluated():
    problem = ar.Problem(lambda x: (x["a"], x["b"][1]), {"a": 0, "b": [0, 0]}, 9, host=True)
    assert problem.evaluate({"b": [1, 2], "a": 3}).tolist() == [3, 2]
    assert problem.evaluate([3, 1, 2]).tolist() == [3, 2]
