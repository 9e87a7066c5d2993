"""The COCO benchmark reads COCO's own gap, and keeps what it has measured."""

import importlib
import json

import numpy as np
import pytest
from cases import ROOT

from argrde_jax.algorithms import DEFAULT, NSGA2, NSGA3


@pytest.fixture
def coco(monkeypatch):
    pytest.importorskip("cocoex", reason="needs the extra `bench`")
    monkeypatch.syspath_prepend(ROOT)
    return importlib.import_module("benchmarks.coco")


def test_the_gap_closes_on_two_spheres(coco):
    short, long = (coco.final_gap(NSGA2(100), 1, coco.Setting(2, 2, n, 0)) for n in (100, 5000))
    assert 0 < long < 0.005 < short


def test_only_what_is_not_stored_is_run(coco, tmp_path):
    setting = coco.Setting(2, 2, 100, 0)
    path = coco.stored_at(NSGA2(100), setting, tmp_path)
    path.parent.mkdir()
    path.write_text('{"2": 7.5}')
    expected = [7.5, coco.final_gap(NSGA2(100), 1, setting)]
    assert coco.gaps("nsga2", [2, 1], setting, tmp_path).tolist() == expected
    assert list(json.loads(path.read_text()).values()) == expected


def test_each_setting_algorithm_and_revision_is_stored_apart(coco, tmp_path):
    class Revised(NSGA2):
        name, revision = NSGA2.name, NSGA2.revision + 1

    setting = coco.Setting(10, 2, 1000, 0)
    runs = [(NSGA2(100), setting._replace(**{field: 3})) for field in setting._fields]
    runs += [
        (algorithm, setting) for algorithm in (NSGA2(100), NSGA2(50), NSGA3(100), Revised(100))
    ]
    assert len({coco.stored_at(*run, tmp_path) for run in runs}) == len(runs)


def test_the_summary_counts_and_survives_a_negative_gap(coco):
    found = {DEFAULT: np.array([0.1, 0.001]), "other": np.array([1, -0.001])}
    rows = coco.summary(found, coco.Setting(10, 2, 1000, 0)).splitlines()[-2:]
    assert rows == [f"| `{DEFAULT}` | 1.00e-02 | 1 |  |", "| `other` | 1.00e-04 | 1 | 1 |"]
