"""Labels in frames and files, and stored runs over declared variables."""

import dataclasses
import functools
import json
import shutil

import cases
import designs
import jax
import numpy as np
import pandas as pd
import pytest
from cases import QUICK, N
from designs import EVERY_KIND, POOLS
from hypothesis import given
from hypothesis import strategies as st

import argrde_jax as ar
from argrde_jax.cli import main
from argrde_jax.tables.fronts import read_fronts
from argrde_jax.tables.points import read_points

pytestmark = pytest.mark.xdist_group("mixed")

PLUS = ar.ArRGDEMOPlus(pop_size=N)
STORED = cases.STORED.parent
PAIR = ar.Problem(None, variables={"a": ar.Choice([1, 2, 4]), "b": ar.Binary()}, n_obj=2)


@functools.cache
def early():
    return ar.minimize(designs.every_kind(), PLUS, 2 * N, 3)


def fronts(result):
    return np.concatenate([result.front(k)[0] for k in range(len(result.seeds))])


def read(path, problem):
    return read_points(path, problem.variables)


def as_start(problem, points):
    return np.asarray(problem.space.decode(problem.variables.start(points, 1000)))


def test_a_frame_shows_labels_and_types_after_loading_too(tmp_path):
    early().save(tmp_path / "result")
    frame, x = ar.load(tmp_path / "result").to_frame(), fronts(early())
    assert frame["method"].tolist() == [POOLS[int(k)] for k in x[:, 7]]
    assert frame["size"].tolist() == [[4, 1, 2][int(k)] for k in x[:, 17]]
    kinds = [frame[name].dtype.kind for name in ("bits[0]", "count", "order[0]", "size", "rate")]
    assert "".join(kinds) == "biiif" and early().plot().collections


@pytest.mark.parametrize("host", [False, True])
def test_what_is_written_is_read_back_as_starting_points(host, tmp_path):
    problem, frame, path = designs.every_kind(host), early().to_frame(), tmp_path / "front.csv"
    early().to_csv(path)
    frame.iloc[:, ::-1].to_csv(tmp_path / "german.csv", sep=";", decimal=",")
    np.savetxt(tmp_path / "bare.txt", fronts(early()))
    early().to_excel(tmp_path / "front.xlsx")
    names = ("front.csv", "front.xlsx", "german.csv", "bare.txt")
    files = [read(tmp_path / name, problem) for name in names]
    trees = [problem.unflatten(x) for x in fronts(early())]
    for points in (frame, pd.read_csv(path), frame.to_dict("records"), trees, *files):
        np.testing.assert_allclose(as_start(problem, points), fronts(early()), rtol=3e-6)


LABELS = st.one_of(
    st.text(" ,;\"'#=\tabAé1.-", max_size=4), st.integers(-3, 3), st.none(), st.booleans(),
    st.sampled_from(["mean", "total", "nan", "NA", 0.5, 1e-3, (1, 2)]),
)  # fmt: skip


@given(st.lists(LABELS, min_size=1, max_size=8, unique=True), st.sampled_from(["csv", "excel"]))
def test_any_labels_survive_a_file_and_are_no_runs_or_totals(tmp_path, options, kind):
    problem = ar.Problem(None, variables={"solver": ar.Choice(options)}, n_obj=2, host=True)
    places = np.arange(len(options), dtype=np.float32)
    described = early().config["problem"] | {"variables": problem.variables.description()}
    config = early().config | {"problem": described}
    f = np.stack([places + 0.5, -places], -1)
    result = dataclasses.replace(
        early(), x=places[None, :, None], f=f[None], violation=0 * places[None], config=config,
        evaluations=np.array([N]), axes={"seed": [0]}, variable_names=["solver"],
    )  # fmt: skip
    getattr(result, f"to_{kind}")(tmp_path / "labels")
    np.testing.assert_array_equal(read(tmp_path / "labels", problem), result.front()[0])
    (run,) = read_fronts(tmp_path / "labels", None, None).runs.values()
    np.testing.assert_array_equal(run.f, result.front()[1])


