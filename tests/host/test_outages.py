"""A simulator that is down for a while, and one whose noise was not declared."""

import numpy as np
import pytest
import simulators
from cases import QUICK, N
from simulators import valley

import argrde_jax as ar

pytestmark = [
    pytest.mark.xdist_group("own"),
    pytest.mark.filterwarnings("ignore:.*failed and were skipped", "ignore:a budget of"),
]


def without_licence(x):
    raise ConnectionError("no licence")


class Licensed:
    """Fails in its own way for a stretch of its points."""

    def __init__(self, failing=None, down=()):
        self.failing, self.down, self.points = failing, down, 0

    def __call__(self, x):
        self.points += len(np.atleast_2d(x))
        if self.points in self.down:
            return self.failing(x)
        return np.apply_along_axis(valley, -1, x)


@pytest.mark.parametrize(
    ("failing", "options"),
    [
        (without_licence, {"on_error": "skip"}),
        (without_licence, {"on_error": "skip", "vectorized": True}),
        (lambda x: None, {}),
        (lambda x: x[..., :2] * np.nan, {}),
        (lambda x: x[..., :2] * np.nan, {"vectorized": True}),
    ],
)
def test_an_outage_stops_the_run_and_its_points_are_tried_again(failing, options, tmp_path):
    def run(fn, **more):
        return ar.minimize(simulators.problem(fn, **options), QUICK, 8 * N, keep="all", **more)

    fn = Licensed(failing, range(3 * N - 5, 10**4))
    with pytest.raises(RuntimeError, match=r"outage.*repeat the call") as caught:
        run(fn, checkpoint=tmp_path / "c")
    assert fn.points < 6 * N and caught.value.result.evaluations >= 2 * N
    with pytest.raises((RuntimeError, ConnectionError)):  # it is still down
        run(fn, checkpoint=tmp_path / "c")
    fn.points = 10**4
    simulators.assert_same(run(fn, checkpoint=tmp_path / "c"), run(Licensed()))
    assert fn.points - 10**4 < 7 * N


def test_points_that_fail_by_themselves_are_no_outage():
    def fn(x):
        return None if x[1] > 0.9 else valley(x)

    start = np.random.default_rng(0).random((200, 4)) * 0.09
    start[150:, 1] += 0.91
    result = ar.minimize(simulators.problem(fn), QUICK.replace(pop_size=200), 200, initial=start)
    assert len(result.failures) == 50


@pytest.mark.parametrize("vectorized", [False, True])
def test_noise_that_was_not_declared_is_drawn_anew(vectorized):
    rng = np.random.default_rng(0)
    problem = ar.Problem(
        lambda x: x[..., :2] + rng.normal(0, 0.1, x[..., :2].shape), [0] * 4, 1, integer=True,
        host=True, vectorized=vectorized,
    )  # fmt: skip
    f = ar.minimize(problem, QUICK, 5 * N, keep="all").evaluated()[1]
    assert len(np.unique(f, axis=0)) == 5 * N


@pytest.mark.parametrize("shape", [(), (1000,)])
def test_numpys_noise_in_a_jax_function_is_refused(shape):
    rng = np.random.default_rng(0)
    with pytest.raises(ar.InputError, match=r"other numbers each time.*noisy=True"):
        ar.Problem(lambda x: (x[0], (x[1] + rng.normal(size=shape)).sum()), [0, 0], 1)
