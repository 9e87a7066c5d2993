"""Labelled values reach the variable or objective of their name, or are refused."""

from collections import namedtuple

import cases
import jax
import numpy as np
import pandas as pd
import pytest
from cases import QUICK, N
from hypothesis import given
from hypothesis import strategies as st

import argrde_jax as ar

NAMES = ["width", "height", "angle"]
POINT = {"angle": 0.75, "width": 0.25, "height": 0.5}
FRAME = pd.DataFrame([POINT])


def box(lower=(0, 0, 0), upper=1, **options):
    return ar.Problem(None, lower, upper, n_obj=2, **options)


def start(problem, initial):
    return problem.variables.start(initial, N).tolist()


FORMS = {
    "frame": FRAME,
    "other columns": FRAME.assign(seed=3, note="good", when=pd.Timestamp(2024, 5, 1)),
    "other spelling": FRAME.set_axis(["Angle (rad)", " WIDTH", "height"], axis=1),
    "nullable": FRAME.astype("Float64"),
    "transposed": FRAME.T,
    "series": pd.Series(POINT),
    "series in a list": [pd.Series(POINT)],
    "dict": POINT,
    "dict of columns": FRAME.to_dict("list"),
    "dict of series": dict(FRAME),
    "dicts": FRAME.assign(seed=3).to_dict("records"),
    "records": FRAME.to_records(),
    "record": FRAME.to_records(index=False)[0],
    "named tuple": namedtuple("Point", POINT)(**POINT),
    "named tuples": list(FRAME.itertuples()),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_starting_point_is_matched_by_name(form):
    assert start(box(variable_names=NAMES), FORMS[form]) == [[0.25, 0.5, 0.75]]
    assert start(box(pd.Series(0, NAMES)), FORMS[form]) == [[0.25, 0.5, 0.75]]
    assert start(box(dict.fromkeys(NAMES, 0)), FORMS[form]) == [[0.75, 0.5, 0.25]]


@given(*[st.permutations(NAMES)] * 4)
def test_no_order_of_labels_changes_a_problem(a, b, c, d):
    table = pd.DataFrame(
        {"low": [1, 2, 3], "high": [4, 5, 6], "whole": [True, False, False]}, NAMES
    )
    given = table.low[a], table.high[b]
    for problem in (
        box(*given, integer=table.whole[c], variable_names=d),
        box(*given, integer=table.whole[c].to_dict(), variable_names=d),
        box(given[0].to_dict(), given[1], integer=table.whole[c]),
    ):
        expected = table.loc[list(problem.variable_names)]
        assert problem.lower.tolist() == expected.low.tolist()
        assert problem.upper.tolist() == expected.high.tolist()
        assert list(problem.integer) == expected.whole.tolist()
        points = [table.low[c], table.high[d]]
        assert start(problem, points) == expected[["low", "high"]].T.to_numpy().tolist()


def test_the_first_labelled_bound_sets_the_order():
    low, high = pd.Series({"b": 0, "a": 1}), pd.Series({"a": 2, "b": 30})
    assert box(low, high).upper.tolist() == [30, 2]
    assert box(low, high).variable_names == ("x1", "x2")
    assert box({"w": low, "z": 0}, {"w": high, "z": 5}).upper.tolist() == [30, 2, 5]
    assert box([low, low], [high, high[::-1]]).upper.tolist() == [30, 2, 30, 2]
    assert box(low, pd.DataFrame([high]).to_records(index=False)[0]).upper.tolist() == [30, 2]
    assert start(box({"w": low}, {"w": high}), {"w": pd.DataFrame([high])}) == [[30, 2]]
    grid = pd.DataFrame([[1, 2], [3, 4]], ["p", "q"], ["a", "b"])
    assert box(0 * grid, grid.iloc[::-1, ::-1]).upper.tolist() == [1, 2, 3, 4]


def test_default_labels_are_no_labels():
    points = np.array([[0.25, 0.5, 0.75]])
    for problem in (box(), box(variable_names=NAMES), box(pd.Series([0, 0, 0]))):
        assert start(problem, pd.DataFrame(points)) == points.tolist()
        assert start(problem, pd.Series(points[0])) == points.tolist()


@pytest.mark.xdist_group("nsga2")
def test_a_results_frame_starts_another_run():
    result = ar.minimize(cases.problem(), QUICK, 5 * N)
    frame = result.to_frame(front_only=False).iloc[:, ::-1]
    assert start(cases.problem(), frame) == result.x[0].tolist()


def test_points_to_evaluate_are_matched_too():
    named = ar.Problem(lambda x: x, [0] * 3, 1, host=True, variable_names=NAMES)
    assert named.evaluate(FRAME).tolist() == [[0.25, 0.5, 0.75]]
    assert named.evaluate(pd.Series(POINT)).tolist() == [0.25, 0.5, 0.75]
    plain = ar.Problem(lambda x: x, [0] * 3, 1, host=True)
    assert plain.evaluate(FRAME).tolist() == FRAME.to_numpy().tolist()


def test_directions_and_the_reference_front_follow_the_objectives_names():
    front = pd.DataFrame({"gain": [1, 2], "seed": 0, "cost": [3, 4]})
    for flags in ({"gain": True, "cost": False}, pd.Series({"gain": True, "cost": False})):
        assert box(maximize=flags, objective_names=["cost", "gain"]).maximize == (False, True)
    for points in (front, lambda: front, front.to_records(), front.to_dict("list")):
        problem = box(reference_front=points, objective_names=["cost", "gain"])
        assert problem.reference_front().tolist() == [[3, 1], [4, 2]]
    numbered = front.rename(columns={"gain": "f2", "cost": "f1"})
    assert box(reference_front=numbered).reference_front().tolist() == [[3, 1], [4, 2]]
    unnamed = box(reference_front=front[["gain", "cost"]])
    assert unnamed.reference_front().tolist() == [[1, 3], [2, 4]]


@pytest.mark.parametrize("kind", [pd.Index, pd.Series, np.array, iter, dict.fromkeys])
def test_names_come_from_any_ordered_collection(kind):
    problem = box(variable_names=kind(NAMES), objective_names=kind(["cost", "gain"]))
    names = problem.variable_names + problem.objective_names
    assert names == (*NAMES, "cost", "gain") and set(map(type, names)) == {str}


def test_new_names_for_keys_that_get_sorted_are_refused():
    with pytest.raises(ar.InputError, match="W, H, A would stand for angle, height, width"):
        box(dict.fromkeys(NAMES, 0), variable_names=["W", "H", "A"])


def test_labels_survive_a_trip_through_jax():
    problem = jax.tree.map(lambda bound: bound, box(pd.Series(0, NAMES)))
    assert start(problem, FRAME) == [[0.25, 0.5, 0.75]]


NAMED = {"variable_names": NAMES}
MISTAKES = {
    "but not 'x1'.*plain array": lambda: start(box(), FRAME),
    r"not 'width' \(is it 'width_m'": lambda: start(box(**NAMED), FRAME.add_suffix("_m")),
    "not 'angle'": lambda: start(box(dict.fromkeys(NAMES, 0)), {"width": 0, "height": 0}),
    "labels 2, 1, 0": lambda: start(box(), pd.DataFrame(np.zeros((1, 3))).iloc[:, ::-1]),
    "'x0' besides": lambda: start(box(), pd.Series(0, ["x0", "x1", "x2", "x3"])),
    "'width' 2 times": lambda: start(box(**NAMED), FRAME[[*NAMES, "width"]]),
    "must hold numbers": lambda: start(box(**NAMED), FRAME.assign(width="wide")),
    "width = nan": lambda: start(box(**NAMED), FRAME.assign(width=np.nan)),
    "different indexes": lambda: start(
        box({"a": 0, "b": 0}), {"a": pd.Series([0, 1]), "b": pd.Series([0, 1])[::-1]}
    ),
    "upper has the labels a, c": lambda: box(pd.Series(0, ["a", "b"]), pd.Series(1, ["a", "c"])),
    "lower has the labels a, b, c": lambda: box(pd.Series(0, list("abc")), **NAMED),
    "upper has the labels 1, 0": lambda: box(pd.Series([0, 0]), pd.Series([1, 2])[::-1]),
    "integer has the labels angle": lambda: box(integer=pd.Series(POINT) > 0.5),
    "'depth' besides": lambda: box(integer=dict.fromkeys([*NAMES, "depth"], True), **NAMED),
    "order angle, height, width": lambda: box(dict.fromkeys(NAMES, 0), **NAMED),
    "in their order": lambda: box(variable_names=set(NAMES)),
    "3 different names": lambda: box(variable_names=[1, "1", 2]),
    "maximize has the labels a, b": lambda: box(maximize={"a": True, "b": False}),
    "not 'min'": lambda: box(maximize="min"),
    "reference_front has": lambda: box(reference_front=FRAME, objective_names=["a", "b"]),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_labels_that_do_not_fit_are_refused(words):
    with pytest.raises(ar.InputError, match=words):
        MISTAKES[words]()
