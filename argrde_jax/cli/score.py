"""`argrde score`."""

import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from argrde_jax import indicators
from argrde_jax.cli import options, output
from argrde_jax.errors import InputError
from argrde_jax.files import Header
from argrde_jax.problems.loading import find_problem
from argrde_jax.problems.problem import counted
from argrde_jax.problems.registry import BENCHMARKS
from argrde_jax.results.scorer import quietly, volume_against
from argrde_jax.store.results import load
from argrde_jax.tables import read_front, read_runs

_TITLES = {
    "igd_plus": "IGD+",
    "igd": "IGD",
    "gd": "GD",
    "hv": "HV (normalised)",
    "hypervolume": "HV",
}


def _sets(path: Path, columns: str | None, names: Sequence[str] | None) -> dict[str, np.ndarray]:
    """The sets in one file, by label. A seed column, and any columns before it, tell runs apart."""
    if path.suffix == ".npz" and zipfile.is_zipfile(path):
        result = load(path)
        return {
            f"{path} run {','.join(map(str, run))}": result.front(run)[1]
            for run in np.ndindex(result.evaluations.shape)
        }
    runs = read_runs(path, columns, names)
    return {label: f[violation == 0] for label, (f, violation) in runs.items()}


def _indicators(f: np.ndarray, front: np.ndarray | None, corner: np.ndarray | None) -> Header:
    finite = int(np.isfinite(f).all(1).sum())
    scores: Header = {"points": finite, "not_finite": len(f) - finite}
    approximate = [False, False]
    if front is not None:
        scores |= {name: getattr(indicators, name)(f, front) for name in ("igd_plus", "igd", "gd")}
        scores["hv"], approximate[0] = quietly(volume_against, f, front)
    if corner is not None:
        scores["hypervolume"], approximate[1] = quietly(indicators.hypervolume, f, corner)
    return scores | {"approximate": any(approximate)}


def score(
    files: Annotated[
        list[Path], Argument(help="Fronts as CSV, TSV, text or .npy, or saved results.")
    ],
    problem: Annotated[str | None, Option(help="A benchmark, or my_file.py:problem.")] = None,
    n_obj: options.NObj = None,
    reference: Annotated[
        Path | None, Option(help="A table that holds the reference front.")
    ] = None,
    ref_point: options.RefPoint = None,
    columns: Annotated[str | None, Option(help="The objectives' names, or numbers from 1.")] = None,
    json: options.Json = False,
) -> None:
    """Compute indicators for fronts from any tool."""
    corner = options.point(ref_point)
    is_open = n_obj is None and (problem or "").lower() in BENCHMARKS
    is_open = is_open and BENCHMARKS[str(problem).lower()].n_obj is None  # the file tells the size
    found = counted(find_problem(problem, n_obj)) if problem and not is_open else None
    names = found.objective_names if found else None
    if names is None and isinstance(corner, list):
        names = tuple(f"f{m + 1}" for m in range(len(corner)))
    sets = {label: f for path in files for label, f in _sets(path, columns, names).items()}
    width = next(iter(sets.values())).shape[1]
    found = find_problem(problem, width) if problem and is_open else found
    front = found.reference_front() if found and found.has_reference_front else None
    if reference is not None:
        front = read_front(reference, names, width)
    if front is None and corner is None:
        raise InputError(
            "nothing to score against; give a benchmark as --problem, --reference or --ref-point"
        )
    sign = np.where(found.maximize, -1, 1) if found else np.ones(width)
    for label, values in {**sets, "the reference front": front, "--ref-point": corner}.items():
        if np.ndim(values) and np.shape(values)[-1] != len(sign):  # type: ignore[arg-type]
            raise InputError(f"{label} has {np.shape(values)[-1]} objectives, not {len(sign)}")  # type: ignore[arg-type]
    front, corner = (None if value is None else value * sign for value in (front, corner))
    scored: list[Header] = [
        {"set": label} | _indicators(f * sign, front, corner) for label, f in sets.items()
    ]
    if json:
        return output.print_json(scored[0] if len(scored) == 1 else scored)
    shown = [name for name in _TITLES if name in scored[0]]
    rows = [["set", "points", *map(_TITLES.get, shown), ""]]
    for s in scored:
        notes = ["approximate HV"] * s["approximate"]
        notes += [f"{s['not_finite']} rows not finite"] * bool(s["not_finite"])
        rows.append(
            [s["set"], s["points"], *(f"{s[name]:.6g}" for name in shown), ", ".join(notes)]
        )
    output.print_rows(rows)
