import json
from pathlib import Path

import pytest

from argrde_jax.cli import main


@pytest.fixture
def file(tmp_path, monkeypatch):
    """Writes text or bytes to the file "t" of an empty working folder."""
    monkeypatch.chdir(tmp_path)

    def write(content):
        Path("t").write_bytes(content if isinstance(content, bytes) else content.encode())
        return "t"

    return write


@pytest.fixture
def score(file, capsys):
    """`argrde score`: each set's count of points and hypervolume, and what went to stderr."""

    def call(path, *flags, ref_point="10,10"):
        status = main(["score", path, "--ref-point", ref_point, "--json", *flags])
        out, err = capsys.readouterr()
        assert (status, bool(out)) in ((0, True), (2, False))
        sets = json.loads(out or "[]")
        sets = sets if isinstance(sets, list) else [sets]
        return [(each["points"], each["hypervolume"]) for each in sets], err

    return call
