"""Running the cells of a study that its folder does not hold yet."""

import json
import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import Future
from contextlib import closing
from pathlib import Path
from typing import Any

from argrde_jax.engine.progress import Progress, reporting
from argrde_jax.errors import InputError, ResultWarning, unknown
from argrde_jax.experiments.cluster import claimed
from argrde_jax.experiments.remote import Remote, placed
from argrde_jax.experiments.study import store
from argrde_jax.experiments.study.cell import Job, Subject, other_front, run_cell_there
from argrde_jax.experiments.study.definition import Definition, Keys, read_study
from argrde_jax.host.executors import require_executor
from argrde_jax.problems.problem import Problem
from argrde_jax.problems.registry import sharing_compilation
from argrde_jax.results.diagnose import warn
from argrde_jax.results.result import Result
from argrde_jax.results.scorer import Scorer, signs
from argrde_jax.store import storage
from argrde_jax.store.witness import FunctionWitness
from argrde_jax.threads import interruptible


def _jobs(definition: Definition, out: Path, assume_same: bool) -> list[Job]:
    earlier = store.Study(out) if (out / store.MANIFEST).exists() else None
    subjects: dict[str, Subject] = {}
    for label, problem in {cell.problem_label: cell.problem for cell in definition.cells}.items():
        front = problem.reference_front() if problem.has_reference_front else None
        unit = "platemo" if definition.platemo else "share"
        try:
            box = definition.boxes.get(label, {})
            scorer = Scorer.of(signs(problem.maximize), unit, front, **box)  # type: ignore[arg-type]
        except InputError as error:
            raise InputError(f"{label} cannot be scored: {error}") from None
        sizes = [c.algorithm.pop_size or 0 for c in definition.cells if c.problem_label == label]
        was_cut_short = earlier is not None and not all(
            store.stored_parts(store.cell_folder(out, algorithm, label))
            for algorithm in earlier.algorithms
        )
        subjects[label] = Subject(
            label, FunctionWitness(problem), scorer.for_size(max(sizes)), was_cut_short
        )
    return [Job(out, c, subjects[c.problem_label], assume_same) for c in definition.cells]


def _stale_fronts(out: Path, jobs: list[Job], assume_same: bool) -> list[Subject]:
    """The problems whose reference front is not in the folder as it is now."""
    stale = []
    for label, subject in {job.subject.label: job.subject for job in jobs}.items():
        stored, sign = store.stored_front(out, label), subject.scorer.sign
        is_sized = stored is None or stored.shape[1] == len(sign)
        if not is_sized or Scorer.of(sign, front=stored).front_mark != subject.scorer.front_mark:
            is_used = any(store.stored_parts(j.folder) for j in jobs if j.subject is subject)
            if is_used and not assume_same:
                raise other_front(label)
            stale.append(subject)
    return stale


def _write_definition(out: Path, definition: Definition, stale: list[Subject]) -> None:
    for subject in stale:
        path, scorer = store.reference_file(out, subject.label), subject.scorer
        if scorer.front is None:
            path.unlink(missing_ok=True)
        else:
            storage.write(path, "reference front", {}, {"front": scorer.front * scorer.sign})
    manifest = {
        "format": storage.FORMAT,
        "name": definition.name,
        "algorithms": list({c.algorithm_label: c.seeds for c in definition.cells}.items()),
        "problems": list(dict.fromkeys(cell.problem_label for cell in definition.cells)),
        "platemo": definition.platemo,
        "boxes": definition.boxes,
    }
    storage.write_text(out / store.MANIFEST, json.dumps(manifest))


