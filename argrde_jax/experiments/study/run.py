"""Running the cells of a study that its folder does not hold yet."""

import dataclasses
import json
import warnings
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from argrde_jax.engine.history import History
from argrde_jax.engine.minimize import minimize
from argrde_jax.engine.progress import Progress, reporting
from argrde_jax.errors import InputError, ResultWarning, unknown
from argrde_jax.experiments.cluster import claimed
from argrde_jax.experiments.study import store
from argrde_jax.experiments.study.definition import Cell, Definition, Keys, read_study
from argrde_jax.experiments.study.scores import mark_of, scores_of
from argrde_jax.problems.problem import Problem
from argrde_jax.problems.registry import sharing_compilation
from argrde_jax.results.scorer import Scorer, signs
from argrde_jax.store import identity, storage
from argrde_jax.store.sameness import Call
from argrde_jax.store.witness import FunctionWitness

_CURVE_POINTS = 16


@dataclasses.dataclass
class _Subject:
    """A problem of the study, with what its cells share."""

    label: str
    functions: FunctionWitness
    scorer: Scorer
    was_cut_short: bool  # whether the last call left cells of it undone


class _Job:
    """A cell, and the folder of its stored runs."""

    def __init__(self, out: Path, cell: Cell, subject: _Subject, assume_same: bool) -> None:
        self.cell, self.subject = cell, subject
        self._checked: dict[Path, tuple[list[int], list[int]]] = {}  # seeds and revisions
        self.folder = store.cell_folder(out, cell.algorithm_label, cell.problem_label)
        config = identity.configuration(cell.problem, cell.algorithm, cell.evaluations, ())
        del config["seeds"]
        self.call = Call.of(config, subject.functions, [cell.algorithm], assume_same)
        self._what = f"the stored cell of {cell.algorithm_label} on {cell.problem_label}"
        self._cure = f"Give the new definition its own label or folder, or delete {self.folder}"

    def missing_seeds(self) -> list[int]:
        """The seeds still to run. It is an error if the stored ones had another definition."""
        for path in store.stored_parts(self.folder):
            if path not in self._checked:
                self._checked[path] = self._check(path)
        held = {seed for seeds, _ in self._checked.values() for seed in seeds}
        return [seed for seed in self.cell.seeds if seed not in held]

    def _check(self, path: Path) -> tuple[list[int], list[int]]:
        header, arrays = storage.read(path, "result")
        with storage.complete(path):
            self.call.require_same(
                self._what, header, arrays, self._cure, self.subject.was_cut_short
            )
            scored = (header.get("scored") or {}).get("front")
            if scored not in (None, self.subject.scorer.front_mark) and not self.call.assume_same:
                raise _other_front(self.subject.label)
            return header["axes"]["seed"], header["revisions"]

    def check_revisions(self, is_to_run: bool) -> None:
        if revisions := sorted({r for _, each in self._checked.values() for r in each}):
            self.call.allow_revisions(self._what, revisions, is_to_run, self._cure)

    def restate(self) -> None:
        """Record the user's word, so that it need not be given again."""
        for path in self._checked:
            header, arrays = storage.read(path, "result")
            if (header.get("scored") or {}).get("front") != self.subject.scorer.front_mark:
                header["scored"] = None
            storage.write(path, "result", self.call.restated(header), arrays)

    def compute(self, seeds: list[int], problem: Problem) -> None:
        cell, scorer = self.cell, self.subject.scorer
        every = max(cell.evaluations // (cell.algorithm.pop_size or 1) // _CURVE_POINTS, 1)
        self.subject.functions.look_across(cell.algorithm.ask_size)
        history = History("f", every)
        result = minimize(problem, cell.algorithm, cell.evaluations, seeds, history=history)
        header, arrays = result.stored()
        header["witness"] = self.call.witness(result.witness)
        try:
            if scorer.front is not None:  # the curves can be scored now, so their points can go
                arrays |= {f"score/{k}": a for k, a in scores_of(result, scorer).items()}
                header["scored"] = mark_of(scorer)
                del arrays["history/f"]
        finally:  # runs that could not be scored are kept, and scored when they are read
            path = self.folder / f"seeds-{seeds[0]}-{identity.digest(seeds)[:8]}.npz"
            storage.write(path, "result", header, arrays)


def _other_front(label: str) -> InputError:
    return InputError(
        f"the reference front of {label} is not the one that its stored cells were scored with. "
        "Give the problem a new label, or use another folder. To keep the runs and score them "
        "again, pass assume_same=True (--assume-same)"
    )


def _jobs(definition: Definition, out: Path, assume_same: bool) -> list[_Job]:
    earlier = store.Study(out) if (out / store.MANIFEST).exists() else None
    subjects: dict[str, _Subject] = {}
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
        subjects[label] = _Subject(
            label, FunctionWitness(problem), scorer.for_size(max(sizes)), was_cut_short
        )
    return [_Job(out, c, subjects[c.problem_label], assume_same) for c in definition.cells]


def _stale_fronts(out: Path, jobs: list[_Job], assume_same: bool) -> list[_Subject]:
    """The problems whose reference front is not in the folder as it is now."""
    stale = []
    for label, subject in {job.subject.label: job.subject for job in jobs}.items():
        stored, sign = store.stored_front(out, label), subject.scorer.sign
        is_sized = stored is None or stored.shape[1] == len(sign)
        if not is_sized or Scorer.of(sign, front=stored).front_mark != subject.scorer.front_mark:
            is_used = any(store.stored_parts(j.folder) for j in jobs if j.subject is subject)
            if is_used and not assume_same:
                raise _other_front(label)
            stale.append(subject)
    return stale


def _write_definition(out: Path, definition: Definition, stale: list[_Subject]) -> None:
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


def run_study(
    definition: storage.FilePath | Keys,
    out: storage.FilePath,
    *,
    only: Sequence[str] | None = None,
    progress: Progress = False,
    assume_same: bool = False,
) -> store.Study:
    """Run whatever the folder `out` lacks of a study, and return the study.

    Processes that make the same call at the same time share the cells. A cell that raises an
    exception is reported in `Study.failed` and with a warning, and the others still run.

    Args:
        definition: A TOML file, "paper" for the shipped protocol, or a dict with the same keys,
            in which names may also be `Problem` and algorithm objects.
        only: The labels of the algorithms to run now; the other cells stay missing.
        assume_same: State that the stored cells are runs of this definition, whatever has become
            of its code, data, revisions or reference fronts. Sizes and options must still agree.
    """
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
    mine = claimed(to_run, lambda job: job.folder / "lock")
    with reporting(progress, len(to_run), wanted.name, " cells") as report, closing(mine):
        for done, job in enumerate(mine, 1):
            key = (job.cell.algorithm_label, job.cell.problem_label)
            if seeds := job.missing_seeds():
                job.check_revisions(True)
                try:
                    job.compute(seeds, shared[key[1]])
                    study.computed.append(key)
                except Exception as error:
                    study.failed[key] = error
                    warnings.warn(
                        f"{key[0]} failed on {key[1]}: {error!r}", ResultWarning, stacklevel=2
                    )
            report(done)
    return study
