import itertools
import json
import re
import shutil
import subprocess

import cases
import moocore
import numpy as np
import pandas as pd
import pytest
from cases import BUDGET, QUICK, N
from scipy import stats

import argrde_jax as ar
from argrde_jax.cli import main
from argrde_jax.experiments.study import comparison, statistics
from argrde_jax.experiments.study.latex import latex_text
from argrde_jax.indicators import normalized_hypervolume as platemo

pytestmark = pytest.mark.xdist_group("nsga2")

NASTY = r"=../<script>a_b&c$\input{x}|%é中 ε-Δ ł--²"


def volume(f, corner):
    return moocore.hypervolume(f, ref=corner)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    own = ar.Problem(
        cases.objectives, [0] * 4, 1, constraints=cases.constraints, args=cases.data(), name=NASTY
    )
    idle = {"name": QUICK, "label": NASTY, "mutation_rate": 0, "crossover_rate": 0}
    definition = {
        "algorithms": [QUICK, idle, {"name": QUICK, "label": "twin"}],
        "problems": [cases.problem(), own],
        "evaluations": BUDGET,
        "seeds": 8,
    }
    study = ar.run_study(definition, tmp_path_factory.mktemp("parent") / "study")
    ar.report(study.folder, friedman=True)
    return study


def test_the_tables_agree_with_scipy(study):
    runs = study.to_frame().query("problem == 'valley'").groupby("algorithm")["igd_plus"]
    base, idle = runs.get_group("nsga2"), runs.get_group(NASTY)
    table = pd.read_csv(study.folder / "report" / "summary.csv").query("score == 'igd_plus'")
    assert table["versus_baseline"].tolist()[1:] == ["worse", "tie"]
    expected = [idle.mean(), idle.std(), stats.mannwhitneyu(idle, base).pvalue]
    np.testing.assert_allclose(
        table.iloc[1][["mean", "std", "p_value"]].astype(float), expected, 1e-5
    )
    assert "| win/loss/tie |  | 0/2/0 | 0/0/2 |" in (study.folder / "report/report.md").read_text()


def test_names_stay_text(study):
    page = (study.folder / "report" / "report.html").read_text("utf-8")
    assert "<script" not in page and "http" not in page.split("base64")[0]
    assert page.count("<img") == page.count('src="data:image/png') == 4
    assert ",=" not in (study.folder / "report" / "summary.csv").read_text("utf-8")


@pytest.mark.parametrize("label", ["../../out", "a/../../../out", r"..\..\out", "{}/out", "a\0b"])
def test_no_label_leads_out_of_the_folder(label, tmp_path):
    label, folder = label.format(tmp_path), tmp_path / "a" / "study"
    names = {"algorithms": [{"name": QUICK, "label": label}], "seeds": 1}
    problems = {"problems": [{"name": cases.problem(), "label": label}], "evaluations": N}
    study = ar.run_study(names | problems, folder)
    assert study.computed == [(label, label)]
    places = {path.parent for path in tmp_path.rglob("*.npz")}
    assert len(places) == 2 and {p.parent for p in places} == {folder, folder / "cells"}
    assert all(re.fullmatch(r"[\w.-]+", path.name) for path in tmp_path.rglob("*"))


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("ε-Δ", r"\ensuremath{\varepsilon}-\ensuremath{\Delta}"),
        ("Erdős m²", r"Erd\H{o}s m\textsuperscript{2}"),
        ("\u03ac", r"\ensuremath{\acute{\alpha}}"),
        ("a--b", r"a-\kern0pt{}-b"),
        (r"\input{x}_%", r"\textbackslash{}input\{x\}\_\%"),
        ("中", "{[}U+4E2D{]}"),
    ],
)
def test_latex_shows_a_label_as_it_is(text, latex):
    assert latex_text(text) == latex


def test_json_keeps_labels_whole(tmp_path, capsys):
    labels = ["None", "-CR", "007", "NA", "_a"]
    algorithms = [{"name": QUICK, "label": label} for label in labels]
    keys = {"algorithms": algorithms, "problems": [cases.problem()], "evaluations": N, "seeds": 1}
    ar.run_study(keys, tmp_path)
    assert main(["report", str(tmp_path), "--json", "--no-figures"]) == 0
    rows = json.loads(capsys.readouterr().out)["summary"]
    assert [row["algorithm"] for row in rows] == 2 * labels and rows[0]["std"] is None


