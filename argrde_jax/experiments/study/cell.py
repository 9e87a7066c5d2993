"""One cell of a study: checking its stored runs, and making and storing the others."""

import dataclasses
from pathlib import Path
from typing import Any

from argrde_jax.algorithms.base import Algorithm
from argrde_jax.engine.calls import is_worth_a_journal
from argrde_jax.engine.history import History
from argrde_jax.engine.minimize import minimize
from argrde_jax.errors import InputError, OtherRunError
from argrde_jax.experiments.study import store
from argrde_jax.experiments.study.definition import Cell
from argrde_jax.experiments.study.scores import mark_of, scores_of
from argrde_jax.problems.problem import Problem
from argrde_jax.results.diagnose import held_back
from argrde_jax.results.result import Result
from argrde_jax.results.scorer import Scorer
from argrde_jax.store import calls, identity, storage
from argrde_jax.store.checkpoint import CURE
from argrde_jax.store.sameness import Call
from argrde_jax.store.witness import FunctionWitness

_CURVE_POINTS = 16


@dataclasses.dataclass
class Subject:
    """A problem of the study, with what its cells share."""

    label: str
    functions: FunctionWitness
    scorer: Scorer
    was_cut_short: bool  # whether the last call left cells of it undone


def _run_cell(
    problem: Problem, algorithm: Algorithm, evaluations: int, seeds: list[int], **options: Any
) -> Result:
    every = max(evaluations // (algorithm.pop_size or 1) // _CURVE_POINTS, 1)
    return minimize(problem, algorithm, evaluations, seeds, history=History("f", every), **options)


def run_cell_there(*given: Any) -> tuple[Result, list[str]]:
    with held_back() as messages:
        return _run_cell(*given), messages


class Job:
    """A cell, and the folder of its stored runs."""

    def __init__(self, out: Path, cell: Cell, subject: Subject, assume_same: bool) -> None:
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
                raise other_front(self.subject.label)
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
            storage.write(path, "result", self.call.restated(header, arrays), arrays)

    def run_here(self, seeds: list[int], problem: Problem) -> Result:
        """A host function's calls are kept until the cell is stored."""
        given = problem, self.cell.algorithm, self.cell.evaluations, seeds
        self.subject.functions.look_across(self.cell.algorithm.ask_size)
        if not is_worth_a_journal(problem):
            return _run_cell(*given)
        path = self.folder / f"running-{identity.digest([seeds, self.cell.evaluations])[:8]}.npz"
        try:
            return _run_cell(*given, checkpoint=path, assume_same=self.call.assume_same)
        except OtherRunError as error:
            raise OtherRunError(str(error).replace(CURE, self._cure)) from None

    def store(self, seeds: list[int], result: Result) -> None:
        scorer = self.subject.scorer
        self.subject.functions.look_across(self.cell.algorithm.ask_size)
        header, arrays = result.stored()
        header["witness"] = self.call.witness(result.witness)
        try:
            if scorer.front is not None:  # the curves can be scored now, so their points can go
                arrays |= {f"score/{k}": a for k, a in scores_of(result, scorer).items()}
                header["scored"] = mark_of(scorer)
                del arrays["history/f"]
        finally:  # runs that could not be scored are kept, and scored when they are read
            path = self.folder / f"seeds-{seeds[0]}-{identity.digest(seeds)[:8]}.npz"
            storage.write_somewhere(path, lambda at: storage.write(at, "result", header, arrays))
            for unfinished in self.folder.glob("running-*.npz"):
                calls.remove(unfinished)


def other_front(label: str) -> InputError:
    return InputError(
        f"the reference front of {label} is not the one that its stored cells were scored with. "
        "Give the problem a new label, or use another folder. To keep the runs and score them "
        "again, pass assume_same=True (--assume-same)"
    )
