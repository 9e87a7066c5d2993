"""Saving runs in progress, and going on from them."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import numpy as np

from argrde_jax.algorithms.base import State
from argrde_jax.engine import identity, storage
from argrde_jax.engine.driver import Driver, Watch
from argrde_jax.engine.history import History
from argrde_jax.engine.plan import Plan
from argrde_jax.engine.result import Result
from argrde_jax.engine.stagnation import Stagnation
from argrde_jax.errors import InputError

_LEAST_SECONDS = 1.0
_WORK_PER_SAVE = 30  # so saving takes about 3% of the time


def _name(path: Any) -> str:
    return "state/" + jax.tree_util.keystr(path, simple=True, separator=".")


def _named(state: State) -> dict[str, np.ndarray]:
    return {_name(path): np.asarray(leaf) for path, leaf in jax.tree.leaves_with_path(state)}


def _filled(
    path: storage.FilePath, like: State, arrays: Mapping[str, np.ndarray], lead: int
) -> State:
    """`like` with the stored leaves, whose shapes must match beyond `lead` axes."""
    wanted = _named(like)
    for name in sorted({*wanted, *(name for name in arrays if name.startswith("state/"))}):
        a, b = (
            "absent" if v is None else f"{v.dtype}{list(v.shape[lead:])}"
            for v in (arrays.get(name), wanted.get(name))
        )
        if a != b:
            raise InputError(
                f"{path} is from another algorithm, size or precision: "
                f"its {name.removeprefix('state/')} is {a}, and here {b}"
            )
    return jax.tree.map_with_path(lambda at, _: arrays[_name(at)], like)


def save_state(path: storage.FilePath, state: State) -> None:
    """Store the state of an ask-and-tell loop, before or after `ask`."""
    storage.write(path, "state", {}, _named(state))


def load_state(path: storage.FilePath, like: State) -> State:
    """A state stored by `save_state`. `like` is what `init` gives for the same problem."""
    state = _filled(path, like, storage.read(path, "state")[1], 0)
    if identity.digest(state.space) != identity.digest(like.space):
        raise InputError(f"{path} is from a problem with other bounds, integers or signs")
    return jax.device_put(state)


@contextmanager
def _handling(handlers: Mapping[signal.Signals, Any]) -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, h) for number, h in handlers.items() if is_main}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _exit(number: int, frame: Any) -> None:
    raise SystemExit(128 + number)


class Checkpoint:
    """A result file that also holds the states, so that `load` opens it too."""

    def __init__(self, path: storage.FilePath) -> None:
        storage.check_writable(path)
        self.path = path
        self.stored = storage.read(path, "checkpoint") if Path(path).exists() else None

    def resume(
        self,
        plan: Plan,
        config: dict[str, Any],
        history: History | None,
        stagnation: Stagnation | None,
    ) -> Driver:
        if self.stored is None:
            return Driver(plan, history, stagnation)
        (header, arrays), self.stored = self.stored, None
        with storage.complete(self.path):
            self._check(header, plan, config, int(arrays["evaluations"].max()))
            driver = Driver(plan, history, stagnation, lambda s: _filled(self.path, s, arrays, 1))
            lead = arrays["evaluations"].ndim
            history_arrays = {
                name.removeprefix("history/"): a.reshape(len(plan), *a.shape[lead:])
                for name, a in arrays.items()
                if name.startswith("history/")
            }
            driver.records = [
                {name: a[:, t] for name, a in history_arrays.items()}
                for t in range(header["records"])
            ]
            driver.watch = Watch(*(arrays[f"watch/{name}"] for name in Watch._fields))
            driver.run_seconds = header["run_seconds"]
        return driver

    def _check(
        self, header: dict[str, Any], plan: Plan, config: dict[str, Any], spent: int
    ) -> None:
        wanted = config | {"evaluations": header["config"]["evaluations"]}
        identity.require_same(f"the checkpoint {self.path}", header, wanted, plan.first_problem)
        if spent > plan.evaluations:
            raise InputError(
                f"the checkpoint {self.path} has already spent {spent:,} evaluations, more than "
                f"the budget of {plan.evaluations:,}; raise evaluations, or use another path"
            )

    @contextmanager
    def keeping(
        self, driver: Driver, result: Callable[[], Result]
    ) -> Iterator[Callable[[int], None]]:
        """Save on the way out, whatever the cause, and when the given function finds it due."""
        saved = (driver.batch.counts()[0].sum(), len(driver.records), int(driver.watch.checks))
        due = time.monotonic() + _LEAST_SECONDS

        def save() -> None:
            nonlocal saved, due
            began = time.monotonic()
            now = (driver.batch.counts()[0].sum(), len(driver.records), int(driver.watch.checks))
            if now != saved:
                header, arrays = result().stored()
                header["records"] = len(driver.records)
                header["witness"] = identity.witness(
                    driver.plan.first_problem, driver.batch.answers()
                )
                arrays |= _named(driver.batch.states())
                arrays |= {f"watch/{name}": a for name, a in driver.watch._asdict().items()}
                storage.write(self.path, "checkpoint", header, arrays)
                saved = now
            spent = time.monotonic() - began
            due = time.monotonic() + max(_LEAST_SECONDS, min(_WORK_PER_SAVE * spent, 60))

        is_default = signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
        try:
            with _handling({signal.SIGTERM: _exit} if is_default else {}):
                yield lambda _: save() if time.monotonic() >= due else None
        finally:
            held: list[int] = []
            with _handling(
                dict.fromkeys((signal.SIGINT, signal.SIGTERM), lambda n, _: held.append(n))
            ):
                save()
            for number in held[:1]:
                signal.raise_signal(number)
