"""What only separate processes can show: a cluster."""

import json
import socket
import time

import cases
import numpy as np
import pytest
from cases import BUDGET, QUICK

import argrde_jax as ar

pytestmark = pytest.mark.xdist_group("processes")

# A process with STALL set stops inside its second cell, holding that cell's lock.
PROBLEM = """
import os, pathlib, time, cases

def replace(draft, path, real=pathlib.Path.replace, cells=[]):
    cells += [path] * pathlib.Path(path).match("cells/*/*.npz")
    if os.environ.get("STALL") and len(cells) == 2:
        pathlib.Path("stalled").touch()
        time.sleep(600)
    while cells and not (os.environ.get("STALL") or os.path.exists("stalled")):
        time.sleep(0.05)
    return real(draft, path)

pathlib.Path.replace, problem = replace, cases.problem()
"""
ETAS = range(5, 11)
STUDY = f'seeds = 2\npop_size = 24\nevaluations = {BUDGET}\nproblems = ["mine.py"]\n' + "".join(
    f'[[algorithms]]\nname = "nsga2"\nlabel = "eta{eta}"\nmutation_eta = {eta}\n' for eta in ETAS
)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mine.py").write_text(PROBLEM)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path


@pytest.fixture
def pair(folder):
    started = []

    def launch(line, stall=""):
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            line += f" --json --coordinator 127.0.0.1:{free.getsockname()[1]} --processes 2"
        started.extend(
            cases.start("-m", "argrde_jax", *line.split(), "--process-id", k, cwd=folder, STALL=s)
            for k, s in enumerate((stall, ""))
        )
        return started[-2:]

    yield launch
    for process in started:
        process.kill()


@pytest.mark.slow
def test_a_study_survives_the_death_of_its_coordinator(folder, pair):
    victim, survivor = pair("study study.toml --out out", stall="yes")
    while not (folder / "stalled").exists() and victim.poll() is None:
        time.sleep(0.05)
    victim.kill()
    cases.finish(victim, -9)
    assert len(json.loads(cases.finish(survivor))["computed"]) == len(ETAS) - 1
    assert [
        json.loads(cases.finish(p))["computed"] for p in pair("study study.toml --out out")
    ] == [[], []]
    assert len(list(folder.glob("out/cells/*/*.npz"))) == len(ETAS)
    for eta in ETAS:
        alone = ar.minimize(cases.problem(), QUICK.replace(mutation_eta=eta), BUDGET, 2)
        cases.assert_same(ar.load_study(folder / "out").result(f"eta{eta}", "valley"), alone)


@pytest.mark.slow
def test_a_shared_sweep_equals_one_process(folder, pair):
    line = "sweep mine.py -a nsga2 --pop-size 24 --seeds 8 --grid mutation_eta=5,6,7,8 --out s.npz"
    for process in pair(f"{line} --evaluations {BUDGET}"):
        cases.finish(process)
    alone = ar.sweep(cases.problem(), QUICK, {"mutation_eta": [5, 6, 7, 8]}, BUDGET, 8)
    np.testing.assert_array_equal(ar.load(folder / "s.npz").f, alone.f)


def test_a_label_is_one_run_however_its_accent_is_spelt_and_prints_in_any_encoding(tmp_path):
    (tmp_path / "f.csv").write_text("algorithm,f1,f2\n\xe9,2,8\ne\u0301,8,2\n", "utf-8")
    line = ("-m", "argrde_jax", "score", "f.csv", "--ref-point", "10,10")
    out = cases.finish(cases.start(*line, cwd=tmp_path, PYTHONIOENCODING="ascii"))
    assert out.splitlines()[1].split() == ["f.csv", "algorithm", "\\xe9", "2", "28"]
