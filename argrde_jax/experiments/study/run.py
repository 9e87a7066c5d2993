"""Running the cells of a study that its folder does not hold yet."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from argrde_jax import files
from argrde_jax.engine.progress import Progress, reporting
from argrde_jax.errors import InputError, unknown
from argrde_jax.experiments.remote import placed
from argrde_jax.experiments.study import store
from argrde_jax.experiments.study.cell import CellTask, Subject, other_front
from argrde_jax.experiments.study.definition import Definition, Keys, read_study
from argrde_jax.experiments.tasks import complete
from argrde_jax.files import FilePath
from argrde_jax.host.executors import require_executor
from argrde_jax.problems.problem import evaluator_for
from argrde_jax.problems.registry import sharing_compilation
from argrde_jax.results.scorer import Scorer, Unit, signs
from argrde_jax.store.function_fingerprint import FunctionFingerprint
from argrde_jax.threads import interruptible


def _tasks(definition: Definition, out: Path, executor: Any, assume_same: bool) -> list[CellTask]:
    earlier = store.Study(out).algorithms if (out / store.MANIFEST).exists() else []
    problems = {cell.problem_label: cell.problem for cell in definition.cells}
    subjects: dict[str, Subject] = {}
    unit: Unit = "platemo" if definition.platemo else "share"
    for label, shared in sharing_compilation(problems).items():
        front = shared.reference_front() if shared.has_reference_front else None
        try:
            scorer = Scorer.of(
                signs(shared.maximize), unit, front, **definition.boxes.get(label, {})
            )
        except InputError as error:
            raise InputError(f"{label} cannot be scored: {error}") from None
        size = max(c.algorithm.pop_size or 0 for c in definition.cells if c.problem_label == label)
        is_whole = all(store.stored_parts(store.cell_folder(out, each, label)) for each in earlier)
        functions = FunctionFingerprint(evaluator_for(problems[label]))
        given = *placed(shared, executor), functions, scorer.for_size(size)
        subjects[label] = Subject(label, *given, was_cut_short=not is_whole)
    return [CellTask(out, c, subjects[c.problem_label], assume_same) for c in definition.cells]


def _stale_fronts(out: Path, tasks: list[CellTask], assume_same: bool) -> list[Subject]:
    """The problems whose reference front is not in the folder as it is now."""
    stale = []
    for label, subject in {task.subject.label: task.subject for task in tasks}.items():
        stored, sign = store.stored_front(out, label), subject.scorer.sign
        is_sized = stored is None or stored.shape[1] == len(sign)
        if not is_sized or Scorer.of(sign, front=stored).front_mark != subject.scorer.front_mark:
            is_used = any(store.stored_parts(t.folder) for t in tasks if t.subject is subject)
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
            files.write(path, "reference front", {}, {"front": scorer.front * scorer.sign})
    manifest = {
        "format": files.FORMAT,
        "name": definition.name,
        "algorithms": list({c.algorithm_label: c.seeds for c in definition.cells}.items()),
        "problems": list(dict.fromkeys(cell.problem_label for cell in definition.cells)),
        "platemo": definition.platemo,
        "boxes": definition.boxes,
    }
    files.write_text(out / store.MANIFEST, json.dumps(manifest))


def run_study(
    definition: FilePath | Keys,
    out: FilePath,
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
    files.check_writable(out / store.MANIFEST)
    algorithms = dict.fromkeys(cell.algorithm_label for cell in wanted.cells)
    for label in set(only or ()) - algorithms.keys():
        raise unknown("algorithm of this study:", label, algorithms)
    tasks, chosen = _tasks(wanted, out, executor, assume_same), only or algorithms
    to_run = [task for task in tasks if task.missing_seeds() and task.key[0] in chosen]
    stale = _stale_fronts(out, tasks, assume_same)
    for task in tasks:
        task.check_revisions(task in to_run)
    for task in tasks if assume_same else ():  # nothing is written before all has been checked
        task.restate()
    _write_definition(out, wanted, stale)
    with interruptible(), reporting(progress, len(to_run), wanted.name, " cells") as report:
        complete(to_run, executor, report)
    study = store.Study(out)
    study.computed = [task.key for task in tasks if task.is_computed]
    study.failed = {task.key: task.error for task in tasks if task.error}
    return study
