"""Runs, reference fronts and starting points, from files as other tools write them."""

import dataclasses
import json
import re
from pathlib import Path

import cases
import moocore
import numpy as np
import optuna
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import argrde_jax as ar
from argrde_jax.cli import main
from argrde_jax.tables.fronts import read_front, read_fronts
from argrde_jax.tables.points import read_points

A, B = [[2, 8], [8, 2]], [[5, 5]]
F = ("f1", "f2")
SCORE_A, SCORE_B, SCORE_BOTH = (2, 28), (1, 25), (3, 37)  # points, and the area up to (10, 10)


def counted(path, columns=None, names=F):
    """The feasible and finite points of each run."""
    runs = read_fronts(path, columns, names).runs.values()
    return [f[(violation == 0) & np.isfinite(f).all(1)].tolist() for f, violation in runs]


def reals(*names):
    return ar.Problem(None, [-99] * len(names), 99, n_obj=2, variable_names=names).variables


@pytest.mark.parametrize(
    "text",
    [
        "2 8\n8 2\n\n5 5\n",
        "\n\n2 8\r\n8 2\r\n\r\n\r\n5 5\r\n\r\n",
        "2,8\r\r\n8,2\r\r\n\r\r\n5,5\r\r\n",
        "2 8\n\n8 2\n\n\n\n5 5\n\n",
        "# run 1\n2 8\n8 2\n# run 2\n5 5\n",
        "# f1 f2\n2 8\n# 1 1\n8 2\n# f1 f2\n5 5\n",
        "//NFE=100\n//Time=0.1\n2 8\n8 2\n#\n//NFE=200\n5 5\n#\n",
        "run,f1,f2\n1,2,8\n\n1,8,2\n2,5,5\n",
        "name,f1,f2\nRun 1,,\na,2,8\nb,8,2\nRun 2,,\nc,5,5\n",
        "Run 1\n2 8\n8 2\nRun 2\n5 5\n",
        "f2,f1\nRun 1,\n8,2\n2,8\n,\nRun 2,\n5,5\n",
        "NSGA-II\nf1,f2\n2,8\n8,2\nMOEA/D\nf1,f2\n5,5\n",
        "Results, 2024\n2,8\n8,2\n\nResults, 2025\n5,5\n",
        "Results, 2024\nga,2,8\nga,8,2\n\nResults, 2025\nga,5,5\n",
        "f1,f2\n2,8\n8,2\nf1,f2\n5,5\n",
        ",0,1\n0,2,8\n1,8,2\n,0,1\n0,5,5\n",
        "id;f1;f2\n1;2;8\n2;8;2\n;;\n3;5;5\n",
        "run,cost,mass\n1,2,8\n2,5,5\n1,8,2\n",
        "f1,Run ID,f2\n2,a,8\n8,a,2\n5,b,5\n",
        "f1,f2,replicate\n2,8,1.0\n8,2,1\n5,5,2\n",
        "trial-id,f1,f2\n7,2,8\n7,8,2\n9,5,5\n",
        "run,trial,f1,f2\n1,0,2,8\n1,1,8,2\n2,0,5,5\n",
        "seed,f1,f2,Method\n1,2,8,2opt\n1,8,2,2opt\n1,5,5,de\n",
        "seed,f1,f2\n18446744073709551614,2,8\n18446744073709551614,8,2\n18446744073709551615,5,5\n",
        "seed,f1,f2\n0,2,8\n0,8,2\nseed,f1,f2\n0,5,5\n",
        "seed,f1,f2\n0,2,8\n0,8,2\n\n1,5,5\n",
        "scale,seed,f1,f2\n0.5,0,2,8\n0.5,0,8,2\n0.7,0,5,5\n",
        "id,time,date,seed,f1,f2\n1,0.1,2024-05-01,0,2,8\n2,0.2,2024-05-02,0,8,2\n3,0.3,2024-05-02,1,5,5\n",
        "generation,seed,f1,f2\n1,0,2,8\n1,0,8,2\n2,0,5,5\n",
        "run,0,1\n1,2,8\n1,8,2\n2,5,5\n",
        "0,1,algorithm\n2,8,ga\n8,2,ga\n5,5,de\n",
        "run,f1,f2\n1,2,8\n1,8,2\n1 Total,10,10\n2,5,5\n2 Total,5,5\nGrand Total,15,15\n",
        "method,f1,f2\nga,2,8\nga,8,2\nde,5,5\nAverage,5,5\n",
        "method,f1,f2\nmean,2,8\nmean,8,2\nde,5,5\n",
        "run,f1,f2\n1,2,8\n1,8,2\n2,5,5\n,15,15\n",
        pd.concat({"ga": pd.DataFrame(A), "de": pd.DataFrame(B)}).to_csv(),
    ],
)
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_two_runs_stay_two(file, score, text, end):
    text = text if "\r" in text else text.replace("\n", end)
    assert score(file(text)) == ([SCORE_A, SCORE_B], "")
    if text[0].isalpha() and text[:7] != "Results":  # without a header, 2,8 may be one number
        assert counted("t", names=None) == [A, B]


