import copy
import pickle

import cases
import jax
import numpy as np
import pytest
from cases import QUICK, N

import argrde_jax as ar

pytestmark = pytest.mark.xdist_group("own")


@pytest.mark.parametrize("name", ["lower", "args", "name", "evaluations", "model", "anything"])
def test_a_problem_cannot_be_changed(name):
    problem = cases.problem()
    with pytest.raises(AttributeError, match=f"immutable; to change {name}"):
        setattr(problem, name, None)
    with pytest.raises(AttributeError, match="immutable"):
        delattr(problem, name)


def test_its_bounds_are_its_own_and_read_only():
    upper = np.ones(4)
    problem = cases.problem(upper=upper)
    upper[0] = 5
    for each in (problem, copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        with pytest.raises(ValueError, match="read-only"):
            each.upper[0] = 2
        assert each.upper.tolist() == [1] * 4


def test_a_subclass_may_keep_attributes_of_its_own():
    class Mine(ar.Problem):
        def __init__(self):
            self.shift = 1.0
            super().__init__(self.objectives, [0], 1)
            self.shift = 2.0

        def objectives(self, x):
            return x[0], self.shift - x[0]

    assert Mine().evaluate([0.5]).tolist() == [0.5, 1.5]


def test_a_run_leaves_a_problem_the_same_pytree_and_reading_it_calls_nothing(tmp_path):
    calls = []
    problem = ar.Problem(lambda x: calls.append(x) or (x[0], -x[0]), [0] * 4, 1, host=True)
    leaves, structure = jax.tree.flatten(problem)
    with pytest.raises(ar.InputError, match="give Problem n_obj="):
        problem.n_obj  # noqa: B018
    assert "n_obj=None" in repr(problem) and not calls
    for _ in range(2):
        ar.minimize(problem, QUICK, N, checkpoint=tmp_path / "c")
    assert len(calls) == N + 2 and problem.n_obj == 2  # two replay the checkpoint
    assert jax.tree.structure(problem) == structure
    assert list(map(id, jax.tree.leaves(problem))) == list(map(id, leaves))


def test_problems_that_were_built_alike_can_be_stacked():
    for build in (lambda: cases.build(0, [1] * 4), lambda: ar.get_problem("zdt1")):
        stack = jax.tree.map(lambda *a: np.stack(a), build(), build())
        assert stack.lower.shape == (2, stack.n_var)
        with pytest.raises(ar.InputError, match="map solve over it"):
            ar.minimize(stack, QUICK)


def test_a_host_function_may_reuse_the_array_that_it_returns():
    out = np.zeros(2)

    def fn(x):
        out[:] = x[0], 1 - x[0]
        return out

    x = np.random.default_rng(0).random((5, 4))
    np.testing.assert_array_equal(ar.Problem(fn, [0] * 4, 1, host=True).evaluate(x)[:, 0], x[:, 0])


def test_the_box_in_float32_does_not_grow_and_whole_numbers_get_equal_shares():
    problem = ar.Problem(None, [0.7, 0.5], [1.1, 3.2], integer=[False, True], n_obj=2)
    lower, upper = (a.astype(float) for a in problem.space[:2])
    assert 0.7 <= lower[0] < 0.7 + 1e-7 and 1.1 - 2e-7 < upper[0] <= 1.1
    assert (lower[1], upper[1]) == (0.5, 3.5)


def test_each_point_of_a_noisy_host_function_gets_its_own_noise():
    problem = ar.Problem(lambda x, rng: rng.random(2), [0], 1, host=True, noisy=True)
    assert len(np.unique(problem.evaluate(np.zeros((5, 1))))) == 10
