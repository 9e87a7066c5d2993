"""pymoo's mixed, integer and binary problems."""

import pickle

import numpy as np
import pytest
from cases import QUICK, N
from pymoo.constraints.as_obj import ConstraintsAsObjective
from pymoo.core.mixed import MixedVariableSampling
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.problems import get_problem
from pymoo.problems.single.traveling_salesman import TravelingSalesman

import argrde_jax as ar

KINDS = {
    "speed": Real(bounds=(0, 1)),
    "stages": Integer(bounds=(1, 5)),
    "spare": Binary(),
    "metal": Choice(options=["steel", "tin"]),
    "gap": Choice(options=[1, 2.5, 0]),
}


class Pump(ElementwiseProblem):
    def _evaluate(self, x, out, *args, **kwargs):
        assert type(x) is dict and list(x) == list(KINDS)
        assert [type(x[name]) for name in ("speed", "stages", "spare")] == [float, int, bool]
        assert repr(x["gap"]) in ("1", "2.5", "0")
        out["F"] = [x["speed"] + x["spare"] + len(x["metal"]), x["stages"] - x["speed"] + x["gap"]]
        out["G"] = [2 - x["stages"]]


class Seeing(Problem):
    def _evaluate(self, x, out, *args, **kwargs):
        self.seen = x
        out["F"] = np.c_[x.sum(1), np.array([3.0, 5, 7, 9])[x[:, 0].astype(int)]]


def test_mixed_variables_arrive_as_pymoo_gives_them():
    problem = pickle.loads(pickle.dumps(ar.from_pymoo(Pump(vars=KINDS, n_obj=2, n_ieq_constr=1))))
    points = list(
        MixedVariableSampling()(Pump(vars=KINDS), 9, random_state=np.random.default_rng(0)).get("X")
    )
    wanted = [
        [p["speed"] + p["spare"] + len(p["metal"]), p["stages"] - p["speed"] + p["gap"]]
        for p in points
    ]
    frame = ar.minimize(problem, QUICK, N, initial=points).to_frame(False)
    assert all(abs(frame[["f1", "f2"]] - f).max(axis=1).min() < 1e-5 for f in wanted)
    best = ar.minimize(problem, QUICK, 40 * N).to_frame()
    assert list(best)[1:6] == list(KINDS)
    assert best.iloc[:, 2:6].mode().to_numpy().tolist() == [[2, False, "tin", 0]]


@pytest.mark.parametrize(
    "vtype", [int, np.int64, np.int32, np.uint8, bool, np.bool_, np.dtype("i2")]
)
def test_whole_types_get_arrays_to_index_with(vtype):
    theirs = Seeing(n_var=3, n_obj=2, xl=0, xu=1, vtype=vtype)
    problem = ar.from_pymoo(theirs)
    assert all(problem.integer) and problem.evaluate([[1, 0, 1]]).tolist() == [[2, 5]]
    assert theirs.seen.dtype == (bool if np.dtype(vtype).kind == "b" else int)


def test_other_problems_still_get_floats():
    for vtype, options in ((None, {}), (float, {}), (int, {"integer": False})):
        theirs = Seeing(n_var=3, n_obj=2, xl=0, xu=3, vtype=vtype)
        ar.from_pymoo(theirs, **options).evaluate([[1, 0, 1]])
        assert theirs.seen.dtype == float

    class Negating(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = -x

    assert ar.from_pymoo(Negating(2, 2, vtype=bool)).evaluate([1, 0]).tolist() == [-1, 0]


def test_a_tour_is_declared_a_permutation():
    angles = np.random.default_rng(0).permutation(8) * np.pi / 4
    theirs = TravelingSalesman(np.c_[np.cos(angles), np.sin(angles)])
    result = ar.minimize(ar.from_pymoo(theirs, variables=ar.Permutation(8)), QUICK, 60 * N)
    assert result.f.min() == pytest.approx(16 * np.sin(np.pi / 8))


def test_a_wrapper_that_reads_every_output_is_served():
    theirs = ConstraintsAsObjective(get_problem("bnh"))
    x = np.array([[0.1, 2.9]])
    f, g = get_problem("bnh").evaluate(x)
    np.testing.assert_allclose(ar.from_pymoo(theirs).evaluate(x)[:, 1:], f)
    assert g.max() > 0 and ar.from_pymoo(theirs).evaluate(x)[0, 0] > 0


@pytest.mark.parametrize(
    ("variable", "words"), [(Real(), "both bounds"), (Choice(options=[]), "no options")]
)
def test_a_faulty_variable_is_named(variable, words):
    with pytest.raises(ar.InputError, match=f"variable knob: .*{words}"):
        ar.from_pymoo(Pump(vars={"knob": variable}, n_obj=2))
