"""The README, the docs and the examples run as written."""

import re
import runpy
import shlex
from pathlib import Path

import moocore
import numpy as np
import pytest
from cases import ROOT

from argrde_jax.cli import main

PAGES = {"README": ROOT / "README.md"} | {
    p.relative_to(ROOT / "docs").with_suffix("").as_posix(): p
    for p in sorted(ROOT.glob("docs/**/*.md"))
}
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.M | re.S)
WITH_CODE = [
    pytest.param(name, marks=[] if name == "README" else [pytest.mark.slow])
    for name, page in PAGES.items()
    if BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.xdist_group("docs")
@pytest.mark.parametrize("name", WITH_CODE)
def test_the_code_on_a_page_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__" if name == "clusters" else "page"}
    for language, code in BLOCK.findall(PAGES[name].read_text("utf-8")):
        if language == "python":
            if code.startswith("# my_"):  # a file that a later command names
                Path(code.split()[1]).write_text(code)
            exec(code, names)
        elif language == "toml":
            Path(code.split()[1]).write_text(code)
        else:
            for line in re.findall(r"^(?:scripts/)?argrde (.*)", code, re.M):
                assert main(shlex.split(line, comments=True)) == 0, line


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere_and_tables_are_filled(name):
    text = PAGES[name].read_text("utf-8")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = PAGES[name].parent / target if target else PAGES[name]
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M) if anchor else []
        anchors = [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
        assert not anchor or anchor in anchors, (target, anchor)
    assert "-->\n<!-- end -->" not in text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("i_beam", "knee"),
        ("controller", "mass 4.0"),
        ("small_model", "validation error"),
        pytest.param("optuna_batches", "IGD+ 0.0", marks=pytest.mark.xdist_group("docs")),
    ],
)
def test_an_example_runs(name, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert words in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.xdist_group("docs")
def test_the_networks_of_the_example_are_as_good_as_any_smoothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(ROOT / "examples" / "two_losses.py"), run_name="__main__")
    t, y, same = names["t"], names["y"], np.eye(len(names["t"]))
    bend = np.diff(same, 2, axis=0) / (t[1] - t[0]) ** 2
    fits = np.array([np.linalg.solve(same + w * bend.T @ bend, y) for w in np.logspace(-4, 2, 300)])
    front = np.c_[((fits - y) ** 2).mean(1), ((fits @ bend.T) ** 2).mean(1)]
    span = np.ptp(front, axis=0)
    assert moocore.igd_plus(names["f"] / span, front / span) < 0.0018
