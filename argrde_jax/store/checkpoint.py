"""A checkpoint: a result file that also holds what its runs need to go on, so `load` opens it."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from argrde_jax.algorithms.state import State
from argrde_jax.errors import InputError
from argrde_jax.files import FilePath, Header
from argrde_jax.problems.problem import Problem
from argrde_jax.results.result import Result
from argrde_jax.store import identity, storage
from argrde_jax.store.states import filled, named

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
    """The file at `path`, which need not exist yet."""

    def __init__(self, path: FilePath) -> None:
        storage.check_writable(path)
        self.path = path
        self._stored = storage.read(path, "checkpoint") if Path(path).exists() else None

    @property
    def n_obj(self) -> int | None:
        with storage.complete(self.path):
            return None if self._stored is None else self._stored[1]["f"].shape[-1]

    def resume(self, config: Header, problem: Problem) -> Resumed | None:
        """The stored runs, if there are any. They must be those of `config`, up to its budget."""
        if self._stored is None:
            return None
        (header, arrays), self._stored = self._stored, None
        with storage.complete(self.path):
            wanted = config | {"evaluations": header["config"]["evaluations"]}
            identity.require_same(f"the checkpoint {self.path}", header, wanted, problem)
            spent, budget = int(arrays["evaluations"].max()), config["evaluations"]
            if spent > budget:
                raise InputError(
                    f"the checkpoint {self.path} has already spent {spent:,} evaluations, more "
                    f"than the budget of {budget:,}; raise evaluations, or use another path"
                )
            return Resumed(
                lambda like: filled(self.path, like, arrays, 1),
                _history(arrays, header["records"]),
                Watch(*(arrays[f"watch/{name}"] for name in Watch._fields)),
                header["run_seconds"],
            )

    def write(
        self, result: Result, states: State, records: int, watch: Watch, witness: Header
    ) -> None:
        """`records` counts the result's records that were due, without one made only for now."""
        header, arrays = result.stored()
        arrays |= named(states) | {f"watch/{name}": a for name, a in watch._asdict().items()}
        header |= {"records": records, "witness": witness}
        storage.write(self.path, "checkpoint", header, arrays)