@pytest.mark.parametrize(
    "text",
    [
        "f1,f2\r\r\n2,8\r\r\n8,2\r\r\n",
        "f1,f2\n\n2,8\n\n8,2\n\nNaN,1\n\n",
        "id,f1,f2\n1,2,8\n,,\n2,8,2\n,,\n3,,\n",
        "trial,f1,f2\n0,2,8\n1,8,2\n",
        "f1,f2\nNA,NA\n2,8\n,1\n#N/A,-\nfailed,failed\n8,2\n",
        "f1,f2,status\n2,8,ok\n0,0,FAILED\n8,2,ok\n",
        "f1,f2,violation\n2,8,0\n1,1,1e-9\n8,2,-1\n0,0,nan\n,,\n",
        "f1,f2,Stress violation (MPa)\n2,8,0\n1,1,3\n8,2,0\n",
        "CV,f1,f2\n0,2,8\n3,1,1\n0,8,2\n",
        "seed,constraint violation,a,b\n0,0.0,2.0,8.0\n0,3.0,1.0,1.0\n0,0.0,8.0,2.0\n",
        "f1,f2,feasible\n2,8,True\n1,1,False\n8,2,TRUE\n",
        "a,b,is_infeasible\n2,8,0\n1,1,1\n8,2,0\n",
        "0,1,violation\n2,8,0\n1,1,2\n8,2,0\n",
        "f1,f2,pool\n2,8,min\n8,2,sum of parts\n",
        "f1,f2,note\n2,8,\n8,2,best\n",
        "x1,obj_2,obj_1\n0.5,8,2\n0.5,2,8\n",
        "seed,x1,cost,mass\n0,0.5,2,8\n0,0.7,8,2\n",
        "ga,2,8\nga,8,2\n",
        "# f2,f1\n8 2\n2 8\n",
        "f2,f1\nkg,m\n8,2\n2,8\n",
        "0,1\n2.0,8.0\n8.0,2.0\n",
        "f1,f2\n2.0,8.0\n,\n8.0,2.0\n",
        "2 8\n\n8 2\n",
        "// f2 f1\n8 2\n// 1 1\n2 8\n",
        "seed,f1,f2,x1,x2\n0,2.0,8.0,0.5,0.5\n0,8.0,2.0,0.5,0.5\n",
    ],
)
def test_one_run_of_two_good_points(file, score, text):
    assert score(file(text)) == ([SCORE_A], "")


POINTS = st.lists(st.tuples(*[st.floats(-1e6, 1e6).filter(lambda v: v % 1)] * 2), min_size=2)


@given(st.lists(POINTS, min_size=1, max_size=4), st.sampled_from(["\n", "\n\n", "# next\n"]))
def test_sets_are_split_as_moocore_splits_them(file, runs, gap):
    path = file(gap.join("".join(f"{a!r} {b!r}\n" for a, b in run) for run in runs))
    theirs = moocore.read_datasets(path)
    assert counted(path) == [theirs[theirs[:, 2] == k + 1, :2].tolist() for k in range(len(runs))]


@given(st.integers(0, 999), st.sampled_from([",.", ";,", "\t."]), st.booleans())
@pytest.mark.filterwarnings("ignore:.*if it is a variable")
def test_runs_are_grouped_as_pandas_groups_them(file, seed, marks, index):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(12, 2)), columns=F).mask(rng.random((12, 2)) < 0.15)
    frame = frame.assign(
        algorithm=rng.choice(["ga, tuned", "2opt", "de"], 12),
        seed=rng.integers(2, size=12),
        violation=rng.choice([0, 0, 1.5], 12),
        started=pd.date_range("2024-05-01", periods=12, freq="7h"),
        note=rng.choice(["", "max 3; see 4", "fine"], 12),
    )
    text = frame[rng.permutation(frame.columns)].to_csv(sep=marks[0], decimal=marks[1], index=index)
    groups = frame.groupby(["algorithm", "seed"], sort=False)
    for (f, violation), (_, rows) in zip(
        read_fronts(file(text), None, F).runs.values(), groups, strict=True
    ):
        np.testing.assert_array_equal(f, rows[list(F)])
        np.testing.assert_array_equal(violation, rows.violation)


