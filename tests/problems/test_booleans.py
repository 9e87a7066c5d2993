"""A comparison is no constraint value: True would count as violated."""

import pickle

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from pymoo.core.problem import Problem as PymooProblem

import argrde_jax as ar
from argrde_jax.host.values import refuse_booleans

X = np.array([[0.25, 0.5], [0.75, 0.5], [0.5, 0.0]])
FORMS = {
    "one": lambda x: x[..., 0] <= 0.3,
    "array": lambda x: x <= 0.3,
    "mixed": lambda x: (x[..., 1] - 1, x[..., 0] <= 0.3),
    "jax": lambda x: [x[..., 1], jnp.asarray(x)[..., 0] <= 0.3],
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("host", [False, True])
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_comparison_is_refused_with_the_cure(form, host, vectorized):
    for role, cure in (("constraints", "a - b for a <= b"), ("equalities", "a - b for a == b")):
        options = {role: FORMS[form], "host": host, "vectorized": vectorized}
        with pytest.raises(ar.InputError, match=f"booleans.*{cure}"):
            ar.Problem(lambda x: x, [0, 0], 1, **options).values(X)


@pytest.mark.parametrize(
    "value",
    [
        False,
        [[0.5, True], [0.5, False]],
        np.array([0.5, np.True_], object),
        pd.Series({"a": 0.5, "b": True}),
        pd.Series([True], dtype="boolean"),
        pd.DataFrame({"a": [0.5], "b": [True]}),
    ],
)
def test_a_boolean_is_found_wherever_it_is(value):
    with pytest.raises(ar.InputError, match="booleans"):
        refuse_booleans("constraint", value)


def test_numbers_and_boolean_objectives_pass():
    for value in (None, 1, [0, 1.0], np.zeros((3, 0), bool), jnp.ones(2), pd.DataFrame(X)):
        refuse_booleans("constraint", value)
    for host in (False, True):
        problem = ar.Problem(FORMS["mixed"], [0, 0], 1, constraints=lambda x: 1, host=host)
        f, g = problem.values(X)
        assert f[:, 1].tolist() == [1, 0, 0] and g.tolist() == [[1]] * 3


class Theirs(PymooProblem):
    def __init__(self, key, compares, elementwise):
        count = {"n_ieq_constr" if key == "G" else "n_eq_constr": 2}
        super().__init__(n_var=2, n_obj=2, xl=0, xu=1, elementwise=elementwise, **count)
        self.key, self.compares, self.calls = key, compares, 0
        self.elementwise_runner = self.through_pickle if compares else self.elementwise_runner

    @staticmethod
    def through_pickle(fn, points):
        return list(map(pickle.loads(pickle.dumps(fn)), points))

    def _evaluate(self, x, out, *args, **kwargs):
        self.calls += 1
        out["F"] = x
        out[self.key] = [x[..., 1], x[..., 0] <= 0.3 if self.compares else x[..., 0]]


@pytest.mark.parametrize("key", "GH")
@pytest.mark.parametrize("elementwise", [False, True])
def test_pymoo_does_not_hide_them(key, elementwise):
    with pytest.raises(ar.InputError, match="booleans"):
        ar.from_pymoo(Theirs(key, True, elementwise)).values(X)
    theirs = Theirs(key, False, elementwise)
    assert ar.from_pymoo(theirs, tolerance=0).values(X)[1].tolist() == X[:, ::-1].tolist()
    assert type(theirs) is Theirs and theirs.calls == (3 if elementwise else 1)