@pytest.mark.parametrize(
    ("text", "outcome"),
    [
        ("b,a\n# note\nTRUE,4.0\n\n0,1\n", [[2, 1], [0, 0]]),
        ("4,true\n1,false\n", [[2, 1], [0, 0]]),
        ("# a b\n2 1\n", [[1, 1]]),
        ("// start\nb;a\n1;2,0\n", [[1, 1]]),
        ("0,1\n2,0\n", [[0, 1], [2, 0]]),
        ("1,1\n2,0\n", "options or their positions"),
        ("a,b\n3,True\n", "line 2.*'a' is '3'"),
        ("a,b\n4,maybe\n", "line 2.*'b' must hold numbers"),
        ("a,b\n4\n", "line 2.*1 value"),
        ("a,b,a\n", "no points"),
        ("b,a,b\n1,1,1\n", "2 columns named 'b'"),
        ("a,c,d\n4,1,1\n", "header that names a, b"),
    ],
)
def test_a_table_of_labels_is_read_or_refused(tmp_path, text, outcome):
    (tmp_path / "start").write_text(text)
    if isinstance(outcome, str):
        with pytest.raises(ar.InputError, match=outcome):
            read(tmp_path / "start", PAIR)
    else:
        assert read(tmp_path / "start", PAIR).tolist() == outcome


def test_a_label_that_begins_a_line_is_no_comment(tmp_path):
    problem = ar.Problem(None, variables={"a": ar.Choice(["#1", "% x"]), "b": ar.Binary()}, n_obj=2)
    (tmp_path / "start").write_bytes(b"a,b\r\n% x,1\r\n# a note\r\n#1,0\r\n")
    assert read(tmp_path / "start", problem).tolist() == [[1, 1], [0, 0]]


def test_a_variable_that_is_taken_for_a_run_is_pointed_out(tmp_path):
    early().to_frame().to_csv(tmp_path / "unquoted.csv", index=False)
    with pytest.warns(UserWarning, match="'method'.*if it is a variable"):
        read_fronts(tmp_path / "unquoted.csv", None, None)


