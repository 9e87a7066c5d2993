"""`minimize`: many runs of one algorithm on one problem."""

from collections.abc import Sequence
from contextlib import nullcontext
from typing import Literal

from jaxtyping import PyTree

from argrde_jax.algorithms.base import Algorithm
from argrde_jax.engine import checks
from argrde_jax.engine.arguments import Arguments
from argrde_jax.engine.history import History
from argrde_jax.engine.outcome import attach
from argrde_jax.engine.progress import Progress
from argrde_jax.engine.runs import Runs, Watching
from argrde_jax.engine.stagnation import Stagnation
from argrde_jax.evaluate.evaluator import Evaluator
from argrde_jax.files import FilePath
from argrde_jax.problems.problem import Problem, note_n_obj
from argrde_jax.results.diagnose import diagnose
from argrde_jax.results.result import Result
from argrde_jax.store.checkpoint import Checkpoint
from argrde_jax.threads import interruptible


def minimize(
    problem: Problem,
    algorithm: Algorithm | str | None = None,
    evaluations: int | None = None,
    seeds: int | Sequence[int] = 1,
    *,
    initial: PyTree = None,
    batch_args: PyTree = None,
    history: History | bool | int | str | Sequence[str] | None = None,
    keep: Literal["fronts", "all"] = "fronts",
    checkpoint: FilePath | None = None,
    max_seconds: float | None = None,
    stagnation: Stagnation | int | None = None,
    progress: Progress = False,
    fuse: bool | None = None,
    assume_same: bool = False,
) -> Result:
    """Run an algorithm on a problem, once per seed.

    Args:
        problem: A `Problem`.
        algorithm: An algorithm or its name; `ar-rgdemo-plus` by default.
        evaluations: The budget of each run, first population included. By default the paper's for a
            benchmark, and otherwise 500 populations.
        seeds: A count, or the seeds themselves. A run depends on its own seed alone.
        initial: Up to `pop_size` starting points (k, D), shared by all runs.
        batch_args: The problem's `args` with a leading axis K; the result gains that axis.
        history: A `History`, or for short True, an interval in generations, or what to record.
        keep: "all" keeps every evaluation too, for `Result.evaluated`.
        checkpoint: A file that is kept up to date, and resumed if it exists. A host function's
            calls go into a journal beside it as they finish.
        max_seconds: Stop after about this long, not counting compilation.
        stagnation: A `Stagnation`, or its number of generations. Each run stops on its own.
        progress: True for a bar, or a function of (evaluations done, total).
        fuse: Whether to compile the function into the algorithm, which takes seconds and makes runs
            quicker. The result is the same. By default, if this call alone repays it.
        assume_same: State that the code and the data are those of the checkpoint, whatever has been
            edited. Sizes, options and seeds must still agree.

    Returns:
        The final population of every run, with a leading axis of seeds. Any exception, Ctrl-C
        included, holds the runs so far as `error.result`, which is None if none had begun.

    >>> ar.minimize(ar.get_problem("zdt1"), "nsga2", evaluations=2_000, seeds=3).f.shape
    (3, 100, 2)
    """
    runs = Runs()
    try:
        with interruptible():
            watching = Watching.of(history, stagnation, max_seconds, progress)
            given = Arguments(
                problem, algorithm, evaluations, seeds, initial, batch_args, keep, fuse, watching
            )
            held = nullcontext() if checkpoint is None else Checkpoint.held(checkpoint, assume_same)
            with held as saved:
                evaluator = given.evaluator.as_stored(saved.precision if saved else None)
                result = evaluator.in_enough_precision(lambda e: _attempt(runs, given, e, saved))
            diagnose(result)
    except BaseException as error:
        attach(error, runs.result)
        raise
    return result


def _attempt(
    runs: Runs, given: Arguments, evaluator: Evaluator, saved: Checkpoint | None
) -> Result:
    """All the runs, in the evaluator's precision."""
    runs.result = None
    if saved and saved.is_in_use:  # by an attempt in float32
        saved.begin_again(evaluator.precision.reason)
    with (
        evaluator.running(is_stored=bool(saved)) as evaluator,
        saved.keeping_calls(evaluator) if saved else nullcontext(),
    ):
        plan = given.plan(given.counted(evaluator, saved.n_obj if saved else None), bool(saved))
        heading, resumed = given.heading(plan), None
        if saved:
            history = given.watching.history
            front = history.scorer(plan.evaluator).front_mark if history else None
            resumed = saved.resume(heading.config, plan.algorithm, plan.space, front)
            heading = heading._replace(revisions=saved.revisions or heading.revisions)
        note_n_obj(given.problem, plan.evaluator.n_obj)  # a refusal must leave it as it was
        checks.warn_if_small(plan.space, plan.algorithm, plan.evaluations)
        return runs.make(plan, heading, given.watching, saved, resumed)
