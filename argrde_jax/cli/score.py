"""`argrde score`."""

import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from argrde_jax.cli import options, output
from argrde_jax.errors import InputError
from argrde_jax.files import Header
from argrde_jax.indicators.sets import front_rows
from argrde_jax.indicators.volume import MOST_OBJECTIVES
from argrde_jax.problems.loading import find_problem
from argrde_jax.problems.objectives import default_names
from argrde_jax.problems.problem import Problem, counted
from argrde_jax.problems.registry import BENCHMARKS
from argrde_jax.results.result import Result
from argrde_jax.results.scorer import DISTANCES, Scorer, box_text, minimized, signs
from argrde_jax.store.results import load
from argrde_jax.tables import PointSet, maximized_in, objective_columns, read_front, read_runs

_TITLES = {
    "igd_plus": "IGD+",
    "igd": "IGD",
    "gd": "GD",
    "hv": "HV (normalised)",
    "hypervolume": "HV",
}


def _is_stored(path: Path) -> bool:
    """Whether it is one of our files, which may have any name."""
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return path.suffix == ".npz" or "header.npy" in archive.namelist()


def _runs(path: Path, result: Result) -> dict[str, PointSet]:
    fronts = {run: result.front(run)[1] for run in np.ndindex(result.evaluations.shape)}
    return {
        f"{path} run {','.join(map(str, run))}": PointSet(f, np.zeros(len(f)))
        for run, f in fronts.items()
    }


def _names(
    problem: Problem | None,
    results: dict[Path, Result],
    tables: list[Path],
    columns: str | None,
    width: int,
) -> Sequence[str] | None:
    """The objectives' names, from the first source that has any, so that all files line up."""
    stated = {"--problem": problem.objective_names} if problem else {}
    stated |= {str(path): tuple(result.objective_names) for path, result in results.items()}
    own = {k: names for k, names in stated.items() if names != default_names(len(names))}
    names = next(iter((own or stated).values()), default_names(width) or None)
    for source, other in own.items():
        if names and any(
            name in names and name != b for name, b in zip(other, names, strict=False)
        ):
            raise InputError(
                f"{source} has its objectives in another order than {', '.join(names)}"
            )
    headers = () if own else (objective_columns(path, columns, names) for path in tables)
    return next(filter(None, headers), names)


def _stated_flags(maximize: str, width: int) -> list[bool]:
    parts = [part.strip() for part in maximize.split(",")]
    if parts == ["all"]:
        return [True] * width
    if not all(part.isdecimal() and 0 < int(part) <= width for part in parts):
        raise InputError(f"--maximize takes all, or numbers from 1 to {width}, not {maximize!r}")
    return [m + 1 in map(int, parts) for m in range(width)]


def _shared_sign(claims: dict[str, Sequence[bool]], width: int) -> np.ndarray:
    """A table that does not say what is maximised follows whatever does."""
    if len(set(map(tuple, claims.values()))) > 1:
        chosen = {k: ", ".join(map(str, np.flatnonzero(v) + 1)) for k, v in claims.items()}
        facts = "; ".join(f"{source}: {numbers or 'none'}" for source, numbers in chosen.items())
        raise InputError(f"it is unclear which objectives are maximised ({facts})")
    return signs(next(iter(claims.values()), [False] * width))


def _indicators(points: PointSet, judge: Scorer, volumes: dict[str, Scorer]) -> Header:
    f = minimized(*points, judge.sign)
    usable, infeasible = int(np.isfinite(f).all(1).sum()), int((points.violation != 0).sum())
    scores: Header = {"points": usable, "not_finite": len(f) - usable - infeasible}
    scores |= {"infeasible": infeasible}
    if judge.front is not None:
        scores |= {name: judge.distance(name, f) for name in DISTANCES}
    found = {name: scorer.volumes(f) for name, scorer in volumes.items()}
    scores |= {name: each.values for name, each in found.items()}
    scores["approximate"] = any(each.approximate for each in found.values())
    return scores | {"boxes": {name: scorer.box() for name, scorer in volumes.items()}}


