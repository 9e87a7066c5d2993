"""`keep="all"`, and the warning of a small budget."""

import warnings

import cases
import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pandas as pd
import pytest
import simulators
from cases import QUICK, N

import argrde_jax as ar
from argrde_jax.cli import main

pytestmark = pytest.mark.xdist_group("nsga2")


@pytest.mark.parametrize("name", ["nsga2", "moead-de"])
def test_every_evaluation_is_kept_in_order_and_the_run_is_the_same(name):
    problem, algorithm = cases.problem(hole=0.8, least=0.2), ar.get_algorithm(name, pop_size=N)
    result = ar.minimize(problem, algorithm, 10 * N + 5, [3, 4], keep="all")
    cases.assert_same(result, ar.minimize(problem, algorithm, 10 * N + 5, [3, 4]))
    x, f, violation = result.evaluated(1)
    assert len(x) == result.evaluations[1] and np.isinf(violation).sum() == result.nonfinite[1] > 0
    np.testing.assert_allclose(f, np.where(x[:, 1:2] > 0.8, np.nan, problem.evaluate(x)), atol=1e-6)
    wanted = np.where(x[:, 1] > 0.8, np.inf, np.maximum(0.2 - x[:, 0], 0))
    np.testing.assert_allclose(violation, wanted, atol=1e-7)
    shorter = ar.minimize(problem, algorithm, 2 * N, [4], keep="all").evaluated()[0]
    np.testing.assert_array_equal(shorter, x[: 2 * N])


def test_a_host_functions_calls_are_what_is_kept():
    seen = []

    def fn(x):
        seen.append(x.copy())
        values = simulators.valley(x)
        x[:] = -1
        return values

    x, _, _ = ar.minimize(simulators.problem(fn), QUICK, 3 * N, keep="all").evaluated()
    np.testing.assert_array_equal(x, seen)


def test_the_front_of_all_has_what_the_population_had_no_room_for(tmp_path):
    problem = ar.Problem(
        lambda x: ar.Evaluation((x[0], x[0] - x[1]), 0.3 - x[0], extra={"n": jnp.int32(2**24 + 1)}),
        [0] * 4, 1, maximize=[False, True],
    )  # fmt: skip
    result = ar.minimize(problem, QUICK, 20 * N, 2, keep="all")
    _, f, violation = result.evaluated(1)
    wanted = moocore.filter_dominated(f[violation == 0], maximise=[False, True])
    x, front = result.evaluated_front(1)
    assert sorted(map(tuple, front)) == sorted(map(tuple, wanted)) and len(x) > N
    assert result.evaluated_frame(front_only=True).groupby("seed").size()[1] == len(x)
    result.to_csv(tmp_path / "all.csv", evaluated=True)
    table = pd.read_csv(tmp_path / "all.csv")
    assert list(table) == [
        "seed",
        "x1",
        "x2",
        "x3",
        "x4",
        "n",
        "maximize_f2",
        "f1",
        "f2",
        "violation",
    ]
    np.testing.assert_allclose(table[table.seed == 1][["f1", "f2"]], f, rtol=1e-6)
    assert (table["n"] == 2**24 + 1).all()


def test_runs_that_stop_apart_and_runs_in_waves(monkeypatch, tmp_path):
    def run(algorithm=QUICK, **options):
        stagnation = ar.Stagnation(2, 0.03)
        problem = cases.problem()
        return ar.minimize(
            problem, algorithm, 60 * N, 5, keep="all", stagnation=stagnation, **options
        )

    whole = run(checkpoint=tmp_path / "c")
    assert len(set(whole.evaluations)) > 1
    assert [len(whole.evaluated(k)[0]) for k in range(5)] == whole.evaluations.tolist()
    assert np.isfinite(whole.evaluated_frame().to_numpy(float)).all()
    simulators.assert_same(run(checkpoint=tmp_path / "c"), whole)
    monkeypatch.setenv("ARGRDE_CORES", "2")
    simulators.assert_same(run(cases.Bulky(N)), whole)


def test_a_function_that_runs_as_plain_python_is_kept_too():
    problem = ar.Problem(lambda x: ar.Evaluation(x[:2], extra={"z": x[3]}), [0] * 4, 1)
    with jax.disable_jit():
        result = ar.minimize(problem, QUICK, 2 * N, keep="all")
    simulators.assert_same(result, ar.minimize(problem, QUICK, 2 * N, keep="all"))


def test_what_cannot_be_kept_is_refused(tmp_path):
    with pytest.raises(
        ar.InputError, match=r"2,000,000,000,000 evaluations needs about 168,000\.0 GB"
    ):
        ar.minimize(cases.problem(), QUICK, 2 * 10**9, 1000, keep="all")
    with pytest.raises(ar.InputError, match=r"keep.*'al'.*'all'"):
        ar.minimize(cases.problem(), QUICK, N, keep="al")
    with pytest.raises(ar.InputError, match="give minimize keep='all'"):
        ar.minimize(cases.problem(), QUICK, N, checkpoint=tmp_path / "c").evaluated()
    with pytest.raises(ar.InputError, match="keep was 'fronts' and is now 'all'"):
        ar.minimize(cases.problem(), QUICK, 2 * N, keep="all", checkpoint=tmp_path / "c")


def test_the_command_writes_every_evaluation_and_says_what_failed(tmp_path, capsys):
    (tmp_path / "mine.py").write_text("import simulators as s\nproblem = s.problem(s.giving_up)")
    command = f"run {tmp_path}/mine.py -a nsga2 --pop-size {N} --evaluations 240 --keep-all -q"
    assert main([*command.split(), "--out", str(tmp_path / "all.csv")]) == 0
    table = pd.read_csv(tmp_path / "all.csv")
    failed = f"{table.f1.isna().sum()} of them, no value: the objective function returned None"
    assert len(table) == 240 and failed in capsys.readouterr().out


def test_a_small_budget_is_warned_of_before_it_is_spent():
    calls = []
    costly = simulators.problem(calls.append, n_obj=2)
    with warnings.catch_warnings(action="error"):
        with pytest.raises(ar.ResultWarning, match=r"3 times the population of 100.*pop_size=15,"):
            ar.minimize(costly, None, 300)
        with pytest.raises(ar.ResultWarning, match="random search"):
            ar.sweep(costly, QUICK, {"mutation_eta": [5]}, 2 * N)
        ar.minimize(cases.problem(), QUICK, 6 * N)
        listed = ar.Problem(lambda x: (x[0], -x[0]), [0], 9, integer=True)
        assert len(ar.minimize(listed, QUICK, N).front()[0]) == 10
    assert not calls
