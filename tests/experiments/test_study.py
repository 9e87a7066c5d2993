import dataclasses
import json

import cases
import numpy as np
import pytest
from cases import BUDGET, QUICK, N

import argrde_jax as ar
from argrde_jax.evaluate.data import digest
from argrde_jax.experiments.study.definition import read_study
from argrde_jax.experiments.study.published import published_figures
from argrde_jax.experiments.study.report import _Facts
from argrde_jax.experiments.study.scores import Scored
from argrde_jax.problems.problem import evaluator_for
from argrde_jax.problems.suites import paper
from argrde_jax.results.scorer import Scorer
from argrde_jax.store.configuration import configuration

pytestmark = pytest.mark.xdist_group("nsga2")

STUDY = {"algorithms": [QUICK], "problems": [cases.problem()], "evaluations": BUDGET, "seeds": 2}
OTHER = {"name": QUICK, "label": "other", "mutation_eta": 5}


def files(folder):
    return {path: path.stat().st_ino for path in folder.glob("cells/*/*.npz")}


def test_a_rerun_does_only_what_is_missing(tmp_path):
    assert ar.run_study(STUDY, tmp_path).computed == [("nsga2", "valley")]
    assert ar.run_study(STUDY, tmp_path).computed == []
    before = files(tmp_path)
    ar.run_study(STUDY | {"seeds": 5, "algorithms": [QUICK, OTHER]}, tmp_path)
    assert before.items() < files(tmp_path).items() and len(files(tmp_path)) == 3
    study, whole = ar.load_study(tmp_path), ar.minimize(cases.problem(), QUICK, BUDGET, 5)
    cases.assert_same(study.result("nsga2", "valley"), whole)
    scores = study.to_frame().query("algorithm == 'nsga2'")["igd_plus"]
    np.testing.assert_array_equal(scores, ar.indicators.igd_plus(whole, cases.FRONT))


def test_benchmarks_that_share_a_program_keep_their_own_constraints(tmp_path):
    names = ["mw1", "mw6"]
    ar.run_study(STUDY | {"problems": [{"name": name, "n_var": 4} for name in names]}, tmp_path)
    for name in names:
        problem = ar.get_problem(name, n_var=4)
        x, f = ar.load_study(tmp_path).result("nsga2", name).front(0)
        found = cases.values(problem, x)
        np.testing.assert_allclose(found[:, :2], f, atol=1e-5)
        assert len(x) > N / 2 and found[:, 2].max() < 1e-4


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"evaluations": 2 * BUDGET}, "evaluations was 2400"),
        ({"algorithms": [QUICK.replace(mutation_eta=1)]}, "mutation_eta was"),
        ({"problems": [cases.problem(least=0)]}, "args differ"),
        ({"seed": 3}, "did you mean 'seeds'"),
        ({"algorithms": [QUICK, QUICK]}, "its own label"),
        ({"seeds": [1, 1]}, "a seed twice"),
        ({"hypervolume": "platmo"}, "did you mean 'platemo'"),
        (
            {"problems": [{"name": cases.problem(), "ref_point": [1] * 3}]},
            "valley cannot be scored",
        ),
        ({"format": 2}, "newer"),
    ],
)
def test_a_changed_or_wrong_definition_touches_nothing(tmp_path, change, words):
    ar.run_study(STUDY, tmp_path)
    before = files(tmp_path), (tmp_path / "study.json").read_text()
    with pytest.raises(ar.InputError, match=words):
        ar.run_study(STUDY | change, tmp_path)
    assert (files(tmp_path), (tmp_path / "study.json").read_text()) == before
    assert json.loads(before[1])["format"] == 7


def test_a_failing_cell_does_not_lose_the_others(tmp_path):
    broken = ar.Problem(lambda x: 1 / 0, [0] * 4, 1, host=True, n_obj=2, name="broken")
    with pytest.warns(ar.ResultWarning, match="ZeroDivisionError"):
        study = ar.run_study(STUDY | {"problems": [broken, cases.problem()]}, tmp_path)
    assert list(study.failed) == [("nsga2", "broken")] and study.computed == [("nsga2", "valley")]


def test_benchmarks_that_share_a_compilation_give_their_own_results(tmp_path):
    study = ar.run_study(STUDY | {"problems": ["zdt1", "zdt2"], "evaluations": 3 * N}, tmp_path)
    for name in study.problems:
        result = study.result("nsga2", name)
        np.testing.assert_allclose(ar.get_problem(name).evaluate(result.x), result.f, rtol=1e-5)


def test_the_shipped_study_is_the_papers_protocol():
    cells = [c for c in read_study("paper").cells if c.algorithm_label == "ar-rgdemo"]
    found = {
        (c.problem.name, c.problem.n_obj): (c.problem.n_var, c.algorithm.pop_size, c.evaluations)
        for c in cells
    }
    assert found == paper.instances() and len(cells) == 51 and len(cells[0].seeds) == 30


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_study_file_in_any_encoding(tmp_path, encoding):
    text = 'evaluations = 1e3\r\nalgorithms = "NSGA2"\r\n'
    text += '[[problems]]\r\nname = "maf1"\r\nn_obj = [3, 5]'
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    cells = read_study(tmp_path / "s.toml").cells
    assert [(c.problem_label, c.evaluations) for c in cells] == [
        ("maf1_m3", 1000),
        ("maf1_m5", 1000),
    ]


def test_labels_that_look_alike_and_seeds_in_any_order_keep_their_own_runs(tmp_path):
    keys = STUDY | {"algorithms": [{"name": QUICK, "label": "a+"}, OTHER | {"label": "a*"}]}
    assert ar.run_study(keys, tmp_path, only=["a*"]).computed == [("a*", "valley")]
    study = ar.run_study(keys | {"seeds": [7, 1, 0]}, tmp_path)
    whole = ar.minimize(cases.problem(), QUICK.replace(mutation_eta=5), BUDGET, [7, 1, 0])
    cases.assert_same(study.result("a*", "valley"), whole)
    assert not np.array_equal(study.result("a+", "valley").f, whole.f)


def test_published_figures_are_only_for_the_papers_run():
    problem = ar.get_problem("zdt3")
    algorithm = ar.ArRGDEMO().sized(problem.n_var, 2)
    config = configuration(evaluator_for(problem), algorithm, 50_000, [0])
    front = problem.reference_front()
    config, spent = config | {"initial": digest(None)}, np.array([50_000])
    result = ar.minimize(cases.problem(), QUICK, N)
    whole = dataclasses.replace(result, f=front[None, :N] - 1, evaluations=spent, config=config)
    assert published_figures(whole).keys() == {"igd_plus", "hv"}
    assert not published_figures(dataclasses.replace(whole, evaluations=np.array([49_900])))
    own = ar.minimize(cases.problem(), type("Mine", (type(QUICK),), {})(N), N).witness
    assert not published_figures(dataclasses.replace(whole, witness=own))
    for unit, scores in (("platemo", {"igd_plus", "hv"}), ("share", {"igd_plus"})):
        facts = _Facts.of(Scored(whole, {}), Scorer.of(whole.sign, unit, front))
        assert facts.published.keys() == scores