def test_the_command_line_writes_labels_and_starts_from_them(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text("import designs\nproblem = designs.every_kind()\n")
    run = ["run", "mine.py", "--pop-size", str(N), "--quiet", "--evaluations"]
    assert main([*run, "2400", "--out", "a.csv", "--plot", "a.png"]) == 0
    assert main([*run, str(N), "--initial", "a.csv", "--out", "b.csv"]) == 0
    first, second = (pd.read_csv(name) for name in ("a.csv", "b.csv"))
    pd.testing.assert_frame_equal(first, second, rtol=1e-4)
    capsys.readouterr()
    assert main(["score", "a.csv", "--ref-point", "2,2", "--json"]) == 0
    volume = ar.indicators.hypervolume(first[["f1", "f2"]].to_numpy(), [2, 2])
    assert set(first["method"]) == {"total"}
    assert json.loads(capsys.readouterr().out)["hypervolume"] == pytest.approx(volume)


def test_a_sweep_and_a_study_hold_the_runs_of_minimize(tmp_path):
    problem = designs.every_kind()
    swept = ar.sweep(problem, PLUS, {"scale": [0.5, 0.9]}, 2 * N, 3, checkpoint=tmp_path / "sweep")
    definition = {"algorithms": [PLUS], "problems": [problem], "evaluations": 2 * N, "seeds": 3}
    stored = ar.run_study(definition, tmp_path / "study").result(PLUS.name, "mixed")
    np.testing.assert_array_equal([swept.x[0], stored.x], [early().x] * 2)
    for frame in (swept.to_frame(points=True), stored.to_frame()):
        assert set(frame["method"]) <= set(POOLS)


def test_a_checkpoint_goes_on_with_its_own_variables_alone(tmp_path):
    problem, path = designs.every_kind(), tmp_path / "run"
    ar.minimize(problem, PLUS, 10 * N, 3, checkpoint=path)
    for change in ({"method": ar.Choice(POOLS[::-1])}, {"rate": ar.Real(1e-6, 1)}):
        other = ar.Problem(designs.objectives, variables=EVERY_KIND | change)
        with pytest.raises(ar.InputError, match="variables differ"):
            ar.minimize(other, PLUS, 30 * N, 3, checkpoint=path)
    resumed = ar.minimize(problem, PLUS, 30 * N, 3, checkpoint=path)
    cases.assert_same(resumed, ar.minimize(problem, PLUS, 30 * N, 3))


def test_a_state_is_refused_for_other_kinds(tmp_path):
    def state(variables):
        return QUICK.init(jax.random.key(0), ar.Problem(None, variables=variables, n_obj=2))

    ar.save_state(tmp_path / "state", state(ar.Permutation(9)))
    with pytest.raises(ar.InputError, match="other kinds of variable"):
        ar.load_state(tmp_path / "state", state(ar.Integer(0, 8, shape=9)))


@pytest.mark.filterwarnings("ignore:.*is taken for the same run")
@pytest.mark.parametrize("folder", ["format3", "format5", "format6", "format7"])
def test_the_sample_of_every_kind_opens_and_goes_on(folder, tmp_path):
    path = shutil.copy(STORED / folder / "checkpoints" / "every-kind.npz", tmp_path)
    stored = ar.load(path)
    assert set(stored.to_frame(False)["method"]) <= set(POOLS)
    resumed = ar.minimize(designs.every_kind(), PLUS, 200 * N, 2, checkpoint=path)
    assert resumed.f.sum(-1).min() < 1.01 < stored.f.sum(-1).min()


@pytest.mark.filterwarnings("ignore:.*is taken for the same run")
@pytest.mark.parametrize(
    ("name", "algorithm", "size"), [("plus-1", PLUS, 8), ("plus-3", PLUS, 8), ("small", QUICK, 2)]
)
def test_runs_that_rounded_their_integers_go_on(name, algorithm, size, tmp_path):
    path = shutil.copy(STORED / "rounded" / f"{name}.npz", tmp_path)
    problem, stored = ar.Problem(designs.whole_numbers, [0] * size, 3, integer=True), ar.load(path)
    with pytest.warns(ar.ResultWarning, match="will not equal"):
        same = ar.minimize(problem, algorithm, 2 * N, 2, checkpoint=path)
    cases.assert_same(same, stored)
    with pytest.warns(ar.ResultWarning, match="will not equal"):
        later = ar.minimize(problem, algorithm, 100 * N, 2, checkpoint=path)
    exact = {(k, size - k + 1) for k in range(size)}
    assert exact <= set(map(tuple, later.front()[1].tolist()))


@pytest.mark.filterwarnings("ignore:.*is taken for the same run")
def test_a_rounded_state_goes_on_and_a_rounded_study_is_not_mixed(tmp_path):
    problem = ar.Problem(designs.whole_numbers, [0] * 8, 3, integer=True)
    with pytest.warns(ar.ResultWarning, match="will not equal"):
        state = ar.load_state(
            STORED / "rounded" / "state.npz", PLUS.init(jax.random.key(0), problem)
        )
    x, f, _ = PLUS.result(state)
    np.testing.assert_array_equal(problem.evaluate(x), f)
    with pytest.raises(ar.InputError, match="another algorithm, size"):
        larger = ar.ArRGDEMOPlus(2 * N).init(jax.random.key(0), problem)
        ar.load_state(STORED / "rounded" / "state.npz", larger)

    folder = shutil.copytree(STORED / "rounded" / "study", tmp_path / "study")
    definition = {"algorithms": [QUICK], "problems": [problem], "evaluations": 2 * N, "seeds": 2}
    with pytest.warns(ar.ResultWarning, match="rounded reals"):
        assert not ar.run_study(definition, folder).computed
    with pytest.raises(ar.InputError, match=r"rounded reals.*assume_same"):
        ar.run_study(definition | {"seeds": 3}, folder)
