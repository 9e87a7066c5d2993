"""Reading a study's definition, from a TOML file or the same keys in a dict."""

import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from argrde_jax.algorithms import Algorithm
from argrde_jax.algorithms.loading import find_algorithm
from argrde_jax.engine import checks
from argrde_jax.errors import InputError, unknown
from argrde_jax.files import FilePath
from argrde_jax.labels import objectives_in_order
from argrde_jax.limits import NESTING
from argrde_jax.problems.loading import find_problem
from argrde_jax.problems.problem import Problem, counted
from argrde_jax.problems.registry import BENCHMARKS
from argrde_jax.store import storage
from argrde_jax.tables import read_text

T = TypeVar("T")
Keys = Mapping[str, Any]  # as in the TOML file
Entry = dict[str, Any]

SHIPPED = ("paper",)
_FORMAT = 1  # of a study file
_KEYS = (
    "format", "name", "seeds", "evaluations", "pop_size", "hypervolume", "algorithms", "problems",
)  # fmt: skip
_BOX_KEYS = ("ref_point", "ideal_point")
_PROBLEM_KEYS = ("name", "label", "n_obj", "n_var", "evaluations", "pop_size", *_BOX_KEYS)


class Cell(NamedTuple):
    """One algorithm on one problem."""

    algorithm_label: str
    problem_label: str
    algorithm: Algorithm
    problem: Problem
    evaluations: int
    seeds: list[int]


class Definition(NamedTuple):
    name: str
    cells: list[Cell]
    platemo: bool  # whether hypervolumes follow PlatEMO
    boxes: dict[str, Entry]  # the points that are given, by problem


def _box(problem: Problem, entry: Entry) -> Entry:
    names = problem.objective_names
    points = {k: objectives_in_order(k, entry[k], names) for k in _BOX_KEYS if k in entry}
    try:
        return {k: np.asarray(point, float).tolist() for k, point in points.items()}
    except (TypeError, ValueError):
        raise InputError(f"{' and '.join(_BOX_KEYS)} must be lists of numbers") from None


def _check_keys(table: Keys, known: tuple[str, ...], kind: str) -> None:
    for key in table:
        if key not in known:
            raise unknown(kind, key, known)


def _entries(study: Keys, key: str) -> list[Entry]:
    """Each entry as a table, though it may be written as a bare name or object."""
    entries = study.get(key)
    entries = entries if isinstance(entries, list | tuple) else [entries] if entries else []
    if not entries:
        raise InputError(f"the study needs a list of {key}")
    tables = [dict(entry) if isinstance(entry, Mapping) else {"name": entry} for entry in entries]
    for table in tables:
        if "name" not in table:
            raise InputError(f"each entry of {key} needs a name, and {table} has none")
    return tables


def _add(entries: dict[str, T], label: object, value: T, kind: str) -> None:
    if str(label) in entries:
        raise InputError(f"two {kind} are called {label!r}; give each its own label")
    entries[str(label)] = value


def _dotted(options: Keys) -> Entry:
    """A part's table, as in `variation = {name = "de", scale = 0.6}`, as dotted options."""
    found: Entry = {}
    for name, value in options.items():
        if not isinstance(value, Mapping):
            found[name] = value
            continue
        inner = _dotted(value)
        found |= {name if key == "name" else f"{name}.{key}": v for key, v in inner.items()}
    return found


def _algorithms(study: Keys, folder: Path) -> dict[str, tuple[Algorithm, list[int]]]:
    found: dict[str, tuple[Algorithm, list[int]]] = {}
    for options in _entries(study, "algorithms"):
        name, label = options.pop("name"), options.pop("label", None)
        seeds = list(checks.checked_seeds(options.pop("seeds", study.get("seeds", 30))))
        if len(set(seeds)) < len(seeds):
            raise InputError(f"seeds lists a seed twice: {seeds}")
        algorithm = (
            name.replace(**_dotted(options))
            if isinstance(name, Algorithm)
            else find_algorithm(name, _dotted(options), folder)
        )
        label = algorithm.name if label in (None, "") else label
        _add(found, label, (algorithm, seeds), "algorithms")
    return found


def _problems(study: Keys, folder: Path) -> dict[str, tuple[Problem, Entry]]:
    found: dict[str, tuple[Problem, Entry]] = {}
    for entry in _entries(study, "problems"):
        _check_keys(entry, _PROBLEM_KEYS, "key of a problem:")
        name, sizes = entry["name"], entry.get("n_obj")
        n_obj: Any
        for n_obj in sizes if isinstance(sizes, list) and sizes else [sizes]:
            problem = (
                find_problem(name, n_obj, entry.get("n_var"), folder)
                if isinstance(name, str)
                else name
            )
            problem = counted(checks.checked_problem(problem))
            label = entry.get("label", problem.name)
            scales = problem.is_benchmark and BENCHMARKS[problem.name].n_obj is None
            if isinstance(sizes, list) or (scales and "label" not in entry):
                label = f"{label}_m{problem.n_obj}"
            _add(found, label, (problem, entry), "problems")
    return found


def _read(source: FilePath | Keys) -> tuple[Keys, Path]:
    if isinstance(source, Mapping):
        return source, Path()
    if str(source) in SHIPPED and not Path(source).is_file():
        text = (resources.files("argrde_jax") / "data" / f"{source}.toml").read_text("utf-8")
    else:
        text = read_text(source)
    try:
        return {"name": Path(source).stem} | tomllib.loads(text), Path(source).parent
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source} is not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{source} is nested too deeply; the limit is {NESTING} levels") from None


def read_study(source: FilePath | Keys) -> Definition:
    """The study, all checked."""
    study, folder = _read(source)
    storage.check_format("the study", {"format": study.get("format", _FORMAT)}, _FORMAT)
    _check_keys(study, _KEYS, "study key")
    convention = study.get("hypervolume", "shared")
    if convention not in ("shared", "platemo"):
        raise unknown("value of hypervolume:", convention, ("shared", "platemo"))
    algorithms, problems, cells = _algorithms(study, folder), _problems(study, folder), []
    for algorithm_label, (algorithm, seeds) in algorithms.items():
        for problem_label, (problem, entry) in problems.items():
            size = entry.get("pop_size", study.get("pop_size"))
            default = algorithm.replace(pop_size=size).sized(problem.n_var, problem.n_obj)
            sized = algorithm.sized(problem.n_var, problem.n_obj) if algorithm.pop_size else default
            budget = entry.get("evaluations", study.get("evaluations"))
            if budget is None:  # it follows the problem's size, so that all algorithms get the same
                budget = checks.checked_budget(problem, default, None)
            budget = checks.checked_budget(problem, sized, budget)
            cells.append(Cell(algorithm_label, problem_label, sized, problem, budget, seeds))
    boxes = {label: box for label, each in problems.items() if (box := _box(*each))}
    return Definition(str(study.get("name", "study")), cells, convention == "platemo", boxes)
