"""The folder of a sweep's finished parts."""

import itertools
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.files import Header
from argrde_jax.host.simulator import Simulator
from argrde_jax.store import calls, storage
from argrde_jax.store.sameness import Call

Part = tuple[Header, dict[str, np.ndarray]]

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

    def __init__(self, path: Path, call: Call, runs: int) -> None:
        """`runs` counts those of all rounds."""
        storage.check_writable(path / "part")
        self.path, self.call, self._what = path, call, f"the sweep folder {path}"
        self.revisions: set[int] = set()
        files = sorted(path.glob("part-*.npz"))
        done = sum(len(storage.read(file, _KIND)[1]["scores"]) for file in files)
        self._was_cut_short, self._is_complete = done < runs, True
        for file in files:
            self._checked(file)
        if self.revisions:
            call.allow_revisions(self._what, sorted(self.revisions), done < runs, _CURE)
        for file in files if call.assume_same else ():
            header, arrays = storage.read(file, _KIND)
            storage.write(file, _KIND, call.restated(header, arrays), arrays)

    @contextmanager
    def keeping_calls(self, simulator: Simulator) -> Iterator[None]:
        """A host function's calls, until the sweep is finished. Each process has a journal."""
        call = calls.call_of(self.call.functions, None, self.call.assume_same)
        files = [*self.path.glob("calls-*.npz"), self.path / f"calls-{uuid.uuid4().hex[:12]}.npz"]
        for file in files[:-1]:
            try:
                earlier = calls.StoredCalls(file, storage.read(file, calls.KIND))
                earlier.require_same(call, _CURE)
                earlier.recall(simulator)
            except (InputError, FileNotFoundError):
                if file.exists():  # or else another process has just finished the sweep
                    raise
        with calls.StoredCalls(files[-1], None).kept(simulator, call):
            yield
        for file in files if self._is_complete else ():
            calls.remove(file)

    def file(self, budget: int, runs: np.ndarray) -> Path:
        return self.path / f"part-{budget}-{runs[0]}.npz"

    def _checked(self, file: Path) -> Part:
        header, arrays = storage.read(file, _KIND)
        with storage.complete(file):
            self.call.require_same(self._what, header, arrays, _CURE, self._was_cut_short)
            self.revisions |= set(header["revisions"])
        return header, arrays

    def read(self, budget: int, runs: np.ndarray) -> Part | None:
        """The part that holds these runs, if it has been made."""
        if not (file := self.file(budget, runs)).exists():
            return None
        known, (header, arrays) = set(self.revisions), self._checked(file)
        if self.revisions != known:  # another process has made it since
            self.call.allow_revisions(self._what, sorted(self.revisions), True, _CURE)
        # Format 1 did not list a part's runs, and halved by such a loss the wrong way round.
        is_reversed = header["config"]["score"] == ["hypervolume", "own"] and "runs" not in header
        is_reversed &= budget > min(int(f.name.split("-")[1]) for f in self.path.glob("part-*.npz"))
        listed = header.get("runs", runs.tolist())
        if is_reversed or listed != runs.tolist() or len(arrays["scores"]) != len(runs):
            raise InputError(f"{file} holds other runs than this sweep needs; delete that file")
        return header, arrays

    def write(self, budget: int, runs: np.ndarray, part: Part) -> None:
        header, arrays = part
        header = header | {"runs": runs.tolist(), "witness": self.call.witness(header["witness"])}
        try:
            storage.write(self.file(budget, runs), _KIND, header, arrays)
        except OSError as error:  # the runs themselves are sound, and go on
            self._is_complete = False
            self.call.warn("folder", f"{self._what} is not up to date: {error}")
        self.revisions |= set(header["revisions"])
