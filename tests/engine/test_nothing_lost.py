"""What goes wrong after the runs have finished does not take them along."""

import itertools
import warnings

import cases
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import QUICK, N

import argrde_jax as ar

pytestmark = pytest.mark.xdist_group("nsga2")

STUDY = {"algorithms": [QUICK], "problems": [cases.problem()], "evaluations": N, "seeds": 2}


def fail(*_, **__):
    raise OSError("No space left on device")


def test_a_warning_that_is_raised_as_an_error_holds_the_result():
    with pytest.raises(ar.ResultWarning) as caught, warnings.catch_warnings(action="error"):
        ar.minimize(cases.problem(least=2), QUICK, 6 * N)
    assert caught.value.result.f.shape == (1, N, 2)


@pytest.mark.filterwarnings("error")
def test_a_callback_is_not_called_for_a_diagnostic():
    calls = []

    def outside(x):
        calls.append(x)
        return np.sum(np.asarray(x) ** 2)

    def fn(x):
        shape = jax.ShapeDtypeStruct((), jnp.float32)
        return jax.pure_callback(outside, shape, x, vmap_method="sequential"), 1.0

    assert ar.minimize(ar.Problem(fn, [0] * 4, 1), QUICK, 6 * N).f.shape == (1, N, 2)
    assert len(calls) == 6 * N


def test_a_checkpoint_that_cannot_be_written(tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", fail)
    with pytest.warns(ar.ResultWarning, match="not up to date: No space"):
        result = ar.minimize(cases.problem(), QUICK, 2 * N, checkpoint=tmp_path / "c")
    assert result.evaluations == [2 * N]


def test_a_cell_that_cannot_be_scored(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.warns(ar.ResultWarning, match="No space"):
        patch.setattr("moocore.hypervolume", fail)
        ar.run_study(STUDY, tmp_path)
    study, whole = ar.run_study(STUDY, tmp_path), ar.minimize(cases.problem(), QUICK, N, 2)
    scores = ar.indicators.igd_plus(whole, cases.FRONT)
    assert not study.computed and study.to_frame()["igd_plus"].tolist() == scores.tolist()


def test_a_checkpoint_that_cannot_be_replaced_leaves_its_latest_state_beside_it(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("pathlib.Path.replace", fail)
    monkeypatch.setattr("time.sleep", lambda _: None)
    monkeypatch.setattr("time.monotonic", itertools.count(step=100).__next__)  # so a save is due
    with pytest.warns(ar.ResultWarning, match="complete in") as caught:
        ar.minimize(cases.problem(), QUICK, 3 * N, history=1, checkpoint=tmp_path / "c")
    (draft,) = tmp_path.iterdir()
    assert len(caught) > 2 and draft.name in str(caught[-1].message)
    assert ar.load(draft).evaluations == [3 * N]