def separated(n, problems=1, tied=False):
    values = np.zeros(n) if tied else np.arange(n)
    return {(str(p), a): values + n * (a == "b") for p in range(problems) for a in "ab"}


@pytest.mark.parametrize(
    ("samples", "holm", "outcome", "words"),
    [
        (separated(3), False, "too few runs", "the test cannot reject .* 4 seeds"),
        (separated(3, tied=True), False, "too few runs", "4 seeds"),
        (separated(4), False, "worse", None),
        (separated(5, 7), False, "worse", None),
        (separated(5, 6), True, "worse", None),
        (separated(5, 7), True, "too few runs", "Holm's correction for 7 tests .* 6 seeds"),
    ],
)
def test_a_test_that_cannot_reject_says_so(samples, holm, outcome, words):
    table = comparison.compare("", samples, 1, ["a", "b"], "a", holm, False)
    assert {verdict.outcome for verdict in table.verdicts.values()} == {outcome}
    assert re.search(words, table.note) if words else "too few" not in table.note
    assert table.rows[0][2].mark == ("?" if words else "-")
    assert table.totals[0][2].text.startswith("0/0/0") == bool(words)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_best_mean_is_bold(sign):
    table = comparison.compare("", separated(4), sign, ["a", "b"], "a", False, False)
    assert [entry.is_best for entry in table.rows[0][1:]] == [sign > 0, sign < 0]


def test_friedman_says_when_it_cannot_reject():
    assert "3 algorithms" in statistics.friedman_obstacle(2, 50)
    for k, n in itertools.product([3, 4, 8], [2, 3, 4]):
        least = stats.friedmanchisquare(*np.tile(np.arange(k), (n, 1)).T).pvalue
        assert bool(statistics.friedman_obstacle(k, n)) == (least >= 0.05)


@pytest.mark.parametrize(
    ("keys", "box", "words", "expected"),
    [
        ({}, {}, r"from \(0, -0.5\) to \(1.1, 0.6\)", lambda f: volume(f, [1.1, 0.6]) / 1.21),
        ({}, {"ref_point": [2, 3]}, r"up to \(2, 3\)", lambda f: volume(f, [2, 3])),
        ({}, {"ref_point": 2, "ideal_point": -2}, r"\(-2, -2\)", lambda f: volume(f, 2) / 16),
        ({"hypervolume": "platemo"}, {}, "PlatEMO's", lambda f: platemo(f, cases.FRONT - [0, 0.5])),
    ],
)
def test_a_studys_box_is_printed_and_can_be_chosen_afterwards(tmp_path, keys, box, words, expected):
    problem = cases.lowered()
    plain = {"algorithms": [QUICK], "problems": [problem], "evaluations": 5 * N, "seeds": 2}
    ar.run_study(plain, tmp_path)
    study = ar.run_study(plain | keys | {"problems": [{"name": problem} | box]}, tmp_path)
    f = study.result("nsga2", "objectives").f
    assert not study.computed and study.to_frame()["hv"].tolist() == pytest.approx(
        list(map(expected, f))
    )
    assert re.search(words, (ar.report(tmp_path, figures=False) / "report.md").read_text())


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles(study):
    folder = study.folder / "report"
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "report.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, timeout=120)
    assert done.returncode == 0 and (folder / "report.pdf").exists(), done.stdout[-800:]


def test_holm():
    adjusted = statistics.holm(np.array([0.04, 0.01, 0.03, 0.6]))
    np.testing.assert_allclose(adjusted, [0.09, 0.04, 0.09, 0.6])


def test_friedman():
    means = np.random.default_rng(0).random((6, 3))
    samples = {(str(p), "abc"[a]): means[p, a : a + 1] for p, a in np.ndindex(6, 3)}
    ranks, p_value, n = statistics.friedman(samples, list("abc"))
    np.testing.assert_allclose(ranks, means.argsort().argsort().mean(0) + 1)
    assert (p_value, n) == (pytest.approx(stats.friedmanchisquare(*means.T).pvalue), 6)
