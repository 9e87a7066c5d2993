"""`sweep`: many settings of one algorithm, each with many seeds."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from argrde_jax._xla.precision import running_in
from argrde_jax.algorithms.base import Algorithm
from argrde_jax.engine import plan as plans
from argrde_jax.engine.budget import warn_if_small
from argrde_jax.engine.calls import is_worth_a_journal, simulator_for
from argrde_jax.engine.devices import check_memory
from argrde_jax.engine.outcome import Heading, attach
from argrde_jax.engine.progress import Progress, reporting
from argrde_jax.errors import InputError, unknown, whole_number
from argrde_jax.experiments.remote import placed
from argrde_jax.experiments.settings import expand
from argrde_jax.experiments.sweep_folder import SweepFolder, stored_precision
from argrde_jax.experiments.sweep_runs import SweepRuns
from argrde_jax.experiments.sweep_score import Loss, SweepScore
from argrde_jax.host.executors import require_executor
from argrde_jax.labels import objectives_in_order
from argrde_jax.problems.problem import Problem, as_stored, counted
from argrde_jax.results.sweep_result import Setting, SweepResult
from argrde_jax.store import identity, storage
from argrde_jax.store.sameness import Call
from argrde_jax.store.witness import CodeWitness, FunctionWitness
from argrde_jax.threads import interruptible

_LEAST_GENERATIONS = 10  # in a round of halving


def _open_folder(
    path: Path, job: SweepRuns, functions: FunctionWitness, runs: int, assume_same: bool
) -> SweepFolder:
    call, (_, scorer, loss) = Call.of(job.config, functions, job.algorithms, assume_same), job.score
    if loss:
        call.code["the score"] = CodeWitness({"score": loss})
    call.front = scorer.front_mark if scorer else None
    return SweepFolder(path, call, runs)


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
    checkpoint: storage.FilePath | None = None,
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
    problem, base = plans.checked_problem(problem), plans.checked_algorithm(algorithm)
    plans.refuse_tracing((problem, base, evaluations, seeds))
    if keep not in ("fronts", "scores"):
        raise unknown("value of keep:", keep, ("fronts", "scores"))
    halving = None if halving is None else whole_number("halving", halving, 2)
    listed = plans.checked_seeds(seeds)
    tried, grid = expand(settings, len(listed))
    if checkpoint is not None and problem.model.host:
        problem = as_stored(problem, stored_precision(Path(checkpoint)))
    functions = None if checkpoint is None else FunctionWitness(problem)
    if executor is not None:
        require_executor(executor)
    problem, is_remote = placed(problem, executor)
    problem = counted(problem)
    algorithms = [base.replace(**s).sized(problem.n_var, problem.n_obj) for s in tried]
    largest = max(algorithms, key=lambda a: a.pop_size or 0)
    if evaluations is None:
        evaluations = plans.checked_budget(problem, base.sized(problem.n_var, problem.n_obj), None)
    for each in algorithms:
        evaluations = plans.checked_budget(problem, each, evaluations)
    size, runs = largest.pop_size or 0, len(tried) * len(listed)
    ref_point = objectives_in_order("ref_point", ref_point, problem.objective_names)
    ranking = SweepScore.of(problem, score, ref_point, size)
    if ranking.needs_all_runs and (keep == "scores" or halving):
        raise InputError(
            "to score runs as they finish, give ref_point=, score= or a reference front"
        )
    with running_in(problem.precision):
        check_memory(problem, largest, runs if keep == "fronts" else runs // size)
    warn_if_small(problem, largest, evaluations)

    labels = [{k: identity.label(v) for k, v in setting.items()} for setting in tried]
    config = identity.configuration(problem, base, evaluations, listed) | {
        "settings": identity.digest(labels),
        "score": [ranking.name, "own" if ranking.loss else None],
        "ref_point": None if ref_point is None else np.asarray(ref_point, float).tolist(),
        "keep": keep,
        "halving": halving,
    }
    rounds = _rounds(len(tried), evaluations, _LEAST_GENERATIONS * size, halving)
    rows, alive = size * (keep == "fronts"), np.arange(len(tried))
    job = SweepRuns(
        problem,
        algorithms,
        np.array(listed),
        config,
        ranking,
        rows,
        executor if is_remote else None,
    )
    if checkpoint is not None and functions:
        every = len(listed) * sum(n for n, _ in rounds)
        job.folder = _open_folder(Path(checkpoint), job, functions, every, assume_same)
    total = len(listed) * sum(n * budget for n, budget in rounds)
    axes = {"setting": list(range(len(tried)))} if grid is None else grid
    axes = {k: list(map(identity.label, v)) for k, v in axes.items()} | {"seed": list(listed)}
    try:
        with interruptible(), running_in(problem.precision), ExitStack() as stack:
            if problem.model.host and not is_remote:
                is_stored = job.folder is not None and is_worth_a_journal(problem)
                simulator = simulator_for(problem, [problem.args], is_stored)
                job.simulator = stack.enter_context(simulator)
                if job.folder and is_stored:
                    stack.enter_context(job.folder.keeping_calls(job.simulator))
            label = f"sweep of {base.name} on {problem.name}"
            report = stack.enter_context(reporting(progress, total, label))
            for n, budget in rounds:
                means = job.arrays["scores"].reshape(len(tried), -1).mean(1)[alive]
                losses = -means if ranking.is_volume else means
                alive = np.sort(alive[np.argsort(losses, kind="stable")[:n]])
                job.run(alive.tolist(), budget, report)
            return _result(job, axes, labels, alive)
    except BaseException as error:
        spent = job.arrays["evaluations"].reshape(len(tried), -1)
        ends = [evaluations - evaluations % each.ask_size for each in algorithms]
        attach(error, _result(job, axes, labels, np.flatnonzero(spent.min(1) == ends)))
        raise


def _result(
    job: SweepRuns,
    axes: dict[str, list[Any]],
    labels: list[Setting],
    finished: np.ndarray,
) -> SweepResult:
    """`finished` lists the settings that have had the whole budget."""
    revisions = sorted(job.folder.revisions) if job.folder else []
    heading = Heading(job.problem, axes, job.config, revisions or [job.algorithms[0].revision])
    result = heading.named(job.simulator).result(job.outcome(), job.seconds, job.witness)
    shape, ranking = result.evaluations.shape, job.score
    scores = job.arrays["scores"].reshape(shape)
    if ranking.scorer and ranking.is_volume:
        # Approximations are comparable only in one box, which the runs may have to decide.
        is_open = ranking.scorer.floor is None and not ranking.scorer.is_exact
        if ranking.needs_all_runs or (is_open and job.rows):
            ranking = ranking.around(result)
            scores = np.where(np.isnan(scores), np.nan, ranking.values(result))
        job.config["ref_point"] = ranking.scorer and ranking.scorer.box()["ref_point"]
    return SweepResult(
        **vars(result), scores=scores, score_name=ranking.name, settings=labels,
        finished=np.isin(np.arange(len(labels)), finished).reshape(shape[:-1]),
        is_loss=ranking.loss is not None,
    )  # fmt: skip
