"""How a problem wants its calls made, and the interface of what makes them in other threads."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from types import MappingProxyType
from typing import Any, NamedTuple

from argrde_jax.host.simulation import Answer, Job, Simulation

# It is told a job's label and answer at once, in any thread, and returns whether to go on.
Done = Callable[[Any, Answer | BaseException], bool]


class Hosting(NamedTuple):
    """How a problem wants its calls made.

    Attributes:
        variables: They join the environment of new processes.
        surroundings: Gives the context of the calls that are made in the caller's thread.
    """

    executor: Any = None
    workers: int | None = None
    timeout: float | None = None
    skips_failures: bool = False
    variables: Mapping[str, str] = MappingProxyType({})
    surroundings: Callable[[], AbstractContextManager[None]] = nullcontext

    @property
    def is_spread(self) -> bool:
        """Whether the calls leave the caller's thread."""
        return not (self.executor is None and self.workers is None and self.timeout is None)


class Pool:
    """It is given jobs with labels, and tells `done` of each answer.

    Attributes:
        width: About how many calls run at once.
    """

    width = 1

    def __init__(self, simulation: Simulation, hosting: Hosting, done: Done) -> None:
        self._simulation, self._hosting, self._done = simulation, hosting, done

    def start(self) -> None:
        """Get ready for many calls, while the caller does something else."""

    def submit(self, label: Any, job: Job) -> None:
        raise NotImplementedError

    def work(self) -> None:
        """Make those calls that need the caller's thread."""

    def close(self) -> None:
        """Give up the calls that have not finished."""