@pytest.mark.parametrize(
    "variables", [["f1", "f2", "f3", "a"], ["seed", "run", "method", "number"], list("=+-@")]
)
@pytest.mark.parametrize("axes", [{}, {"problem": [0]}, {"rate": [0.5], "kind": ["-near"]}])
def test_our_own_exports(file, variables, axes):
    stored = ar.load(cases.STORED / "result.npz")
    arrays = {name: getattr(stored, name) for name in ("x", "f", "violation", "evaluations")}
    arrays["x"] = arrays["x"].round()
    arrays["violation"] = arrays["violation"] + (arrays["f"][..., 0] < 0.2)
    arrays = {name: np.stack([a, a]) if axes else a for name, a in arrays.items()}
    arrays = {name: a[:, None] if len(axes) > 1 else a for name, a in arrays.items()}
    axes = {name: [*v, v[0] + 1] if not k else v for k, (name, v) in enumerate(axes.items())}
    result = dataclasses.replace(
        stored, **arrays, axes=axes | stored.axes, variable_names=variables
    )
    runs = list(np.ndindex(result.evaluations.shape))
    result.to_csv("front.csv")
    file(result.to_frame(front_only=False).to_csv())
    assert read_points("t", reals(*variables)).tolist() == result.x.reshape(-1, 4).tolist()
    result.to_excel("front.xlsx")
    for names in (F, None):
        for path in ("front.csv", "front.xlsx"):
            for run, front in zip(runs, read_fronts(path, None, names).runs.values(), strict=True):
                np.testing.assert_array_equal(front.f, result.front(run)[1])
        if "run" in variables:  # pandas does not mark them as variables
            with pytest.raises(ar.InputError, match="may be a variable"):
                read_fronts("t", None, names)
            continue
        for run, slot in zip(runs, read_fronts("t", None, names).runs.values(), strict=True):
            np.testing.assert_allclose(slot.f, result.f[run], rtol=1e-6)
            np.testing.assert_array_equal(slot.violation, result.violation[run])


@pytest.mark.filterwarnings("ignore")
def test_optunas_trials(file):
    def objectives(trial):
        x = trial.suggest_float("x", 0, 1)
        return (np.nan if trial.number == 0 else x), 1 - x

    sampler = optuna.samplers.NSGAIISampler(
        seed=0, constraints_func=lambda trial: [trial.params["x"] - 0.55, -1]
    )
    study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler)
    study.optimize(objectives, 8)
    path = file(study.trials_dataframe().to_csv())
    best = sorted(trial.values for trial in study.best_trials)
    assert 0 < len(best) < 7
    for columns in (None, "values_0,values_1"):
        assert list(map(sorted, counted(path, columns))) == [best]
    assert read_points(path, reals("x")).tolist() == [[trial.params["x"]] for trial in study.trials]


def test_the_command_scores_each_run_by_its_feasible_points(file, capsys):
    file("algorithm,f1,f2,cv\nga,2,8,0\nga,8,2,0\nde,5,5,0\nde,1,1,4\n")
    assert main(["score", "t", "--ref-point", "10,10", "--json"]) == 0
    scores = {s["set"]: s["hypervolume"] for s in json.loads(capsys.readouterr().out)}
    volumes = [moocore.hypervolume(f, ref=10) for f in (A, B)]
    assert scores == dict(zip(["t algorithm ga", "t algorithm de"], volumes, strict=True))


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (",0,1\n0,2,8\n1,8,2\n", "1,2"),
        ("0,1\n2,8\n8,2\n", "0,1"),
        (",0,1,2\n0,9,2,8\n1,9,8,2\n", "col2,col3"),
        ("method,a,b\nga,2,8\nga,8,2\n", "1,2"),
        ("method,a,b\nga,2,8\nga,8,2\n", "2,3"),
        ('b,"a, in m",c\n8,2,oops\n2,8,3\n', '"a, in m", B'),
        ("run,violation\n2,8\n8,2\n", "run,violation"),
    ],
)
def test_columns_by_name_or_number(file, score, text, columns):
    assert score(file(text), "--columns", columns)[0] == [SCORE_A]


