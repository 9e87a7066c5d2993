"""A host function's calls on disk: a journal, and the file that says whose they are.

That file is the checkpoint. Until there are runs to store in it, it describes only the problem.
The journal counts only beside it, so that deleting the checkpoint starts afresh.
"""

import dataclasses
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from argrde_jax import files
from argrde_jax.errors import InputError
from argrde_jax.evaluate.data import digest
from argrde_jax.evaluate.evaluator import Evaluator
from argrde_jax.files import FilePath, Header
from argrde_jax.labels import default_names
from argrde_jax.store import storage
from argrde_jax.store.fingerprint import Fingerprint, first_answers
from argrde_jax.store.function_fingerprint import FunctionFingerprint
from argrde_jax.store.journal import Journal
from argrde_jax.store.storage import Stored

KIND = "list of calls"


def journal_of(path: FilePath) -> Path:
    return Path(path).with_name(f"{Path(path).name}.calls")


def remove(path: Path) -> None:
    for file in (path, journal_of(path)):
        file.unlink(missing_ok=True)


def fingerprint_of_calls(functions: FunctionFingerprint, assume_same: bool) -> Fingerprint:
    """All that a call's values depend on, which the algorithm and the seeds are not."""
    evaluator = functions.evaluator
    problem = dataclasses.replace(evaluator, args=evaluator.args_of(0)).description()
    problem = {key: value for key, value in problem.items() if key not in ("n_obj", "maximize")}
    config = {"problem": problem, "batch_args": digest(evaluator.batch_args)}
    return Fingerprint(config, functions, assume_same=assume_same)


class StoredCalls:
    """Those that belong to the file at `path`, which holds `stored` or does not exist yet.

    Attributes:
        lock: Held while that file is written.
        fingerprint: As the file has it, while it holds no runs.
    """

    def __init__(self, path: FilePath, stored: Stored | None) -> None:
        self.path, self.lock, self.fingerprint = Path(path), threading.Lock(), Header()
        self._stored, self._is_on_disk = stored, stored is not None
        self.has_runs = stored is not None and stored[0]["kind"] != KIND
        # A checkpoint of an earlier format has no token, until it is next written.
        self.token = (stored[0].get("token") or digest(stored[1])) if stored else uuid.uuid4().hex

    def recall(self, evaluator: Evaluator, fingerprint: Fingerprint, cure: str) -> None:
        """Give the evaluator the calls that have been made. Runs are checked as they resume."""
        if self._stored is None:
            return
        (header, arrays), self._stored = self._stored, None
        with storage.complete(self.path):
            if not self.has_runs:
                fingerprint.require_same(f"the checkpoint {self.path}", header, arrays, cure, True)
                if fingerprint.assume_same:
                    header = fingerprint.restated(header, arrays)
                    files.write(self.path, KIND, header, arrays)
                self.fingerprint = header["witness"]
            names, x = tuple(header.get("objective_names", ())), first_answers(header, arrays).x
        calls = Journal(journal_of(self.path), self.token).read()
        evaluator.recall(calls, x, None if names == default_names(len(names)) else names)

    @contextmanager
    def kept(self, evaluator: Evaluator, fingerprint: Fingerprint) -> Iterator[None]:
        """Write down each call as it finishes."""
        journal, is_open = Journal(journal_of(self.path), self.token), True

        @contextmanager
        def carefully() -> Iterator[None]:
            try:
                yield
            except (OSError, InputError) as error:  # the runs themselves are sound, and go on
                message = f"the journal {journal.path} is not up to date: {error}"
                fingerprint.warn("journal", message)

        def write(keys: Sequence[bytes], found: Sequence[bytes]) -> None:
            with self.lock, carefully():
                if is_open and not (self._is_on_disk or self.has_runs):
                    self._is_on_disk = True  # one try, since a refusal takes seconds
                    self._describe(evaluator, fingerprint)
                if is_open:
                    journal.write(keys, found)

        evaluator.write_calls_with(write)
        try:
            yield
        finally:
            evaluator.stop()
            with self.lock, carefully():
                is_open = False
                journal.close()
                seen = sum(len(group.x) for group in evaluator.first_calls())
                if self._is_on_disk and not self.has_runs and seen > 1:
                    self._describe(evaluator, fingerprint)

    def _describe(self, evaluator: Evaluator, fingerprint: Fingerprint) -> None:
        """With some points at which an edited function can be tried."""
        groups = evaluator.first_calls()
        x, values = groups[0][:2] if groups else (np.zeros((0, evaluator.n_var)), np.zeros((0, 1)))
        f, g = np.split(values, [evaluator.n_obj_so_far or 1], 1)
        arrays = {"x": x, "f": f, "violation": np.maximum(g, 0).sum(1)}
        seen = {"samples": [group.stored() for group in groups]}
        self.fingerprint = fingerprint.stored(seen, self.fingerprint)
        header = {"config": fingerprint.config, "witness": self.fingerprint, "token": self.token}
        files.write(self.path, KIND, header, arrays)
