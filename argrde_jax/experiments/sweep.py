"""`sweep`: many settings of one algorithm, each with many seeds."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from argrde_jax._xla.precision import running_in
from argrde_jax.algorithms.base import Algorithm
from argrde_jax.engine import checks
from argrde_jax.engine.memory import check_memory
from argrde_jax.engine.outcome import Heading, attach
from argrde_jax.engine.progress import Progress, reporting
from argrde_jax.errors import InputError, unknown, whole_number
from argrde_jax.evaluate.data import digest, refuse_tracing
from argrde_jax.experiments.remote import placed
from argrde_jax.experiments.settings import expand
from argrde_jax.experiments.sweep_folder import SweepFolder, stored_precision
from argrde_jax.experiments.sweep_part import Sweep
from argrde_jax.experiments.sweep_score import Loss, SweepScore
from argrde_jax.experiments.sweep_table import SweepTable
from argrde_jax.experiments.tasks import complete
from argrde_jax.files import FilePath
from argrde_jax.host.executors import require_executor
from argrde_jax.labels import objectives_in_order
from argrde_jax.problems.problem import Problem, counted, evaluator_for
from argrde_jax.results.sweep_result import Setting, SweepResult
from argrde_jax.store.code import CodeDigest
from argrde_jax.store.configuration import configuration, label
from argrde_jax.store.fingerprint import Fingerprint
from argrde_jax.store.function_fingerprint import FunctionFingerprint
from argrde_jax.threads import interruptible

_LEAST_GENERATIONS = 10  # in a round of halving


def _rounds(
    settings: int, evaluations: int, least: int, factor: int | None
) -> list[tuple[int, int]]:
    """How many settings run in each round, and with what budget."""
    counts = [settings]
    while factor and counts[-1] > factor and evaluations // factor ** len(counts) >= least:
        counts.append(-(-counts[-1] // factor))
    return [
        (n, evaluations // (factor or 1) ** (len(counts) - 1 - k)) for k, n in enumerate(counts)
    ]


def sweep(
    problem: Problem,
    algorithm: Algorithm | str | None,
    settings: Mapping[str, Iterable[object]] | Sequence[Setting],
    evaluations: int | None = None,
    seeds: int | Sequence[int] = 1,
    *,
    score: str | Loss | None = None,
    ref_point: ArrayLike | None = None,
    keep: Literal["fronts", "scores"] = "fronts",
    halving: int | None = None,
    checkpoint: FilePath | None = None,
    executor: Any = None,
    progress: Progress = False,
    assume_same: bool = False,
) -> SweepResult:
    """Run every setting with every seed. Each run equals the matching `minimize` call.

    Args:
        problem: A `Problem`.
        algorithm: An algorithm or its name, or None for the default. The settings replace its
            options.
        settings: A grid `{option: values}`, or a list of `{option: value}` such as
            `sample_settings` gives. Options that change a shape compile once per value.
        evaluations: One budget for all; by default that of `algorithm` as given.
        seeds: A count, or the seeds themselves.
        score: "igd_plus" (the default with a reference front), "igd", "gd", "hypervolume", or a
            function from a `Result` to one number per run, smaller being better.
        ref_point: For the hypervolume. By default 10% beyond the reference front, or all fronts.
        keep: "scores" drops each run's points once they are scored.
        halving: A factor k. Every setting first runs on a small budget; the best 1 / k then run
            again with k times as much, until the full budget is reached.
        checkpoint: A folder for finished parts. The same call resumes it, and processes that make
            the same call at the same time share the work.
        executor: A Dask client or a `concurrent.futures` executor, whose workers make the runs.
            They need no shared disk.
        progress: True for a bar, or a function of (done, total).
        assume_same: State that the code and the data are those of the parts in that folder,
            whatever has been edited. Sizes, settings and seeds must still agree.

    Returns:
        Every run, with its score. An exception that ends the runs holds those so far as
        `error.result`, in which an unfinished run has a score of NaN.

    >>> grid = {"crossover_eta": [5, 20], "mutation_eta": [5, 10, 20]}
    >>> ar.sweep(ar.get_problem("zdt1"), "nsga2", grid, evaluations=2_000, seeds=4).scores.shape
    (2, 3, 4)
    """
    problem, base = checks.checked_problem(problem), checks.checked_algorithm(algorithm)
    refuse_tracing((problem, base, evaluations, seeds))
    if keep not in ("fronts", "scores"):
        raise unknown("value of keep:", keep, ("fronts", "scores"))
    halving = None if halving is None else whole_number("halving", halving, 2)
    listed = checks.checked_seeds(seeds)
    tried, grid = expand(settings, len(listed))
    if executor is not None:
        require_executor(executor)
    # Each part turns to float64 by itself if it must, so only stored float32 binds the others.
    is_single = checkpoint is not None and stored_precision(Path(checkpoint)) == "float32"
    precision = "float32" if is_single else None
    functions = None
    if checkpoint is not None:  # before the function is first called
        functions = FunctionFingerprint(evaluator_for(problem).as_stored(precision))
    problem, is_remote = placed(problem, executor)
    evaluator = evaluator_for(problem := counted(problem)).as_stored(precision)

    algorithms = [base.replace(**s).sized(problem.n_var, problem.n_obj) for s in tried]
    largest = max(algorithms, key=lambda a: a.pop_size or 0)
    if evaluations is None:
        evaluations = checks.checked_budget(problem, base.sized(problem.n_var, problem.n_obj), None)
    for each in algorithms:
        evaluations = checks.checked_budget(problem, each, evaluations)
    size, runs = largest.pop_size or 0, len(tried) * len(listed)
    ref_point = objectives_in_order("ref_point", ref_point, problem.objective_names)
    ranking = SweepScore.of(evaluator.objectives, score, ref_point, size)
    if ranking.needs_all_runs and (keep == "scores" or halving):
        raise InputError(
            "to score runs as they finish, give ref_point=, score= or a reference front"
        )
    with running_in(evaluator.precision.name):
        check_memory(evaluator, largest, runs if keep == "fronts" else runs // size)
    checks.warn_if_small(evaluator.space, largest, evaluations)

    scheduled = {name for each in algorithms for name in each.schedules()}
    labels = [{k: label(v, k in scheduled) for k, v in setting.items()} for setting in tried]
    axes = {"setting": list(range(len(tried)))} if grid is None else grid
    axes = {k: [label(v, k in scheduled) for v in axes[k]] for k in axes} | {"seed": list(listed)}
    config = configuration(evaluator, base, evaluations, listed) | {
        "settings": digest(labels),
        "score": [ranking.name, "own" if ranking.loss else None],
        "ref_point": None if ref_point is None else np.asarray(ref_point, float).tolist(),
        "keep": keep,
        "halving": halving,
    }
    rounds, folder = _rounds(len(tried), evaluations, _LEAST_GENERATIONS * size, halving), None
    if checkpoint is not None and functions:
        front = ranking.scorer.front_mark if ranking.scorer else None
        code = {"the score": CodeDigest({"score": ranking.loss})} if ranking.loss else {}
        fingerprint = Fingerprint(config, functions, algorithms, front, assume_same, code=code)
        folder = SweepFolder(Path(checkpoint), fingerprint, len(listed) * sum(n for n, _ in rounds))
    table = SweepTable(evaluator, runs, size * (keep == "fronts"))
    job = Sweep(evaluator, algorithms, np.array(listed), config, ranking, table, folder, is_remote)
    try:
        with interruptible():
            finished = _run_rounds(job, rounds, executor, progress)
            return _result(job, axes, labels, finished)
    except BaseException as error:
        spent = table.outcome().evaluations.reshape(len(tried), -1)
        ends = [evaluations - evaluations % each.ask_size for each in algorithms]
        attach(error, _result(job, axes, labels, np.flatnonzero(spent.min(1) == ends)))
        raise


def _run_rounds(
    job: Sweep, rounds: list[tuple[int, int]], executor: Any, progress: Progress
) -> np.ndarray:
    """Gives the settings that have had the whole budget."""
    is_stored = bool(job.folder) and job.evaluator.is_worth_a_journal and not job.is_remote
    total = len(job.seeds) * sum(n * budget for n, budget in rounds)
    alive = np.arange(len(job.algorithms))
    with ExitStack() as stack:
        job.evaluator = stack.enter_context(job.evaluator.running(is_stored))
        if job.folder and is_stored:
            stack.enter_context(job.folder.keeping_calls(job.evaluator))
        title = f"sweep of {job.algorithms[0].name} on {job.evaluator.name}"
        job.report = stack.enter_context(reporting(progress, total, title))
        for n, budget in rounds:
            means = job.table.scores.reshape(len(job.algorithms), -1).mean(1)[alive]
            losses = -means if job.score.is_volume else means
            alive = np.sort(alive[np.argsort(losses, kind="stable")[:n]])
            complete(list(job.parts(alive.tolist(), budget)), executor)
    return alive


def _result(
    job: Sweep, axes: dict[str, list[Any]], labels: list[Setting], finished: np.ndarray
) -> SweepResult:
    """`finished` lists the settings that have had the whole budget."""
    revisions = sorted(job.folder.revisions if job.folder else ()) or [job.algorithms[0].revision]
    result = Heading(job.evaluator, axes, job.config, revisions).result(job.table.outcome())
    job.config["problem"]["precision"] = result.f.dtype.name
    shape, ranking = result.evaluations.shape, job.score
    scores = job.table.scores.reshape(shape)
    if ranking.scorer and ranking.is_volume:
        # Approximations are comparable only in one box, which the runs may have to decide.
        is_open = ranking.scorer.floor is None and not ranking.scorer.is_exact
        if ranking.needs_all_runs or (is_open and job.table.rows):
            ranking = ranking.around(result)
            scores = np.where(np.isnan(scores), np.nan, ranking.values(result))
        job.config["ref_point"] = ranking.scorer and ranking.scorer.box()["ref_point"]
    return SweepResult(
        **vars(result), scores=scores, score_name=ranking.name, settings=labels,
        finished=np.isin(np.arange(len(labels)), finished).reshape(shape[:-1]),
        is_loss=ranking.loss is not None,
    )  # fmt: skip