@pytest.mark.parametrize(
    ("text", "columns", "words"),
    [
        (",0,1,2\n0,1.5,2,8\n", "1,2", "col2,col3 for the columns of those names, or col1,col2"),
        ("a,b\n2,8\n", "a,1", "column 'a' of t twice"),
        ("a,b\n2,8\n", "a,a", "column 'a' of t twice"),
        ("a,b\n2,8\n", "a,c", "unknown column"),
        ("a,b\n2,8\n", "", "--columns"),
        ("a,b,c\n2,8,x\n", "a,c", "line 2, column 3 holds 'x'"),
        ("f1,f2,f1,f2\n2,8,5,5\n", None, "2 columns named 'f1'"),
        ("f1,f2\n2,8\nf2,f1\n5,4\n", None, "line 3 has another header"),
        ("f1,f2\n2,8\ncrashed\n8,2\n", None, "line 3 has 1 value"),
        ("f1,f2\n2,8\noops,2\n", None, "line 3, column 1"),
        ("f1,f2\n2,8\n8", None, "line 3 has 1 value"),
        ("a;b;c\n1;2;1 800,5\n2;8;1 200,5\n", None, "needs 2"),
        ("f1,f2\n2,8\n,\n8,2\n", None, "line 3 .* failed point or the end of a run"),
        ("0,1\n2,8\n7,3\n", None, "line 1 may be a header or a point"),
        ("0,1\n0.25,0.75\n0.5,0.5\n", None, "line 1 may be a header or a point"),
        (",1,0\n0,8,2\n", None, "in the order 1, 0"),
        ("# f2 and then f1\n8 2\n", None, "line 1 of t has f1, f2 in another order"),
        (",f1,f2\n0,2,8\n1,8,2\n0,5,5\n", None, "line 4, column 1 .* another run"),
        ("ga,2,8\nga,8,2\nde,5,5\n", None, "may name a run"),
        ("run,f1,f2\n1,2,8\n1,8,2\n,5,4\n", None, "line 4, column 1 .* run is unknown"),
        ("f1,f2,cv\n2,8,0\n1,1,\n", None, "line 3, column 3 .* fill it in"),
        ("f1,f2,cv\n2,8,0\n1,1,-3\n", None, "line 3, column 3 .* both for feasible"),
        ("f1,f2,feasible\n2,8,maybe\n", None, "not True or False"),
        ("seed,cv,f1,f2\n0,0.5,2.0,8.0\n", None, "may be a variable"),
        ("name,f1,f2\na,2,8\nb,8,2\nMean,4,4\n", None, "line 4 is labelled 'Mean'"),
        ("2,8\n8,2\n5,5\n15,15\n", None, "line 4 is the sum"),
        (
            "tool,f1,f2\nga,2,8\nGA.,8,2\n",
            None,
            "line 3, column 1 holds 'GA.', and a row above 'ga'",
        ),
        ("run,f1,f2\n1,2,8\n,8,2\n2,5,5\n", None, "line 3, column 1 .* run is unknown"),
        ("seed,f1,f2,a,b\n0,2.0,8.0,0.5,0.5\n", None, "may be f1, f2, or else its last columns"),
        (
            "seed,run,f1,f2\n0,1.0,2.0,8.0\n0,1.0,8.0,2.0\n0,2.0,5.0,5.0\n",
            None,
            "may be a variable",
        ),
    ],
)
def test_what_is_unclear_is_refused(file, score, text, columns, words):
    scores, message = score(file(text), *[] if columns is None else ["--columns", columns])
    assert not scores and re.search(words, message)


@pytest.mark.parametrize(
    ("text", "columns", "expected", "words"),
    [
        ("who,f1,f2\nme,2,8\nme,8,2\nyou,5,5\n", "f1,f2", SCORE_BOTH, "'who' .* name it run"),
        ("2 8 1\n8 2 1\n5 5 2\n", "1,2", SCORE_BOTH, "column 3 .* name it run"),
        ("f1,f2,g1\n2,8,1\n8,2,-1\n", "f1,f2", SCORE_A, "'g1' .* named violation"),
        ("tool,a,b,c\nga,9,2,8\nga,9,8,2\n", "2,3", SCORE_A, "took column 'b' and column 'c'"),
    ],
)
def test_a_column_that_may_be_meant_is_pointed_out(file, score, text, columns, expected, words):
    scores, message = score(file(text), "--columns", columns)
    assert scores == [expected] and re.search(words, message)


@given(
    st.integers(0, 999), st.sampled_from([np.float32, np.float64]), st.integers(2, 4), st.booleans()
)
def test_pandas_header_above_an_array_is_no_point(file, seed, dtype, n_obj, index):
    f = np.random.default_rng(seed).random((5, n_obj)).astype(dtype)
    path = file(pd.DataFrame(f).to_csv(index=index))
    np.testing.assert_array_equal(read_fronts(path, None, None).runs[path].f.astype(dtype), f)


