"""A checkpoint: a result file that also holds what its runs need to go on, so `load` opens it."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from argrde_jax.algorithms.base import searched_space
from argrde_jax.algorithms.state import NO_BUDGET, State
from argrde_jax.errors import InputError, ResultWarning
from argrde_jax.files import FilePath, Header
from argrde_jax.problems.problem import Problem
from argrde_jax.results import columns
from argrde_jax.results.columns import Columns
from argrde_jax.results.failures import Failure
from argrde_jax.results.result import Result
from argrde_jax.store import calls, identity, storage
from argrde_jax.store.sameness import Call
from argrde_jax.store.states import filled, migrated, named

CURE = "Repeat the original call, or use another path"

Record = dict[str, np.ndarray]


class Watch(NamedTuple):
    """What the stagnation test remembers."""

    checks: np.ndarray
    stopped: np.ndarray
    fronts: np.ndarray


class Resumed(NamedTuple):
    """Runs as a checkpoint left them."""

    states: Callable[[State], State]  # fills in a pattern; both have a leading axis of runs
    records: list[Record]
    watch: Watch
    run_seconds: float
    failures: list[Failure]
    log: Columns


def _history(arrays: Mapping[str, np.ndarray], records: int) -> list[Record]:
    runs, lead = arrays["evaluations"].size, arrays["evaluations"].ndim
    series = {
        name.removeprefix("history/"): a.reshape(runs, *a.shape[lead:])
        for name, a in arrays.items()
        if name.startswith("history/")
    }
    return [{name: a[:, t] for name, a in series.items()} for t in range(records)]


def _noted(header: Header, arrays: Columns) -> tuple[list[Failure], Columns]:
    """The failures and the log, with one axis for all runs."""
    shape = arrays["evaluations"].shape
    failures = [
        failure._replace(run=int(np.ravel_multi_index(np.atleast_1d(failure.run), shape)))
        for failure in map(Failure.from_stored, header.get("failures", ()))
    ]
    kept = columns.from_stored("kept", arrays)
    log = {k: a.reshape(math.prod(shape), *a.shape[len(shape) :]) for k, a in kept.items()}
    return failures, log or columns.from_stored("log", arrays)


class Checkpoint:
    """The file at `path`, which need not exist yet.

    Attributes:
        revisions, witness: Those of the runs that were resumed, if any were.
        calls: Those of a host function.
        precision: That of the file as it was found, if there was one.
    """

    def __init__(self, path: FilePath) -> None:
        storage.check_writable(path)
        self.path = path
        self.revisions: list[int] = []
        self._witness: Header = {}
        stored = storage.read(path, "checkpoint", calls.KIND) if Path(path).exists() else None
        self.calls = calls.StoredCalls(path, stored)
        self._stored = stored if self.calls.has_runs else None
        with storage.complete(path):
            self.precision = stored and stored[0]["config"]["problem"]["precision"]

    @classmethod
    @contextmanager
    def held(cls, path: FilePath) -> Iterator["Checkpoint"]:
        """For one call alone, which reads the file only once it has the lock."""
        from argrde_jax.store.locks import exclusively  # filelock is slow to import

        storage.check_writable(path)
        file = Path(path).resolve()
        refusal = f"another run is using the checkpoint {path}; wait for it, or use another path"
        with exclusively(file.with_name(f".{file.name}.lock"), refusal):
            yield cls(path)

    def begun_again(self, reason: str) -> "Checkpoint":
        """An empty one in its place, for float64. An earlier call's runs are kept beside it."""
        path = Path(self.path).resolve()
        if self.precision:
            names = (f"{path.stem}.float32{'-' * k}{path.suffix}" for k in itertools.count())
            kept = path.rename(next(p for p in map(path.with_name, names) if not p.exists()))
            message = f"the runs of {self.path} begin again in float64, since {reason}"
            warnings.warn(f"{message}; the earlier ones are in {kept}", ResultWarning, stacklevel=4)
        path.unlink(missing_ok=True)
        return Checkpoint(self.path)

    @property
    def witness(self) -> Header:
        return self._witness or self.calls.witness

    @property
    def n_obj(self) -> int | None:
        with storage.complete(self.path):
            return None if self._stored is None else self._stored[1]["f"].shape[-1]

    def resume(self, call: Call, problem: Problem) -> Resumed | None:
        """The stored runs, if there are any. They must be those of the call, up to its budget."""
        if self._stored is None:
            return None
        (header, arrays), self._stored = self._stored, None
        config, algorithm = call.config, call.algorithm
        assert algorithm is not None
        with storage.complete(self.path):
            # Stagnation ends a run early too, and a budget need not hold a whole number of steps.
            left = header["config"]["evaluations"] - arrays["evaluations"].ravel()
            was_cut_short = ((left >= algorithm.ask_size) & ~arrays["watch/stopped"]).any()
            earlier = {"keep": "fronts"} | header["config"] | {"evaluations": config["evaluations"]}
            what = f"the checkpoint {self.path}"
            call.require_same(what, header | {"config": earlier}, arrays, CURE, bool(was_cut_short))
            spent, budget = int(arrays["evaluations"].max()), config["evaluations"]
            if spent > budget:
                raise InputError(
                    f"the checkpoint {self.path} has already spent {spent:,} evaluations, more "
                    f"than the budget of {budget:,}; raise evaluations, or use another path"
                )
            states, revisions = arrays, header["revisions"]
            is_revised = revisions[-1] != algorithm.revision
            if (was_rounded := identity.was_rounded(header["config"], problem)) or is_revised:
                space = searched_space(algorithm, problem)
                fresh = algorithm.start(jax.random.key(0), space, problem.n_obj, NO_BUDGET, None)
                states = migrated(self.path, arrays, revisions[-1], fresh, was_rounded)
                revisions = [*revisions, algorithm.revision] if is_revised else revisions
            if call.assume_same:
                header = call.restated(header, arrays)
                storage.write(self.path, "checkpoint", header, arrays)
            self.revisions, self._witness = revisions, header["witness"]
            return Resumed(
                lambda like: filled(self.path, like, states, 1),
                _history(arrays, header["records"]),
                Watch(*(arrays[f"watch/{name}"] for name in Watch._fields)),
                header["run_seconds"],
                *_noted(header, arrays),
            )

    def write(
        self, result: Result, states: State, records: int, watch: Watch, log: Columns
    ) -> None:
        """`records` counts the result's records that were due, without one made only for now."""
        header, arrays = result.stored()
        arrays |= named(states) | {f"watch/{name}": a for name, a in watch._asdict().items()}
        arrays |= {} if result.kept else columns.stored("log", log)
        header |= {"records": records, "token": self.calls.token}
        with self.calls.lock:
            storage.write(self.path, "checkpoint", header, arrays)
            self.calls.has_runs = True
