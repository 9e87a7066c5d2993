"""Running the cells of a study that its folder does not hold yet."""

import dataclasses
import json
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from argrde_jax.algorithms.state import Population
from argrde_jax.engine.history import History
from argrde_jax.engine.minimize import minimize
from argrde_jax.engine.progress import Progress, reporting
from argrde_jax.errors import InputError, ResultWarning, unknown
from argrde_jax.experiments.cluster import claimed
from argrde_jax.experiments.study import store
from argrde_jax.experiments.study.definition import Cell, Keys, read_definition
from argrde_jax.problems.problem import Problem
from argrde_jax.problems.registry import sharing_compilation
from argrde_jax.results.scorer import reference_scores
from argrde_jax.store import identity, storage

_CURVE_POINTS = 16


def _folder(out: Path, cell: Cell) -> Path:
    return store.cell_folder(out, cell.algorithm_label, cell.problem_label)


def _missing_seeds(out: Path, cell: Cell) -> list[int]:
    """The seeds still to run. It is an error if the stored ones had another definition."""
    held, folder = set(), _folder(out, cell)
    wanted = identity.configuration(cell.problem, cell.algorithm, cell.evaluations, cell.seeds)
    for path in store.stored_parts(folder):
        header = storage.read(path, "result")[0]
        with storage.complete(path):
            held |= set(header["axes"]["seed"])
            header["config"] = {
                k: header["config"][k] for k in ("problem", "algorithm", "evaluations")
            }
            what = f"the stored cell of {cell.algorithm_label} on {cell.problem_label}"
            cure = f"Give the new definition its own label or folder, or delete {folder}"
            identity.require_same(what, header, wanted, cell.problem, cure)
    return [seed for seed in cell.seeds if seed not in held]


def _keep_reference(out: Path, label: str, front: np.ndarray | None, is_in_use: bool) -> None:
    path = store.reference_file(out, label)
    stored = storage.read(path, "reference front")[1]["front"] if path.exists() else None
    if (
        stored is not None
        and front is not None
        and stored.shape == front.shape
        and np.allclose(stored, front)
    ):
        return
    if is_in_use and not (stored is None and front is None):
        raise InputError(
            f"the reference front of {label} is not the one that its stored cells were scored "
            "with; give the problem a new label, or use another folder"
        )
    if front is None:
        path.unlink(missing_ok=True)
    else:
        storage.write(path, "reference front", {}, {"front": front})


def _compute(out: Path, cell: Cell, seeds: list[int], problem: Problem) -> None:
    every = max(cell.evaluations // (cell.algorithm.pop_size or 1) // _CURVE_POINTS, 1)
    result = minimize(problem, cell.algorithm, cell.evaluations, seeds, history=History("f", every))
    scores = {}
    if problem.has_reference_front:  # the curves can be scored now, so their points need not stay
        scores = reference_scores(result, problem.reference_front())
        result = dataclasses.replace(result, history={"evaluations": result.history["evaluations"]})
    header, arrays = result.stored()
    header["witness"] = identity.witness(problem, Population(result.x, result.f, result.violation))  # type: ignore[arg-type]
    arrays |= {f"score/{name}": values for name, values in scores.items()}
    path = _folder(out, cell) / f"seeds-{seeds[0]}-{identity.digest(seeds)[:8]}.npz"
    storage.write(path, "result", header, arrays)


def run_study(
    definition: storage.FilePath | Keys,
    out: storage.FilePath,
    *,
    only: Sequence[str] | None = None,
    progress: Progress = False,
) -> store.Study:
    """Run whatever the folder `out` lacks of a study, and return the study.

    Processes that make the same call at the same time share the cells. A cell that raises an
    exception is reported in `Study.failed` and with a warning, and the others still run.

    Args:
        definition: A TOML file, "paper" for the shipped protocol, or a dict with the same keys,
            in which names may also be `Problem` and algorithm objects.
        only: The labels of the algorithms to run now; the other cells stay missing.
    """
    (name, cells), out = read_definition(definition), Path(out)
    storage.check_writable(out / store.MANIFEST)
    if (out / store.MANIFEST).exists():
        store.read_manifest(out)
    algorithms = {cell.algorithm_label: cell.seeds for cell in cells}
    for label in set(only or ()) - algorithms.keys():
        raise unknown("algorithm of this study:", label, algorithms)
    open_cells = [
        c for c in cells if _missing_seeds(out, c) and c.algorithm_label in (only or algorithms)
    ]
    problems = {cell.problem_label: cell.problem for cell in cells}
    used = {cell.problem_label for cell in cells if store.stored_parts(_folder(out, cell))}
    for label, problem in problems.items():
        front = problem.reference_front() if problem.has_reference_front else None
        _keep_reference(out, label, front, label in used)
    manifest = {
        "format": storage.FORMAT,
        "name": name,
        "algorithms": list(algorithms.items()),
        "problems": list(problems),
    }
    storage.write_text(out / store.MANIFEST, json.dumps(manifest))

    study, shared = store.Study(out), sharing_compilation(problems)
    with reporting(progress, len(open_cells), name, " cells") as report:
        for done, cell in enumerate(claimed(open_cells, lambda c: _folder(out, c) / "lock"), 1):
            key = (cell.algorithm_label, cell.problem_label)
            if seeds := _missing_seeds(out, cell):
                try:
                    _compute(out, cell, seeds, shared[cell.problem_label])
                    study.computed.append(key)
                except Exception as error:
                    study.failed[key] = error
                    warnings.warn(
                        f"{key[0]} failed on {key[1]}: {error!r}", ResultWarning, stacklevel=2
                    )
            report(done)
    return study
