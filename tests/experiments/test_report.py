import shutil
import subprocess

import cases
import numpy as np
import pandas as pd
import pytest
from cases import BUDGET, QUICK
from scipy import stats

import argrde_jax as ar
from argrde_jax.experiments.study import statistics

pytestmark = pytest.mark.xdist_group("nsga2")

NASTY = r"=../<script>a_b&c$\input{x}|%é中"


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
    assert list(study.folder.parent.iterdir()) == [study.folder]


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
