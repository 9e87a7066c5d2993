"""`Evaluation`, and skipping the objectives of infeasible points."""

import json

import cases
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import simulators
from cases import QUICK, N
from hypothesis import given
from hypothesis import strategies as st
from simulators import valley

import argrde_jax as ar
from argrde_jax.cli import main
from argrde_jax.host import records
from argrde_jax.host.faults import Fault
from argrde_jax.host.values import Parts

pytestmark = pytest.mark.xdist_group("own")

X = np.random.default_rng(0).random((5, 4)).astype(np.float32)


def f_of(x):
    return x[..., 0], 1 - x[..., 0] + ((x[..., 1:] - 0.3) ** 2).sum(-1)


def g_of(x):
    return x[..., 0] - 0.7, 0.1 - x[..., 1]


def h_of(x):
    return x[..., 2] - x[..., 3]


def in_one_call(x):
    extra = {"sum": x.sum(-1), "tail": x[..., 2:], "is_left": x[..., 0] < 0.5}
    return ar.Evaluation(f_of(x), g_of(x), h_of(x), extra)


def assert_extra_fits(extra, x):
    assert list(extra) == ["is_left", "sum", "tail[0]", "tail[1]"]
    np.testing.assert_allclose(extra["sum"], x.sum(-1), rtol=1e-6)
    np.testing.assert_array_equal(extra["tail[1]"], x[..., 3])
    np.testing.assert_array_equal(extra["is_left"], x[..., 0] < 0.5)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("host", [False, True])
def test_one_call_does_the_work_of_three_functions(host, vectorized):
    options = {"host": host, "vectorized": vectorized, "tolerance": 0.2}
    one = ar.Problem(in_one_call, [0] * 4, 1, **options)
    three = ar.Problem(f_of, [0] * 4, 1, constraints=g_of, equalities=h_of, **options)
    np.testing.assert_array_equal(cases.values(one, X), cases.values(three, X))
    result = ar.minimize(one, QUICK, 8 * N, 2)
    cases.assert_same(result, ar.minimize(three, QUICK, 8 * N, 2))
    assert_extra_fits(result.extra, result.x)


@pytest.mark.slow
def test_the_default_sees_both_sides_of_an_equality_that_a_call_brings():
    algorithm = ar.ArRGDEMOPlus(pop_size=N)
    one = simulators.problem(in_one_call, tolerance=0.01)
    three = simulators.problem(f_of, constraints=g_of, equalities=h_of, tolerance=0.01)
    cases.assert_same(ar.minimize(one, algorithm, 8 * N), ar.minimize(three, algorithm, 8 * N))


@pytest.mark.parametrize("host", [False, True])
def test_a_separate_function_adds_its_constraints_in_front(host):
    problem = ar.Problem(in_one_call, [0] * 4, 1, constraints=lambda x: x[3], host=host)
    wanted = np.column_stack([X[:, 3], *g_of(X), abs(h_of(X)) - 1e-4])
    np.testing.assert_allclose(problem.constraint_values(X), wanted, atol=1e-6)


@pytest.mark.parametrize("host", [False, True])
def test_the_extra_values_of_a_noisy_function_are_those_of_the_call_that_counted(host, tmp_path):
    def fn(x, key):
        noise = key.normal() if host else jax.random.normal(key)
        return ar.Evaluation((x[0] + noise, -x[0]), extra={"noise": noise})

    problem = ar.Problem(fn, [0] * 4, [1, 0, 0, 0], noisy=True, host=host)
    ar.minimize(problem, QUICK, 3 * N, 2, checkpoint=tmp_path / "c")
    result = ar.minimize(problem, QUICK, 5 * N, 2, checkpoint=tmp_path / "c")
    np.testing.assert_allclose(
        result.extra["noise"], result.f[..., 0] - result.x[..., 0], atol=1e-6
    )
    assert not result.kept


def test_a_family_and_its_polished_points_have_their_own_extra_values():
    def fn(x, shift):
        return ar.Evaluation(f_of(x), extra={"moved": x[1] + shift})

    problem, shifts = ar.Problem(fn, [0] * 4, 1, args=0.0), np.array([10.0, 20.0])
    result = ar.minimize(problem, QUICK, 2 * N, 2, batch_args=shifts)
    better = ar.polish(problem, result, steps=5, batch_args=shifts)
    assert (better.x != result.x).any()
    for each in (result, better):
        wanted = each.x[..., 1] + shifts[:, None, None]
        np.testing.assert_allclose(each.extra["moved"], wanted, rtol=1e-6)


def test_extra_values_are_columns_and_are_never_scored(tmp_path, capsys):
    def fn(x):
        extra = {"../=job": f"=run {x[0]:.3f}", "cost": 7, "f1": 9.0, "x1": 1}
        return ar.Evaluation(valley(x), extra=extra | ({"rare": 1} if x[0] > 0.5 else {}))

    problem = simulators.problem(fn, objective_names=["cost", "loss"])
    result = ar.minimize(problem, QUICK, 4 * N, 2, keep="all")
    frame = result.to_frame()
    assert list(frame)[5:] == ["../=job", "cost_extra", "f1", "rare", "x1_extra", "cost", "loss"]
    assert frame["../=job"].tolist() == [f"=run {v:.3f}" for v in frame["x1"]]
    assert frame["rare"].isna().tolist() == (frame["x1"] <= 0.5).tolist()
    result.save(tmp_path / "r.npz")
    simulators.assert_same(ar.load(tmp_path / "r.npz"), result)
    result.to_csv(tmp_path / "r.csv")
    assert ",'=run" in (tmp_path / "r.csv").read_text()
    scores = []
    for name in ("r.npz", "r.csv"):
        assert main(["score", str(tmp_path / name), "--ref-point", "2,2", "--json"]) == 0
        scores.append([row["hypervolume"] for row in json.loads(capsys.readouterr().out)])
    assert scores[0] == pytest.approx(scores[1]) and len(scores[0]) == 2


