"""A built wheel works outside the checkout, and what earlier releases stored still opens."""

import configparser
import json
import shutil

import cases
import jax
import numpy as np
import pytest
from cases import QUICK, STORED

import argrde_jax as ar


def test_a_wheel_holds_the_data_and_the_command(tmp_path):
    cases.finish(
        cases.start("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=cases.ROOT)
    )
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), tmp_path / "site", "zip")
    points = configparser.ConfigParser()
    points.read(next(tmp_path.glob("site/*/entry_points.txt")))
    module, function = points["console_scripts"]["argrde"].split(":")
    code = (
        f"import {module} as m; assert m.__file__.startswith({str(tmp_path)!r});"
        "from argrde_jax.experiments.study import definition; definition.read_definition('paper');"
        f"m.{function}(['list', '--json'])"
    )
    listed = cases.finish(cases.start("-c", code, cwd=tmp_path, PYTHONPATH=str(tmp_path / "site")))
    assert "zdt1" in json.loads(listed)["problems"]


@pytest.mark.parametrize("name", ["result", "sweep"])
def test_a_result_of_the_first_format_opens(name):
    result = ar.load(STORED / f"{name}.npz")
    np.testing.assert_allclose(cases.problem().evaluate(result.x), result.f, atol=1e-5)
    assert result.seeds == [0, 1] and len(result.to_frame())


def test_a_study_and_a_state_of_the_first_format_open(tmp_path):
    folder = shutil.copytree(STORED / "study", tmp_path / "study")
    definition = {
        "algorithms": [QUICK],
        "problems": [cases.problem()],
        "evaluations": 48,
        "seeds": 2,
    }
    study = ar.run_study(definition, folder)
    assert not study.computed and study.to_frame()["igd_plus"].gt(0).tolist() == [True, True]
    like = QUICK.init(jax.random.key(1), cases.problem())
    assert ar.load_state(STORED / "state.npz", like).key.tolist() == [0, 7]
