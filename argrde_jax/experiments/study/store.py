"""A study's folder: `study.json`, and under `cells/` a result file per cell and group of seeds."""

import dataclasses
import json
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from argrde_jax.errors import InputError, unknown
from argrde_jax.evaluate.data import digest
from argrde_jax.experiments.study.scores import Scored, Stored, compared, revision_text
from argrde_jax.files import FilePath, Header
from argrde_jax.results import columns
from argrde_jax.results.result import Result
from argrde_jax.results.scorer import Scorer, Unit
from argrde_jax.store import storage
from argrde_jax.store.migrations.headers import upgraded
from argrde_jax.tables import read_text

if TYPE_CHECKING:  # it is slow to import
    from pandas import DataFrame

MANIFEST = "study.json"
_COLUMNS = ["problem", "algorithm", "seed", "evaluations", "igd_plus", "hv", "seconds", "revision"]


def file_name(*labels: str) -> str:
    """A name that is readable, safe as a path, and different for different labels."""
    words = "--".join(re.sub(r"[^A-Za-z0-9_-]+", "_", label)[:40] for label in labels)
    return f"{words}-{digest(labels)[:8]}"


def cell_folder(folder: Path, algorithm: str, problem: str) -> Path:
    return folder / "cells" / file_name(algorithm, problem)


def reference_file(folder: Path, problem: str) -> Path:
    return folder / "fronts" / f"{file_name(problem)}.npz"


def stored_parts(cell: Path) -> list[Path]:
    return sorted(cell.glob("seeds-*.npz"))


def read_manifest(folder: Path) -> Header:
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} holds no study: it has no {MANIFEST}")
    try:
        manifest = json.loads(read_text(folder / MANIFEST))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{folder / MANIFEST} is damaged ({error}); delete it and run the study again"
        ) from None
    storage.check_format(folder / MANIFEST, manifest)
    return upgraded(manifest)


def stored_front(folder: Path, problem: str) -> np.ndarray | None:
    path = reference_file(folder, problem)
    return storage.read(path, "reference front")[1]["front"] if path.exists() else None


