"""A built wheel works outside the checkout, and what earlier releases stored still opens."""

import configparser
import json
import shutil

import cases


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
        "from argrde_jax.experiments.study import definition; definition.read_study('paper');"
        f"m.{function}(['list', '--json'])"
    )
    listed = cases.finish(cases.start("-c", code, cwd=tmp_path, PYTHONPATH=str(tmp_path / "site")))
    assert "zdt1" in json.loads(listed)["problems"]