def _in_turn(
    jobs: list[Job], problems: dict[str, Problem], executor: Any
) -> Generator[tuple[Job, Future | None], None, None]:
    """Every job under its lock, with the future of its runs if a worker has made them."""

    def lock_of(job: Job) -> Path:
        return job.folder / "lock"

    is_remote = {label: placed(problem, executor)[1] for label, problem in problems.items()}
    with closing(Remote(executor)) as remote:
        for job in (job for job in jobs if is_remote[job.cell.problem_label]):
            cell = job.cell
            given = problems[cell.problem_label], cell.algorithm, cell.evaluations
            seeds = job.missing_seeds()
            try:
                remote.submit(job, run_cell_there, remote.sent(*given), seeds)
            except Exception as error:
                remote.fail(job, error)
        for job, future in remote.finished():
            with closing(claimed([job], lock_of)) as mine:
                yield from ((job, future) for job in mine)
    here = [job for job in jobs if not is_remote[job.cell.problem_label]]
    with closing(claimed(here, lock_of)) as mine:
        yield from ((job, None) for job in mine)


def _received(future: Future) -> Result:
    result, messages = future.result()
    for message in messages:
        warn(message, result)
    return result


def run_study(
    definition: storage.FilePath | Keys,
    out: storage.FilePath,
    *,
    only: Sequence[str] | None = None,
    executor: Any = None,
    progress: Progress = False,
    assume_same: bool = False,
) -> store.Study:
    """Run whatever a folder lacks of a study.

    Processes that make the same call at the same time share the cells. A cell that raises an
    exception is reported in `Study.failed` and with a warning, and the others still run.

    Args:
        definition: A TOML file, "paper" for the shipped protocol, or a dict with the same keys, in
            which names may also be `Problem` and algorithm objects.
        out: The folder.
        only: The labels of the algorithms to run now; the other cells stay missing.
        executor: A Dask client or a `concurrent.futures` executor, whose workers run the cells.
            They need no shared disk.
        progress: True for a bar, or a function of (done, total).
        assume_same: State that the stored cells are runs of this definition, whatever has become of
            its code, data, revisions or reference fronts. Sizes and options must still agree.

    Returns:
        The study.

    >>> keys = {"algorithms": ["nsga2"], "problems": ["zdt1"], "evaluations": 2_000, "seeds": 2}
    >>> study = ar.run_study(keys, "study")
    >>> len(study.to_frame())
    2
    """
    if executor is not None:
        require_executor(executor)
    wanted, out = read_study(definition), Path(out)
    storage.check_writable(out / store.MANIFEST)
    algorithms = dict.fromkeys(cell.algorithm_label for cell in wanted.cells)
    for label in set(only or ()) - algorithms.keys():
        raise unknown("algorithm of this study:", label, algorithms)
    jobs = _jobs(wanted, out, assume_same)
    to_run = [
        j for j in jobs if j.missing_seeds() and j.cell.algorithm_label in (only or algorithms)
    ]
    stale = _stale_fronts(out, jobs, assume_same)
    for job in jobs:
        job.check_revisions(job in to_run)
    for job in jobs if assume_same else ():  # nothing is written before all has been checked
        job.restate()
    _write_definition(out, wanted, stale)

    study = store.Study(out)
    shared = sharing_compilation({cell.problem_label: cell.problem for cell in wanted.cells})
    mine = _in_turn(to_run, shared, executor)
    bar = reporting(progress, len(to_run), wanted.name, " cells")
    with interruptible(), bar as report, closing(mine):
        for done, (job, future) in enumerate(mine, 1):
            key = (job.cell.algorithm_label, job.cell.problem_label)
            if seeds := job.missing_seeds():
                job.check_revisions(True)
                try:
                    result = _received(future) if future else None
                    if result is None or result.seeds != seeds:  # another process has run some
                        result = job.run_here(seeds, placed(shared[key[1]], executor)[0])
                    job.store(seeds, result)
                    study.computed.append(key)
                except Exception as error:
                    study.failed[key] = error
                    warnings.warn(
                        f"{key[0]} failed on {key[1]}: {error!r}", ResultWarning, stacklevel=2
                    )
            report(done)
    if executor is not None:
        order = [(job.cell.algorithm_label, job.cell.problem_label) for job in jobs]
        study.computed.sort(key=order.index)
    return study