def test_a_failed_row_is_kept_as_nan(file):
    frame = pd.DataFrame([[2, 8], [np.nan] * 2, [np.nan] * 2, [8, 2]], columns=F)
    for index in (True, False):
        np.testing.assert_array_equal(
            read_fronts(file(frame.to_csv(index=index)), None, F).runs["t"].f, frame
        )


def test_named_objectives(file):
    names = ["cost", "mass"]
    assert counted(file("Mass (kg),Cost [EUR]\n8,2\n2,8\n"), names=names) == [A]
    assert read_fronts("t", None, names).names == ["Cost [EUR]", "Mass (kg)"]
    assert read_front(file("f2,f1\n8,2\n2,8\n"), names, 2)[0].tolist() == A
    assert read_fronts("t", None, None).names is None
    with pytest.raises(ar.InputError, match="names cost, mass"):
        read_fronts(file("mass_kg,cost_eur\n8,2\n"), None, names)
    with pytest.warns(UserWarning, match="a, b of t were read as cost, mass"):
        read_fronts(file("a,b\n8,2\n"), None, names)
    with pytest.raises(ar.InputError, match="names cost, mass"):
        read_front("t", names, 2)


def test_one_blank_line_under_a_header_ends_a_run_and_is_pointed_out(file, score):
    scores, message = score(file("f1,f2\n2,8\n8,2\n\n5,5\n"))
    assert scores == [SCORE_A, SCORE_B] and "blank line 4 of t ends a run" in message


def test_a_reference_front_has_only_feasible_and_finite_rows(file):
    with pytest.warns(UserWarning, match="2 infeasible or failed"):
        assert read_front(file("a,b,cv\n2,8,0\n1,1,1\n,1,0\n8,2,0\n"), None, 2)[0].tolist() == A
    with pytest.warns(UserWarning, match="joined"):
        assert read_front(file("2 8\n8 2\n\n5 5\n"), None, 2)[0].tolist() == A + B
    with pytest.raises(ar.InputError, match="no feasible"):
        read_front(file("a,b,cv\n2,8,1\n"), None, 2)


@pytest.mark.parametrize(
    "text",
    [
        "2,8\n\n8,2\n",
        "when,Width (m),height,f1\n2024-05-01,8,2,\n2024-05-02,2,8,oops\n",
        "# width height\n8,2\n2,8\n",
        "width,height\nm,m\n8,2\n2,8\n",
        pd.DataFrame(A).to_csv(),
        pd.DataFrame(A, dtype=float).to_csv(index=False),
    ],
)
def test_starting_points(file, text):
    assert read_points(file(text), reals("height", "width")).tolist() == A


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,b\n2,8\n", "labels a, b, but not 'x1'.*delete the header"),
        ("# b,a\n2 8\n", "but not 'x1'"),
        ("x1,b\n2,8\n", "but not 'x2'"),
        ("x0,x1,x2\n1,2,8\n", "'x0' besides"),
        (",1,0\n0,2,8\n", "in the order 1, 0"),
        ("x1,x2\n2,\n", "point 1 has x2 = nan, or no value; fill it in"),
        ("1,2,3\n", "3 column.* needs 2"),
    ],
)
def test_starting_points_are_never_matched_to_other_names(file, text, words):
    with pytest.raises(ar.InputError, match=words):
        reals("x1", "x2").start(read_points(file(text), reals("x1", "x2")), 4)


def test_a_conditional_variable_may_be_empty_in_a_starting_point(file):
    file(
        "number,params_depth,params_kernel,params_model,state\n"
        "0,3.0,,trees,COMPLETE\n1,,poly,svm,COMPLETE\n"
    )
    Path("tune.py").write_text(
        "import argrde_jax as ar\n"
        "kinds = {'model': ar.Choice(['svm', 'trees']), 'kernel': ar.Choice(['rbf', 'poly'])}\n"
        "kinds['depth'] = ar.Integer(1, 8)\n"
        "problem = ar.Problem(lambda x: (x['depth'], -x['depth']), variables=kinds, host=True)\n"
    )
    line = "run tune.py -a nsga2 --pop-size 4 --evaluations 4 --initial t --keep-all --out all.csv"
    assert main(line.split()) == 0
    first, second = pd.read_csv("all.csv").head(2).to_dict("records")
    assert (first["model"], first["depth"]) == ("trees", 3) and first["kernel"] in ("rbf", "poly")
    assert (second["model"], second["kernel"]) == ("svm", "poly") and 1 <= second["depth"] <= 8
