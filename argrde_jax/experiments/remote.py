"""Whole runs as the jobs of an executor. Only the caller stores what comes back."""

import functools
import queue
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any, NamedTuple

import jax

from argrde_jax._xla.precision import as_the_caller
from argrde_jax._xla.settings import setting
from argrde_jax._xla.sources import source_digest
from argrde_jax.errors import InputError
from argrde_jax.evaluate.evaluator import Evaluator
from argrde_jax.evaluate.samples import Samples
from argrde_jax.host import executors
from argrde_jax.host.pickling import Pickled
from argrde_jax.problems.problem import Problem, evaluator_for, on_executor
from argrde_jax.results.diagnose import held_back, warn
from argrde_jax.results.result import Result
from argrde_jax.store import replay

# Those of JAX that can change a run, each with a context manager of the same name.
_SETTINGS = ("enable_x64", "default_matmul_precision", "threefry_partitionable")
_PROBING = "float32"  # a lower precision, if the user allows one, depends on the device


class Job(NamedTuple):
    """`fn(*shared, *own)` with the evaluator's functions. Equal `shared` objects travel once."""

    fn: Callable[..., Any]
    evaluator: Evaluator
    shared: tuple[object, ...]
    own: tuple[object, ...]


def placed(problem: Problem, executor: Any) -> tuple[Problem, bool]:
    """The problem as it is to run, and whether its runs go to the executor whole.

    One that spreads its own calls is costly. Its runs stay here, with their journal, and the
    executor takes the place of its worker processes.
    """
    if executor is None or not evaluator_for(problem).spreads_calls:
        return problem, executor is not None
    if problem.executor is not None:
        return problem, False
    return on_executor(problem, executor), False


def _known_values(evaluator: Evaluator) -> list[Samples]:
    """By these a worker can tell that it has the same function. A costly one gets none."""
    if evaluator.is_benchmark or not (traced := evaluator.traced(1)) or traced.calls_python:
        return []
    with jax.default_matmul_precision(_PROBING):
        return [replay.across_the_box(evaluator)]


def _carried_out(
    fn: Callable[..., Any], code: str | None, settings: Mapping[str, Any], sent: Pickled, *own: Any
) -> tuple[Any, list[str]]:
    """With its warnings, since nobody reads a worker's output."""
    if code != source_digest():
        raise InputError(
            "a worker has another version of argrde_jax than this process, and could give other "
            "results; install the same on both, and restart the workers"
        )
    with ExitStack() as stack:
        for name, value in settings.items():
            stack.enter_context(getattr(jax, name)(value))
        _, known, evaluator, shared = sent.load()
        with jax.default_matmul_precision(_PROBING):
            found = replay.compiled_mismatch(evaluator, known)
        if found:
            raise InputError(
                f"on a worker the problem gives other values ({found}); it may have other files or "
                "libraries, or hold an earlier version of a module, so restart it"
            )
        messages = stack.enter_context(held_back())
        return fn(*shared, *own), messages


def received(future: Future) -> Any:
    """What a job has given. Its warnings are given here."""
    done, messages = future.result()
    for message in messages:
        warn(message, done if isinstance(done, Result) else None)
    return done


class Remote:
    """Jobs under way. Closing it cancels those that have not begun."""

    def __init__(self, executor: Any) -> None:
        self._given, self._executor = executor, executors.with_futures(executor)
        self._running: dict[Future, Any] = {}
        self._done: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._known = functools.cache(_known_values)  # a study sends a problem with each algorithm
        self._sent: dict[tuple[int, ...], tuple[Job, Any]] = {}

    def submit(self, label: object, job: Job) -> None:
        """A job that cannot be sent counts as one that has raised."""
        with as_the_caller():
            settings = {name: setting(name) for name in _SETTINGS if hasattr(jax, name)}
        try:
            given: Any = job.fn, source_digest(), settings, self._shared(job), *job.own
            future = self._executor.submit(_carried_out, *given)
        except Exception as error:
            (future := Future()).set_exception(error)
        self._running[future] = label
        future.add_done_callback(self._done.put)

    def _shared(self, job: Job) -> Any:
        if (key := tuple(map(id, job.shared))) not in self._sent:
            # The structure of `args` fails to load if a class has lost its place in JAX on the way.
            structure, known = jax.tree.structure(job.evaluator.args), self._known(job.evaluator)
            pickled = Pickled((structure, known, job.evaluator, job.shared))
            self._sent[key] = job, executors.shared(self._given, pickled)
        return self._sent[key][1]

    def finished(self) -> Iterator[tuple[Any, Future]]:
        """Each job's label and future, in the order in which they end."""
        while self._running:
            future = self._done.get()
            yield self._running.pop(future), future

    def close(self) -> None:
        while self._running:
            self._running.popitem()[0].cancel()