class Study:
    """The stored cells of a study, as its latest definition lists them.

    Attributes:
        folder: Where it is stored.
        algorithms, problems: Their labels.
        computed: The (algorithm, problem) cells that the call which returned this one ran.
        failed: The cells that raised an exception in that call, with the exception.

    >>> keys = {"algorithms": ["nsga2"], "problems": ["zdt1"], "evaluations": 2_000, "seeds": 2}
    >>> study = ar.run_study(keys, "study")
    >>> study.result("nsga2", "zdt1").f.shape
    (2, 100, 2)
    """

    def __init__(self, folder: FilePath) -> None:
        self.folder = Path(folder)
        manifest = read_manifest(self.folder)
        with storage.complete(self.folder / MANIFEST):
            self.name: str = manifest["name"]
            self._seeds: dict[str, list[int]] = dict(manifest["algorithms"])
            self.problems: list[str] = manifest["problems"]
            self._unit: Unit = "platemo" if manifest["platemo"] else "share"
            self._boxes: dict[str, Header] = manifest["boxes"]
        self.algorithms = list(self._seeds)
        self.computed: list[tuple[str, str]] = []
        self.failed: dict[tuple[str, str], Exception] = {}

    def stored(self, algorithm: str, problem: str) -> Stored | None:
        """A cell's runs in the order of its seeds, or None if it has none."""
        if algorithm not in self.algorithms:
            raise unknown("algorithm", algorithm, self.algorithms)
        if problem not in self.problems:
            raise unknown("problem", problem, self.problems)
        paths = stored_parts(cell_folder(self.folder, algorithm, problem))
        parts = [storage.read(path, "result") for path in paths]
        parts = [p for p in parts if set(p[0]["axes"]["seed"]) & set(self._seeds[algorithm])]
        held = [seed for header, _ in parts for seed in header["axes"]["seed"]]
        seeds = [seed for seed in self._seeds[algorithm] if seed in held]
        if not seeds:
            return None
        rows = list(map(held.index, seeds))
        shared = [name for name in parts[0][1] if all(name in a for _, a in parts)]
        shared = [name for name in shared if not name.startswith("extra/")]
        arrays = {name: np.concatenate([a[name] for _, a in parts])[rows] for name in shared}
        result = Result.from_stored(parts[0][0], arrays)
        each = [Result.from_stored(*part) for part in parts]
        extra = columns.joined([r.extra for r in each], [len(r.seeds) for r in each])
        failures = [
            failure._replace(run=seeds.index(seed))
            for part in each
            for failure in part.failures
            if (seed := part.seeds[failure.run]) in seeds  # type: ignore[index]
        ]
        result = dataclasses.replace(
            result,
            extra={name: a[rows] for name, a in extra.items()},
            failures=sorted(dict.fromkeys(failures), key=lambda failure: failure[:2]),
            axes={"seed": seeds},
            config=result.config | {"seeds": seeds},
            run_seconds=sum(header["run_seconds"] for header, _ in parts) * len(seeds) / len(held),
            revisions=sorted({revision for header, _ in parts for revision in header["revisions"]}),
        )
        scores = {k.removeprefix("score/"): a for k, a in arrays.items() if k.startswith("score/")}
        return Stored(result, scores, [header.get("scored") for header, _ in parts])

    def scored(self, problem: str, curves: bool = False) -> tuple[dict[str, Scored], Scorer | None]:
        """The stored cells of one problem by algorithm, and the scorer that they share."""
        found = {name: cell for name in self.algorithms if (cell := self.stored(name, problem))}
        if not found:
            return {}, None
        sign, box = next(iter(found.values())).result.sign, self._boxes.get(problem, {})
        scorer = Scorer.of(sign, self._unit, self.reference_front(problem), **box)
        return compared(found, scorer, curves)

    def cell(self, algorithm: str, problem: str) -> Scored | None:
        """A cell's runs and their scores as the report has them, or None if it has no runs."""
        return self.stored(algorithm, problem) and self.scored(problem)[0][algorithm]

    def result(self, algorithm: str, problem: str) -> Result:
        """All stored runs of one algorithm on one problem.

        Args:
            algorithm, problem: Their labels.

        Returns:
            The runs, in the order of their seeds.
        """
        cell = self.stored(algorithm, problem)
        if cell is None:
            raise InputError(f"{algorithm} has not been run on {problem}; run the study again")
        return cell.result

    def reference_front(self, problem: str) -> np.ndarray | None:
        return stored_front(self.folder, problem)

    def to_frame(self) -> "DataFrame":
        """The scores as a table.

        Returns:
            A pandas frame with one row per run: its problem, algorithm, seed and scores.
        """
        import pandas as pd

        rows = [
            (
                problem,
                algorithm,
                seed,
                int(result.evaluations[k]),
                scores["igd_plus"][k] if "igd_plus" in scores else np.nan,
                scores["hv"][k],
                result.run_seconds / len(result.seeds),
                revision_text(result.revisions),
            )
            for problem in self.problems
            for algorithm, (result, scores) in self.scored(problem)[0].items()
            for k, seed in enumerate(result.seeds)
        ]
        return pd.DataFrame(rows, columns=_COLUMNS)

    def __repr__(self) -> str:
        size = f"{len(self.algorithms)} algorithms x {len(self.problems)} problems"
        return f"Study({self.name!r}, {size}, in {self.folder})"


def load_study(folder: FilePath) -> Study:
    """Open a study's folder. No code is run.

    Args:
        folder: As given to `run_study`.

    Returns:
        The study.

    >>> keys = {"algorithms": ["nsga2"], "problems": ["zdt1"], "evaluations": 2_000, "seeds": 2}
    >>> _ = ar.run_study(keys, "study")
    >>> ar.load_study("study").problems
    ['zdt1']
    """
    return Study(folder)
