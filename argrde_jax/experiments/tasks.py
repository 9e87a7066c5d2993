"""`Task`: a piece of work that is done once and stored, by whichever process gets to it first."""

import abc
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from contextlib import closing
from pathlib import Path
from typing import Any

from argrde_jax.experiments.cluster import claimed
from argrde_jax.experiments.remote import Job, Remote, received
from argrde_jax.store.fingerprint import Fingerprint


class Task(abc.ABC):
    """A part of a sweep, or a cell of a study.

    Attributes:
        lock: The file by which processes that share a folder take turns. None without a folder.
        fingerprint: What stored work must match, if there is a folder.
        is_remote: Whether it goes to an executor whole.
    """

    lock: Path | None = None
    fingerprint: Fingerprint | None = None
    is_remote = False

    @abc.abstractmethod
    def recall(self) -> bool:
        """Whether it is stored. It is an error if the stored work is another's."""

    @abc.abstractmethod
    def run(self) -> Any:
        """Do the work in this process."""

    @abc.abstractmethod
    def job(self) -> Job:
        """The same work, for a worker that needs no shared disk."""

    @abc.abstractmethod
    def store(self, done: Any) -> None:
        """Keep what `run` or the job has given."""

    def fail(self, error: Exception) -> None:
        """Unless this is raised again, the other tasks go on."""
        raise error


def complete(
    tasks: Sequence[Task], executor: Any, report: Callable[[int], object] = lambda _: None
) -> None:
    """Do those that are not stored yet. `report` is told how many have been dealt with."""
    with closing(_in_turn(tasks, executor)) as mine:  # a kept traceback must not keep a lock
        for count, (task, future) in enumerate(mine, 1):
            if not task.recall():
                try:
                    if task.fingerprint:
                        task.fingerprint.try_functions()
                    task.store(received(future) if future else task.run())
                except Exception as error:
                    task.fail(error)
            report(count)


def _in_turn(
    tasks: Sequence[Task], executor: Any
) -> Generator[tuple[Task, Future | None], None, None]:
    """Every task under its lock, with the future of its job if a worker has had that."""

    def locked(some: Sequence[Task], future: Future | None = None) -> Generator[Any, None, None]:
        locks = {task: task.lock for task in some if task.lock}
        yield from ((task, future) for task in some if task not in locks)
        with closing(claimed(list(locks), locks.__getitem__)) as mine:
            yield from ((task, future) for task in mine)

    with closing(Remote(executor)) as remote:
        for task in (task for task in tasks if task.is_remote):
            if task.recall():
                yield task, None
            else:
                remote.submit(task, task.job())
        for task, future in remote.finished():
            yield from locked([task], future)
    yield from locked([task for task in tasks if not task.is_remote])
