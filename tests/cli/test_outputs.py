"""What `--out` may replace, and what becomes of a run whose file cannot be written."""

import errno
import json
import stat
import tempfile
from pathlib import Path

import cases
import moocore
import numpy as np
import pandas as pd
import pytest
from cases import QUICK, N

import argrde_jax as ar
from argrde_jax.cli import main

pytestmark = pytest.mark.xdist_group("nsga2")

RUN = f"run mine.py:problem -a nsga2 --pop-size {N} --evaluations {10 * N} -q"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (folder := tmp_path / "work").mkdir()
    monkeypatch.chdir(folder)
    Path("mine.py").write_text("import cases\nproblem = cases.problem()")
    return folder


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--out r.ods", "ends in .npz, .csv or .xlsx"),
        ("--out notes.xlsx", "no result of argrde"),
        ("--plot mine.py", "ends in .png"),
        ("--out c.npz", "which is a checkpoint"),
        ("--out new.npz --checkpoint ./new.npz", "would overwrite"),
        ("--out r.csv --initial ../work/r.csv", "would overwrite"),
        ("--out data.csv", "no result of argrde"),
        ("--out data.npz", "no result of argrde"),
    ],
)
def test_a_wrong_output_is_refused_before_the_run(flags, words, folder, capsys):
    ar.minimize(cases.problem(), QUICK, N, checkpoint="c.npz").to_csv("r.csv")
    Path("data.csv").write_text("a,b\n1,2\n")
    with pd.ExcelWriter("notes.xlsx") as book:  # a result, to which its user has added a sheet
        for sheet in ("front", "notes"):
            pd.read_csv("r.csv").to_excel(book, sheet_name=sheet, index=False)
    np.savez("data.npz", a=[1])
    Path("mine.py").write_text("raise AssertionError('the run has begun')")
    before = {path: path.read_bytes() for path in folder.glob("*.*")}
    assert main(f"{RUN} {flags}".split()) == 2 and words in capsys.readouterr().err
    assert before == {path: path.read_bytes() for path in folder.glob("*.*")}


@pytest.mark.parametrize("name", ["r.npz", "r.csv", "r.xlsx"])
def test_an_earlier_result_is_replaced_and_keeps_its_permissions(name):
    assert main(f"{RUN} --out {name}".split()) == 0
    (path := Path(name)).chmod(0o600)
    before = path.read_bytes()
    assert main(f"{RUN} --out {name} --seeds 2".split()) == 0
    assert stat.S_IMODE(path.stat().st_mode) == 0o600 and path.read_bytes() != before


@pytest.mark.parametrize("is_all_full", [False, True])
def test_a_full_disk_does_not_discard_the_run(is_all_full, folder, monkeypatch, capsys):
    save = ar.Result.save

    def full(result, path):
        if is_all_full or Path(path).resolve().parent == folder:
            raise OSError(errno.ENOSPC, "No space left on device")
        save(result, path)

    (spare := folder.with_name("spare")).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(spare))
    monkeypatch.setattr(ar.Result, "save", full)
    assert main(f"{RUN} --out r.npz".split()) != 0
    (out, err), result = capsys.readouterr(), ar.minimize(cases.problem(), QUICK, 10 * N)
    if is_all_full:
        assert result.to_frame().to_csv(index=False) in out
    else:
        (path,) = spare.rglob("*.npz")
        assert str(path) in err
        cases.assert_same(ar.load(path), result)


def test_our_tables_keep_what_is_maximised(capsys):
    problem = ar.Problem(lambda x: (x[0], x[0] - x[1]), [0] * 4, 1, maximize=[False, True])
    result = ar.minimize(problem, QUICK, 10 * N)
    result.to_csv("r.csv"), result.to_excel("r.xlsx"), result.save("r.npz")
    scores = []
    for name in ("r.csv", "r.xlsx", "r.npz"):
        assert main(f"score {name} --ref-point 2,-1 --json".split()) == 0
        scores.append(json.loads(capsys.readouterr().out)["hypervolume"])
    wanted = moocore.hypervolume(result.front()[1], ref=[2, -1], maximise=[False, True])
    assert scores == pytest.approx([wanted] * 3) and wanted > 3
