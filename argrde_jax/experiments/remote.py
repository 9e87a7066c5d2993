"""Whole runs as the tasks of an executor. Only the caller stores what comes back."""

import functools
import queue
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any

import jax

from argrde_jax._xla.precision import as_the_caller
from argrde_jax._xla.settings import setting
from argrde_jax._xla.sources import source_digest
from argrde_jax._xla.tracing import trace
from argrde_jax.errors import InputError
from argrde_jax.host import executors
from argrde_jax.host.parcel import Parcel
from argrde_jax.problems.problem import Problem, altered
from argrde_jax.problems.registry import is_benchmark
from argrde_jax.store import samples

# Those of JAX that can change a run, each with a context manager of the same name.
_SETTINGS = ("enable_x64", "default_matmul_precision", "threefry_partitionable")
_PROBING = "float32"  # a lower precision, if the user allows one, depends on the device


def placed(problem: Problem, executor: Any) -> tuple[Problem, bool]:
    """The problem as it is to run, and whether its runs go to the executor whole.

    One that spreads its own calls is costly. Its runs stay here, with their journal, and the
    executor takes the place of its worker processes.
    """
    if executor is None or not problem.hosting.is_spread:
        return problem, executor is not None
    if problem.executor is not None:
        return problem, False
    return altered(problem, executor=executor, workers=None), False


def _known_values(problem: Problem) -> list[samples.Samples]:
    """By these a worker can tell that it has the same function. A costly one gets none."""
    if problem.model.host or is_benchmark(problem):
        return []
    is_costly = trace(problem.evaluate, problem.domain.sample(1)).calls_python
    with jax.default_matmul_precision(_PROBING):
        return [] if is_costly else [samples.across_the_box(problem)]


def _carried_out(
    fn: Callable[..., Any],
    code: str | None,
    settings: Mapping[str, Any],
    parcel: Parcel,
    *more: Any,
) -> Any:
    if code != source_digest():
        raise InputError(
            "a worker has another version of argrde_jax than this process, and could give other "
            "results; install the same on both, and restart the workers"
        )
    with ExitStack() as stack:
        for name, value in settings.items():
            stack.enter_context(getattr(jax, name)(value))
        _, known, problem, *rest = parcel.open()
        with jax.default_matmul_precision(_PROBING):
            found = samples.compiled_mismatch(problem, known)
        if found:
            raise InputError(
                f"on a worker the problem gives other values ({found}); it may have other files or "
                "libraries, or hold an earlier version of a module, so restart it"
            )
        return fn(problem, *rest, *more)


class Remote:
    """Tasks under way. Closing it cancels those that have not begun."""

    def __init__(self, executor: Any) -> None:
        self._given, self._executor = executor, executors.with_futures(executor)
        self._running: dict[Future, Any] = {}
        self._done: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._known = functools.cache(_known_values)  # a study sends a problem with each algorithm

    def sent(self, problem: Problem, *more: object) -> Any:
        """The first arguments of some tasks, which travel once for all of them."""
        # The structure of `args` fails to load if a class has lost its place in JAX on the way.
        parcel = Parcel((jax.tree.structure(problem.args), self._known(problem), problem, *more))
        return executors.shared(self._given, parcel)

    def submit(self, label: object, fn: Callable[..., Any], sent: Any, *more: object) -> None:
        with as_the_caller():
            settings = {name: setting(name) for name in _SETTINGS if hasattr(jax, name)}
        future = self._executor.submit(_carried_out, fn, source_digest(), settings, sent, *more)
        self._running[future] = label
        future.add_done_callback(self._done.put)

    def fail(self, label: object, error: Exception) -> None:
        """Count a task that could not be sent as one that has raised."""
        future: Future = Future()
        future.set_exception(error)
        self._running[future] = label
        self._done.put(future)

    def finished(self) -> Iterator[tuple[Any, Future]]:
        """Each task's label and future, in the order in which they end."""
        while self._running:
            future = self._done.get()
            yield self._running.pop(future), future

    def close(self) -> None:
        while self._running:
            self._running.popitem()[0].cancel()