def _print_table(scored: list[Header]) -> None:
    shown = [name for name in _TITLES if name in scored[0]]
    rows = [["set", "points", *map(_TITLES.get, shown), ""]]
    for s in scored:
        notes = ["approximate HV"] * s["approximate"]
        notes += [f"{s['not_finite']} rows not finite"] * bool(s["not_finite"])
        notes += [f"{s['infeasible']} rows infeasible"] * bool(s["infeasible"])
        rows.append(
            [s["set"], s["points"], *(f"{s[name]:.6g}" for name in shown), ", ".join(notes)]
        )
    output.print_rows(rows)
    for name, box in scored[0]["boxes"].items():
        print(f"{_TITLES[name]} is {box_text(box)}")


def score(
    files: Annotated[
        list[Path],
        Argument(metavar="FILE", hidden=True),
    ],
    problem: Annotated[
        str | None,
        Option("--problem", metavar="PROBLEM", help="A benchmark, or my_file.py:problem."),
    ] = None,
    n_obj: options.NObj = None,
    reference: Annotated[
        Path | None, Option(metavar="FILE", help="A table that holds the reference front.")
    ] = None,
    ref_point: options.RefPoint = None,
    columns: Annotated[
        str | None, Option(metavar="A,B", help="The objectives' names, or numbers from 1.")
    ] = None,
    json: options.Json = False,
    maximize: Annotated[
        str | None, Option(metavar="A,B", help="The maximised objectives: all, or numbers from 1.")
    ] = None,
    platemo: Annotated[
        bool, Option("--platemo", help="Normalise the hypervolume as PlatEMO does.")
    ] = False,
) -> None:
    """Compute indicators for fronts from any tool.

    Each FILE holds fronts as CSV, TSV, text or .npy, or is a saved result.
    """
    corner = options.point(ref_point)
    is_open = n_obj is None and (problem or "").lower() in BENCHMARKS
    is_open = is_open and BENCHMARKS[str(problem).lower()].n_obj is None  # the file tells the size
    found = counted(find_problem(problem, n_obj)) if problem and not is_open else None
    results = {path: load(path) for path in files if _is_stored(path)}
    if results and columns and len(results) == len(files):
        raise InputError("--columns chooses among a table's columns; a saved result has its own")
    tables = [path for path in files if path not in results]
    names = _names(found, results, tables, columns, len(corner) if isinstance(corner, list) else 0)
    sets: dict[str, PointSet] = {}
    for path in files:
        sets |= _runs(path, results[path]) if path in results else read_runs(path, columns, names)
    width = next(iter(sets.values())).f.shape[1]
    found = find_problem(problem, width) if problem and is_open else found
    front = found.reference_front() if found and found.has_reference_front else None
    if reference is not None:
        front = read_front(reference, names, width)
    if front is None and corner is None:
        raise InputError(
            "nothing to score against; give a benchmark as --problem, --reference or --ref-point"
        )
    width = found.n_obj if found else width
    shapes = {label: points.f for label, points in sets.items()}
    for label, values in (shapes | {"the reference front": front, "--ref-point": corner}).items():
        if np.ndim(values) and np.shape(values)[-1] != width:  # type: ignore[arg-type]
            raise InputError(f"{label} has {np.shape(values)[-1]} objectives, not {width}")  # type: ignore[arg-type]
    claims = {str(path): result.config["problem"]["maximize"] for path, result in results.items()}
    marks = {str(path): maximized_in(path, columns, names) for path in tables}
    marks |= {str(reference): maximized_in(reference, None, names)} if reference else {}
    claims |= {path: flags for path, flags in marks.items() if flags is not None}
    claims |= {"--problem": found.maximize} if found else {}
    claims |= {"--maximize": _stated_flags(maximize, width)} if maximize else {}
    sign, volumes = _shared_sign(claims, width), {}
    if front is not None and (width <= MOST_OBJECTIVES or platemo):
        volumes["hv"] = Scorer.of(sign, "platemo" if platemo else "share", front)
    if corner is not None:
        volumes["hypervolume"] = Scorer.of(sign, "volume", front, corner)
    groups = [minimized(*points, sign) for points in sets.values()]
    largest = max(len(front_rows(f)) for f in groups) if volumes else 0
    volumes = {name: each.for_size(largest).around(groups) for name, each in volumes.items()}
    judge = Scorer.of(sign, front=front)
    scored = [{"set": label} | _indicators(each, judge, volumes) for label, each in sets.items()]
    if json:
        return output.print_json(scored[0] if len(scored) == 1 else scored)
    _print_table(scored)
