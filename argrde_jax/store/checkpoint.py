"""A checkpoint: a result file that also holds what its runs need to go on, so `load` opens it."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from argrde_jax.algorithms.state import State
from argrde_jax.errors import InputError
from argrde_jax.files import FilePath, Header
from argrde_jax.problems.problem import Problem
from argrde_jax.results.result import Result
from argrde_jax.store import identity, storage
from argrde_jax.store.sameness import Call
from argrde_jax.store.states import filled, migrated, named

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


def _history(arrays: Mapping[str, np.ndarray], records: int) -> list[Record]:
    runs, lead = arrays["evaluations"].size, arrays["evaluations"].ndim
    series = {
        name.removeprefix("history/"): a.reshape(runs, *a.shape[lead:])
        for name, a in arrays.items()
        if name.startswith("history/")
    }
    return [{name: a[:, t] for name, a in series.items()} for t in range(records)]


class Checkpoint:
    """The file at `path`, which need not exist yet.

    Attributes:
        revisions, witness: Those of the runs that were resumed, if any were.
    """

    def __init__(self, path: FilePath) -> None:
        storage.check_writable(path)
        self.path = path
        self.revisions: list[int] = []
        self.witness: Header = {}
        self._stored = storage.read(path, "checkpoint") if Path(path).exists() else None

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
            call.require_same(
                f"the checkpoint {self.path}",
                header | {"config": header["config"] | {"evaluations": config["evaluations"]}},
                arrays,
                "Repeat the original call, or use another path",
                bool(was_cut_short),
            )
            spent, budget = int(arrays["evaluations"].max()), config["evaluations"]
            if spent > budget:
                raise InputError(
                    f"the checkpoint {self.path} has already spent {spent:,} evaluations, more "
                    f"than the budget of {budget:,}; raise evaluations, or use another path"
                )
            states, revisions = arrays, header["revisions"]
            is_revised = revisions[-1] != algorithm.revision
            if (was_rounded := identity.was_rounded(header["config"], problem)) or is_revised:
                fresh = algorithm.init(jax.random.key(0), problem)
                states = migrated(self.path, arrays, revisions[-1], fresh, was_rounded)
                revisions = [*revisions, algorithm.revision] if is_revised else revisions
            if call.assume_same:
                header = call.restated(header)
                storage.write(self.path, "checkpoint", header, arrays)
            self.revisions, self.witness = revisions, header["witness"]
            return Resumed(
                lambda like: filled(self.path, like, states, 1),
                _history(arrays, header["records"]),
                Watch(*(arrays[f"watch/{name}"] for name in Watch._fields)),
                header["run_seconds"],
            )

    def write(self, result: Result, states: State, records: int, watch: Watch) -> None:
        """`records` counts the result's records that were due, without one made only for now."""
        header, arrays = result.stored()
        arrays |= named(states) | {f"watch/{name}": a for name, a in watch._asdict().items()}
        header["records"] = records
        storage.write(self.path, "checkpoint", header, arrays)