@pytest.mark.parametrize(
    ("words", "answer"),
    [
        ("extra must be a dict", ar.Evaluation((1, 2), extra=[1])),
        ("extra value 'a' is {}", ar.Evaluation((1, 2), extra={"a": {}})),
        ("hold booleans", ar.Evaluation((1, 2), constraints=True)),
    ],
)
@pytest.mark.parametrize("host", [False, True])
def test_a_bad_evaluation_is_named(words, answer, host):
    with pytest.raises(ar.InputError, match=words):
        ar.Problem(lambda x: answer, [0], 1, host=host).evaluate([0.5])


@pytest.mark.parametrize("vectorized", [False, True])
def test_infeasible_points_are_not_simulated(vectorized):
    seen = []

    def fn(x):
        seen.extend(np.atleast_2d(x))
        return ar.Evaluation(f_of(x), constraints=x[..., 0] - 0.9, extra={"sum": x.sum(-1)})

    def cheap(x):  # a corner that the first population misses
        return x[..., 1:].sum(-1) - 0.25

    options = {"constraints": cheap, "n_obj": 2, "maximize": [True, False]}
    problem = simulators.problem(fn, skip_infeasible=True, vectorized=vectorized, **options)
    result = ar.minimize(problem, QUICK, 30 * N, keep="all")
    x, f, violation = result.evaluated()
    is_skipped = cheap(x.astype(float)) > 0
    assert is_skipped[:N].all() and 5 * N < len(seen) <= (~is_skipped).sum()
    assert (cheap(np.array(seen)) <= 0).all() and not result.nonfinite.any()
    np.testing.assert_array_equal(np.isnan(f).all(1), is_skipped)
    np.testing.assert_array_equal(np.isnan(result.kept["extra:sum"][0]), is_skipped)
    np.testing.assert_allclose(violation[is_skipped], cheap(x[is_skipped]), atol=1e-6)
    assert len(result.front()[0]) and result.front()[0][:, 0].max() == pytest.approx(0.9, abs=0.02)
    with pytest.warns(ar.ResultWarning, match="no feasible"):
        early = ar.minimize(problem, QUICK, N)
    assert np.isnan(early.f).all() and np.isfinite(early.violation).all()


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_jax_function_is_skipped_too(vectorized):
    seen = []

    def fn(x):
        jax.debug.callback(lambda x: seen.append(np.ravel(x)[0]), x)
        return f_of(x)

    options = {"constraints": g_of, "vectorized": vectorized, "skip_infeasible": True}
    x = jnp.array([[0.2, 0.5, 0, 0], [0.8, 0.5, 0, 0], [0.6, 0.5, 0, 0]])
    f, g = ar.Problem(fn, [0] * 4, 1, **options).values(x)
    assert np.isnan(f).all(1).tolist() == [False, True, False] and g[1, 0] == pytest.approx(0.1)
    assert seen == pytest.approx([0.2, 0.6])
    result = ar.minimize(ar.Problem(f_of, [0] * 4, 1, **options), QUICK, 20 * N)
    assert not result.nonfinite.any() and 0.68 < result.front()[0][:, 0].max() <= 0.7


@pytest.mark.slow
def test_the_default_still_follows_an_equality_whose_misses_are_skipped():
    def volume(skips):
        options = {"equalities": lambda x: x[1] ** 2 + x[2] - x[3], "n_obj": 2}
        problem = simulators.problem(f_of, skip_infeasible=skips, **options)
        result = ar.minimize(problem, ar.ArRGDEMOPlus(pop_size=N), 40 * N, 5)
        return np.median(ar.indicators.hypervolume(result, [1.1, 1.1]))

    assert volume(True) > 0.95 * volume(False)


NUMBERS = st.floats(allow_nan=False, allow_infinity=False)
POINTS = st.tuples(
    st.sampled_from(["fine", "failed", "skipped"]),
    st.lists(NUMBERS, min_size=5, max_size=5),
    st.dictionaries(st.sampled_from("ab"), NUMBERS),
)


@given(st.lists(POINTS, max_size=6))
def test_records_give_back_what_went_in(points):
    points = [("fine", [0.0] * 5, {}), *points]
    found, wanted = [], []
    for kind, numbers, extra in points:
        f, g = np.split(np.array(numbers), [2])
        extra = {name: np.array(value) for name, value in extra.items()}
        found += {
            "fine": [records.of_point(Parts(f, g, None, extra))],
            "failed": [records.of_fault(Fault("error", "é\n\ud800"))],
            "skipped": [records.of_point(Parts(f[:0], g[:1]))],
        }[kind]
        skipped = [np.nan, np.nan, g[0], 0, 0]
        wanted.append({"fine": numbers, "failed": [np.nan] * 5, "skipped": skipped}[kind])
    (f, g, h, extra), faults = records.values(found, 2)
    np.testing.assert_array_equal(np.hstack([f, g]), wanted)
    failed = {row: "é\n\ud800" for row, point in enumerate(points) if point[0] == "failed"}
    assert h is None and {row: fault.message for row, fault in faults.items()} == failed
    for name in {name for kind, _, own in points if kind == "fine" for name in own}:
        column = [own.get(name, np.nan) if kind == "fine" else np.nan for kind, _, own in points]
        np.testing.assert_array_equal(extra[name], column)
