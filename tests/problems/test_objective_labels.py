"""Objectives that come with labels are matched by them."""

import collections

import jax
import numpy as np
import pandas as pd
import pytest
from cases import QUICK, N

import argrde_jax as ar

pytestmark = [pytest.mark.xdist_group("own"), pytest.mark.filterwarnings("ignore:a budget of")]

Values = collections.namedtuple("Values", "mass cost")
NAMES = ["cost", "mass"]
KINDS = {
    "dict": (dict, {}),
    "named tuple": (Values, {}),
    "host dict": (dict, {"host": True}),
    "host named tuple": (Values, {"host": True}),
    "series": (lambda **named: pd.Series(named), {"host": True}),
    "frame": (lambda **named: pd.DataFrame(named), {"host": True, "vectorized": True}),
}


def build(name, **more):
    kind, options = KINDS[name]
    return ar.Problem(lambda x: kind(mass=x[..., 1], cost=x[..., 0]), [0] * 4, 1, **options | more)


@pytest.mark.parametrize("kind", KINDS)
def test_they_go_to_their_names(kind):
    assert build(kind, objective_names=NAMES).evaluate([0.25, 0.5, 0, 0]).tolist() == [0.25, 0.5]


@pytest.mark.parametrize("kind", ["dict", "series", "frame"])
def test_other_labels_are_refused(kind):
    with pytest.raises(ar.InputError, match="weight"):
        build(kind, objective_names=["cost", "weight"]).evaluate([0] * 4)


@pytest.mark.parametrize("kind", ["host dict", "series", "frame"])
def test_without_names_they_name_the_columns(kind):
    frame = ar.minimize(build(kind), QUICK, 2 * N).to_frame(False)
    np.testing.assert_array_equal(frame[NAMES], frame[["x1", "x2"]])


def test_labels_that_change_places_are_not_mixed_up():
    def fn(x):
        return {"cost": x[0], "mass": x[1]} if x[2] > 0.5 else {"mass": x[1], "cost": x[0]}

    result = ar.minimize(ar.Problem(fn, [0] * 4, 1, host=True, objective_names=NAMES), QUICK, N)
    np.testing.assert_array_equal(result.f, result.x[..., :2])
    with pytest.raises(ar.InputError, match="objective_names"):
        ar.minimize(ar.Problem(fn, [0] * 4, 1, host=True), QUICK, N)


def test_tell_matches_a_frame():
    problem = ar.Problem(None, [0] * 4, 1, n_obj=2, objective_names=NAMES)
    x, state = QUICK.ask(QUICK.init(jax.random.key(0), problem))
    told = QUICK.result(QUICK.tell(state, pd.DataFrame({"mass": x[:, 1], "cost": x[:, 0]})))
    np.testing.assert_array_equal(told.f, told.x[:, :2])
