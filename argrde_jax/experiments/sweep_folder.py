"""The folder of a sweep's finished parts."""

import itertools
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from argrde_jax import files
from argrde_jax.errors import InputError
from argrde_jax.evaluate.evaluator import Evaluator
from argrde_jax.files import Header
from argrde_jax.store import calls, storage
from argrde_jax.store.fingerprint import Fingerprint
from argrde_jax.store.migrations.sweeps import runs_of
from argrde_jax.store.storage import Stored

_KIND, _CURE = "sweep part", "Repeat the original call, or use another folder"


def stored_precision(path: Path) -> str | None:
    """That of a folder's work, if it has any."""
    for file in itertools.chain(path.glob("calls-*.npz"), path.glob("part-*.npz")):
        with suppress(InputError, FileNotFoundError, KeyError):  # opening the folder reports it
            return storage.read(file, _KIND, calls.KIND)[0]["config"]["problem"]["precision"]
    return None


class SweepFolder:
    """Every part in it is checked against the call before anything runs, and as others add more.

    Attributes:
        revisions: Those of the parts that have been checked.
    """

    def __init__(self, path: Path, fingerprint: Fingerprint, runs: int) -> None:
        """`runs` counts those of all rounds."""
        files.check_writable(path / "part")
        self.path, self.fingerprint, self._what = path, fingerprint, f"the sweep folder {path}"
        self.revisions: set[int] = set()
        paths = sorted(path.glob("part-*.npz"))
        done = sum(len(storage.read(file, _KIND)[1]["scores"]) for file in paths)
        self._was_cut_short, self._is_complete = done < runs, True
        for file in paths:
            self._checked(file)
        fingerprint.allow_revisions(self._what, sorted(self.revisions), done < runs, _CURE)
        for file in paths if fingerprint.assume_same else ():
            header, arrays = storage.read(file, _KIND)
            files.write(file, _KIND, fingerprint.restated(header, arrays), arrays)

    @contextmanager
    def keeping_calls(self, evaluator: Evaluator) -> Iterator[None]:
        """A host function's calls, until the sweep is finished. Each process has a journal."""
        own = calls.fingerprint_of_calls(self.fingerprint.functions, self.fingerprint.assume_same)
        paths = [*self.path.glob("calls-*.npz"), self.path / f"calls-{uuid.uuid4().hex[:12]}.npz"]
        for file in paths[:-1]:
            try:
                earlier = calls.StoredCalls(file, storage.read(file, calls.KIND))
                earlier.recall(evaluator, own, _CURE)
            except (InputError, FileNotFoundError):
                if file.exists():  # or else another process has just finished the sweep
                    raise
        with calls.StoredCalls(paths[-1], None).kept(evaluator, own):
            yield
        for file in paths if self._is_complete else ():
            calls.remove(file)

    def file(self, budget: int, runs: np.ndarray) -> Path:
        return self.path / f"part-{budget}-{runs[0]}.npz"

    def _checked(self, file: Path) -> Stored:
        header, arrays = storage.read(file, _KIND)
        with storage.complete(file):
            self.fingerprint.require_same(self._what, header, arrays, _CURE, self._was_cut_short)
            self.revisions |= set(header["revisions"])
        return header, arrays

    def read(self, budget: int, runs: np.ndarray) -> Stored | None:
        """The part that holds these runs, if it has been made."""
        if not (file := self.file(budget, runs)).exists():
            return None
        known, (header, arrays) = set(self.revisions), self._checked(file)
        if self.revisions != known:  # another process has made it since
            self.fingerprint.allow_revisions(self._what, sorted(self.revisions), True, _CURE)
        listed = runs_of(header, file, runs.tolist())
        if listed != runs.tolist() or len(arrays["scores"]) != len(runs):
            raise InputError(f"{file} holds other runs than this sweep needs; delete that file")
        return header, arrays

    def write(
        self, budget: int, runs: np.ndarray, header: Header, arrays: dict[str, np.ndarray]
    ) -> None:
        header = header | {
            "runs": runs.tolist(),
            "witness": self.fingerprint.stored(header["witness"]),
        }
        try:
            files.write(self.file(budget, runs), _KIND, header, arrays)
        except OSError as error:  # the runs themselves are sound, and go on
            self._is_complete = False
            self.fingerprint.warn("folder", f"{self._what} is not up to date: {error}")
        self.revisions |= set(header["revisions"])
