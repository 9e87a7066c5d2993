"""Files are written whole, reach the disk, and outwait whoever holds the old one."""

import errno
import os
from pathlib import Path

import cases
import numpy as np
import pytest

import argrde_jax as ar
from argrde_jax import cli, files

DENIED = PermissionError(errno.EACCES, "Access is denied")


@pytest.fixture
def old(tmp_path):
    (tmp_path / "file").write_text("old")
    return tmp_path / "file"


@pytest.fixture
def refuse(monkeypatch):
    """Makes the next so many replaces fail, and gives the list of the pauses, which are skipped."""
    replace, pauses = Path.replace, []

    def arrange(times, error=DENIED):
        def busy(self, target):
            nonlocal times
            times -= 1
            if times >= 0:
                raise error
            return replace(self, target)

        monkeypatch.setattr(Path, "replace", busy)
        monkeypatch.setattr("time.sleep", pauses.append)
        return pauses

    return arrange


@pytest.mark.parametrize("times", [1, 20])
@pytest.mark.parametrize("code", [errno.EACCES, errno.EPERM, errno.EBUSY, errno.ESTALE, None])
def test_a_replace_that_is_briefly_refused_is_retried(old, refuse, times, code):
    pauses = refuse(times, OSError(code, "busy"))
    files.write_text(old, "new")
    assert old.read_text() == "new" and list(old.parent.iterdir()) == [old]
    assert len(pauses) == times


def test_a_run_goes_on_while_its_checkpoint_is_being_read(tmp_path, refuse):
    refuse(3)
    result = ar.minimize(cases.problem(), cases.QUICK, 48, checkpoint=tmp_path / "c")
    cases.assert_same(ar.load(tmp_path / "c"), result)


def test_a_lasting_refusal_keeps_both_files_and_says_where(old, refuse):
    pauses = refuse(np.inf)
    with pytest.raises(PermissionError, match="Access is denied") as caught:
        files.write_text(old, "new")
    (kept,) = set(old.parent.iterdir()) - {old}
    assert (old.read_text(), kept.read_text()) == ("old", "new")
    assert str(kept) in str(caught.value) and caught.value.filename == str(old)
    assert sum(pauses) == pytest.approx(10, abs=0.5)


def test_the_command_names_the_result_that_it_could_not_move(tmp_path, refuse, capsys):
    (tmp_path / "mine.py").write_text("import cases\nproblem = cases.problem()")
    refuse(np.inf)
    options = ["-a", "nsga2", "--pop-size", "24", "--evaluations", "48"]
    assert cli.main(["run", f"{tmp_path}/mine.py", *options, "--out", f"{tmp_path}/r.npz"]) == 2
    (kept,) = tmp_path.glob(".*.tmp")
    assert str(kept) in capsys.readouterr().err and ar.load(kept).evaluations == [48]


def test_a_draft_that_has_gone_is_neither_waited_for_nor_offered(old, refuse):
    pauses = refuse(0)
    with pytest.raises(FileNotFoundError) as caught, files.replacing(old) as file:
        os.unlink(file.name)
    assert not pauses and "complete" not in str(caught.value) and old.read_text() == "old"


def test_an_unfinished_file_is_removed(old):
    with pytest.raises(KeyboardInterrupt), files.replacing(old) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert old.read_text() == "old" and list(old.parent.iterdir()) == [old]


def test_the_file_is_synced_before_it_appears_and_its_folders_after(tmp_path, monkeypatch):
    path, synced = tmp_path / "a" / "b" / "file", []
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((os.fstat(fd).st_ino, path.exists())))
    files.write_text(path, "new")
    folders = [(folder.stat().st_ino, True) for folder in path.parents[:3]]
    assert synced == [(path.stat().st_ino, False), *folders]


@pytest.mark.parametrize(("call", "code"), [("open", errno.EACCES), ("fsync", errno.EINVAL)])
def test_a_folder_that_cannot_be_synced_is_no_error(old, monkeypatch, call, code):
    real, refused = getattr(os, call), []

    def files_only(target, *more, **named):
        if os.path.isdir(target):
            refused.append(target)
            raise OSError(code, os.strerror(code))
        return real(target, *more, **named)

    monkeypatch.setattr(os, call, files_only)
    files.write_text(old, "new")
    assert refused and old.read_text() == "new"


def test_an_archive_holds_the_header_and_the_arrays_alone(tmp_path):
    files.write(tmp_path / "a", "result", {}, {"x": [1.0]})
    with np.load(tmp_path / "a") as archive:
        assert archive.files == ["header", "x"]


@pytest.mark.parametrize("value", [np.array([{}]), [None], np.zeros(1, [("field", object)])])
def test_objects_are_refused_by_name(old, value):
    with pytest.raises(ValueError, match=r"odd holds .* pickle"):
        files.write(old, "result", {}, {"x": [1.0], "odd": value})
    assert old.read_text() == "old" and list(old.parent.iterdir()) == [old]
