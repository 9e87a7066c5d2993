"""The sample files of every format open whole, and their work goes on."""

import hashlib
import json
import shutil
import zipfile

import cases
import jax
import numpy as np
import pytest
import simulators
from cases import QUICK, N

import argrde_jax as ar
from argrde_jax.files import FORMAT

pytestmark = [
    pytest.mark.xdist_group("nsga2"),
    pytest.mark.filterwarnings("ignore:.*is taken for the same run"),  # by another Python or JAX
]

STUDY = {"algorithms": [QUICK], "evaluations": 2 * N, "seeds": 2}
SWEEP = (QUICK, {"mutation_eta": [5, 20]}, 2 * N, 2)


@pytest.fixture(params=range(1, FORMAT + 1))
def stored(request, tmp_path):
    folder = shutil.copytree(cases.STORED.with_name(f"format{request.param}"), tmp_path / "copy")
    assert json.loads(np.load(folder / "result.npz")["header"].item())["format"] == request.param
    return folder


def test_the_samples_are_as_they_were_written():
    for line in (cases.STORED.parent / "samples.sha256").read_text().splitlines():
        digest, name = line.split()
        assert hashlib.sha256((cases.STORED.parent / name).read_bytes()).hexdigest() == digest, name


@pytest.mark.parametrize("name", ["result", "sweep", "checkpoints/nsga2"])
def test_a_result_opens_and_is_saved_again(stored, name):
    result = ar.load(stored / f"{name}.npz")
    np.testing.assert_allclose(cases.problem().evaluate(result.x), result.f, atol=1e-5)
    assert result.seeds[0] == 0 and len(result.to_frame()) and result.revisions == [1]
    result.save(stored / "again")
    np.testing.assert_equal(vars(ar.load(stored / "again")), vars(result))


def test_a_state_opens(stored):
    like = QUICK.init(jax.random.key(1), cases.problem())
    assert ar.load_state(stored / "state.npz", like).key.tolist() == [0, 7]


def test_a_study_opens_and_grows(stored):
    definition = STUDY | {"problems": [cases.problem()]}
    study = ar.run_study(definition, stored / "study")
    before = study.to_frame()
    assert not study.computed and before["igd_plus"].gt(0).tolist() == [True, True]
    after = ar.run_study(definition | {"seeds": 3}, stored / "study").to_frame()
    np.testing.assert_allclose(after[["igd_plus", "hv"]][:2], before[["igd_plus", "hv"]])
    assert "Convergence on valley" in (ar.report(study.folder) / "report.html").read_text("utf-8")


def test_a_study_with_negative_values_is_scored_in_one_box(stored):
    study = ar.load_study(stored / "lowered")
    result, scores = study.cell("nsga2", "objectives")
    np.testing.assert_allclose(scores["hv"], ar.indicators.hypervolume(result, [1.1, 0.6]) / 1.21)


def test_a_loss_named_hypervolume_is_minimised(stored):
    result = ar.load(stored / "loss.npz")
    assert result.score_name == "hypervolume" and result.best().mean == result.scores.mean(1).min()


def test_a_sweeps_folder_is_used_with_its_own_front_alone(stored):
    result = ar.sweep(cases.problem(), *SWEEP, checkpoint=stored / "parts")
    np.testing.assert_array_equal(
        result.f.ravel(), np.load(*stored.glob("parts/*.npz"))["f"].ravel()
    )
    moved = ar.Problem(
        cases.objectives, [0] * 4, 1, constraints=cases.constraints, args=cases.data(),
        reference_front=cases.FRONT - 0.1,
    )  # fmt: skip
    with pytest.raises(ar.InputError, match="reference front"):
        ar.sweep(moved, *SWEEP, checkpoint=stored / "parts")


def test_a_host_functions_checkpoint_goes_on_with_that_function_alone(stored):
    def run(fn):
        problem = ar.Problem(fn, [0] * 4, 1, host=True)
        return ar.minimize(problem, QUICK, 3 * N, checkpoint=stored / "host.npz")

    with pytest.raises(ar.InputError, match=r"other values|code of fn has changed"):
        run(lambda x: cases.on_host(x * [1, 1, 1, 0.99]))
    precision, result = ar.load(stored / "host.npz").x.dtype, run(cases.on_host)
    assert result.evaluations == [3 * N] and result.x.dtype == precision


def test_the_checkpoint_of_a_ga_goes_on_with_its_own_parts_alone(tmp_path):
    def run(variation, budget=40 * N):
        survival = ar.parts.ByFronts(ar.parts.ShiftedDistance())
        algorithm = ar.GA(N, variation=variation, survival=survival)
        return ar.minimize(cases.problem(), algorithm, budget, checkpoint=path)

    path = shutil.copy(cases.STORED.with_name("format7") / "checkpoints/ga.npz", tmp_path)
    for other in (ar.parts.DE(scale=0.5), ar.parts.SBX()):
        with pytest.raises(ar.InputError, match="variation"):
            run(other)
    cases.assert_same(stored := ar.load(path), run(ar.parts.DE(scale=0.6), 2 * N))
    assert cases.distance(run(ar.parts.DE(scale=0.6))) < cases.distance(stored) / 2


@pytest.mark.parametrize("folder", ["format6", "format7"])
def test_a_noisy_functions_checkpoint_is_replayed_and_goes_on(folder, tmp_path):
    path = shutil.copy(cases.STORED.with_name(folder) / "noisy.npz", tmp_path)
    problem = ar.Problem(cases.with_noise, [0] * 4, 1, host=True, noisy=True)
    assert ar.minimize(problem, QUICK, 3 * N, checkpoint=path).evaluations == [3 * N]


@pytest.mark.filterwarnings("ignore:.*failed and were skipped")
@pytest.mark.parametrize(("name", "done"), [("begun", 10), ("simulator", 60)])
def test_a_simulators_journal_is_not_paid_for_again(name, done, tmp_path):
    folder = shutil.copytree(cases.STORED.with_name("format4"), tmp_path / "copy")
    fn = simulators.Noted(simulators.with_everything, tmp_path)
    options = {"keep": "all", "checkpoint": folder / f"{name}.npz", "assume_same": True}
    result = ar.minimize(simulators.problem(fn, on_error="skip"), QUICK, 3 * N, **options)
    x, _, violation = result.evaluated()
    assert [f.evaluation for f in result.failures] == np.flatnonzero(x[:, 1] > 0.85).tolist()
    sums = np.where(violation < np.inf, x.sum(1), np.nan)
    np.testing.assert_allclose(result.kept["extra:sum"][0], sums, rtol=1e-6)
    # Another processor may take another path after the first population.
    assert len(simulators.noted(tmp_path)) <= 3 * N - min(done, 2 * N) + 2  # two renew its record


def test_a_study_that_was_written_under_numpy_2_0_opens(tmp_path):
    folder = shutil.copytree(cases.STORED / "study", tmp_path / "study")
    with (
        zipfile.ZipFile(*folder.glob("cells/*/*.npz"), "a") as archive,
        archive.open("allow_pickle.npy", "w") as entry,
    ):
        np.save(entry, False)
    assert ar.load_study(folder).result("nsga2", "valley").seeds == [0, 1]
