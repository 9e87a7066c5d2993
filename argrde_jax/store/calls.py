"""A host function's calls on disk: a journal, and the file that says whose they are.

That file is the checkpoint. Until there are runs to store in it, it describes only the problem.
The journal counts only beside it, so that deleting the checkpoint starts afresh.
"""

import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.files import FilePath, Header
from argrde_jax.host.simulation import Request
from argrde_jax.host.simulator import Simulator
from argrde_jax.labels import Labels
from argrde_jax.problems.objectives import default_names
from argrde_jax.problems.problem import altered
from argrde_jax.store import identity, samples, storage
from argrde_jax.store.journal import Journal
from argrde_jax.store.sameness import Arrays, Call, first_answers
from argrde_jax.store.witness import FunctionWitness

KIND = "list of calls"

Stored = tuple[Header, dict[str, np.ndarray]]


def journal_of(path: FilePath) -> Path:
    return Path(path).with_name(f"{Path(path).name}.calls")


def remove(path: Path) -> None:
    for file in (path, journal_of(path)):
        file.unlink(missing_ok=True)


def call_of(functions: FunctionWitness, batch_args: object, assume_same: bool) -> Call:
    """All that a call's values depend on, which the algorithm and the seeds are not."""
    problem = identity.describe_problem(altered(functions.problem, _n_obj=1))
    problem = {key: value for key, value in problem.items() if key not in ("n_obj", "maximize")}
    config = {"problem": problem, "batch_args": identity.digest(batch_args)}
    return Call(config, functions, assume_same=assume_same)


def _remembered(header: Header, arrays: Arrays) -> tuple[Request | None, Labels | None]:
    """A point at which the function has worked, and any names of its objectives."""
    names, x = tuple(header.get("objective_names", ())), first_answers(header, arrays).x[:1]
    seed = np.zeros(2, np.uint32) if header["config"]["problem"]["noisy"] else None
    control = Request(x.astype(float), seed=seed) if len(x) else None
    return control, None if names == default_names(len(names)) else names


class StoredCalls:
    """Those that belong to the file at `path`, which holds `stored` or does not exist yet.

    Attributes:
        lock: Held while that file is written.
        witness: That of the file, while it holds no runs.
    """

    def __init__(self, path: FilePath, stored: Stored | None) -> None:
        self.path, self.lock, self.witness = Path(path), threading.Lock(), Header()
        self._early = stored if stored and stored[0]["kind"] == KIND else None
        self.has_runs = stored is not None and self._early is None
        self._is_on_disk = stored is not None
        with storage.complete(path):
            self._control, self._labels = _remembered(*stored) if stored else (None, None)
        # A checkpoint of an earlier format has no token, until it is next written.
        self.token = uuid.uuid4().hex if stored is None else stored[0].get("token")
        self.token = self.token or identity.digest(stored and stored[1])

    def require_same(self, call: Call, cure: str) -> None:
        """For a file without runs. One with runs is checked as they are resumed."""
        if self._early is not None:
            with storage.complete(self.path):
                header, arrays = self._early
                call.require_same(f"the checkpoint {self.path}", header, arrays, cure, True)
                if call.assume_same:
                    header = call.restated(header, arrays)
                    storage.write(self.path, KIND, header, arrays)
                self.witness = header["witness"]

    def recall(self, simulator: Simulator) -> None:
        """Give the simulator the calls that have been made."""
        simulator.recalled.update(Journal(journal_of(self.path), str(self.token)).read())
        intake = simulator.intake
        intake.has_worked |= self._is_on_disk
        intake.streak.control = intake.streak.control or self._control
        intake.labels = intake.labels or self._labels

    @contextmanager
    def kept(self, simulator: Simulator, call: Call) -> Iterator[None]:
        """Write down each call of the simulator as it finishes."""
        journal, is_open = Journal(journal_of(self.path), str(self.token)), True

        @contextmanager
        def carefully() -> Iterator[None]:
            try:
                yield
            except (OSError, InputError) as error:  # the runs themselves are sound, and go on
                call.warn("journal", f"the journal {journal.path} is not up to date: {error}")

        def write(keys: Sequence[bytes], found: Sequence[bytes]) -> None:
            with self.lock, carefully():
                if is_open and not (self._is_on_disk or self.has_runs):
                    self._is_on_disk = True  # one try, since a refusal takes seconds
                    self._describe(simulator, call)
                if is_open:
                    journal.write(keys, found)

        simulator.intake.journal = write
        try:
            yield
        finally:
            simulator.close()
            with self.lock, carefully():
                is_open = False
                journal.close()
                if self._is_on_disk and not self.has_runs and len(simulator.intake.samples) > 1:
                    self._describe(simulator, call)

    def _describe(self, simulator: Simulator, call: Call) -> None:
        """With some points at which an edited function can be tried."""
        problem = call.functions.problem
        groups = samples.of_calls(problem.model, list(simulator.intake.samples))
        x, values = groups[0][:2] if groups else (np.zeros((0, problem.n_var)), np.zeros((0, 1)))
        f, g = np.split(values, [simulator.intake.n_obj or 1], 1)
        arrays = {"x": x, "f": f, "violation": np.maximum(g, 0).sum(1)}
        self.witness = call.witness({"samples": [each.stored() for each in groups]}, self.witness)
        header = {"config": call.config, "witness": self.witness, "token": self.token}
        storage.write(self.path, KIND, header, arrays)
