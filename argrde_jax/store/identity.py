"""Telling whether stored work belongs to the problem and algorithm at hand.

A function is known by what it returns, so that renaming it or editing a comment loses no work.
"""

import hashlib
import inspect
import json
import re
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from argrde_jax._xla.tracing import is_key
from argrde_jax.algorithms.base import Algorithm
from argrde_jax.algorithms.state import Population
from argrde_jax.errors import InputError
from argrde_jax.files import Header
from argrde_jax.problems.problem import Problem
from argrde_jax.problems.registry import is_benchmark
from argrde_jax.problems.variables import float_type


def digest(tree: PyTree) -> str:
    """A hash of the numbers and strings in a pytree. Other objects count by their type."""
    sha = hashlib.sha256()
    for path, leaf in jax.tree.leaves_with_path(tree):
        if is_key(leaf):
            leaf = jax.random.key_data(leaf)
        value = np.asarray(leaf)
        if value.dtype == object:
            value = np.asarray(type(leaf).__qualname__)
        elif value.dtype.kind in "biuf":
            value = value.astype(float)
        sha.update(f"{jax.tree_util.keystr(path)}{value.shape}".encode() + value.tobytes())
    return sha.hexdigest()[:16]


def label(value: object) -> object:
    """An option's value as plain data. A schedule is known by its values in fixed generations."""
    if not callable(value):
        return value
    generations = np.unique(np.geomspace(1, 1e6, 25).astype(np.int32)) - 1
    return "schedule " + digest([f"{float(value(g)):.4g}" for g in generations])[:8]


def _plain(value: object) -> object:
    """A fixed option of a user's algorithm as JSON can hold it."""
    if isinstance(value, tuple):
        return list(map(_plain, value))
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    return getattr(value, "__qualname__", None) or re.sub(" at 0x[0-9a-f]+", "", repr(value))


def describe_algorithm(algorithm: Algorithm) -> Header:
    options = {name: _plain(value) for name, value in algorithm.options().items()}
    return (
        {"name": algorithm.name} | options | {k: label(v) for k, v in algorithm.schedules().items()}
    )


def describe_problem(problem: Problem) -> Header:
    model = problem.model
    return {
        "benchmark": problem.name if is_benchmark(problem) else None,
        "n_var": problem.n_var,
        "n_obj": problem.n_obj,
        "bounds": digest([problem.lower, problem.upper, np.array(problem.integer)]),
        "maximize": list(problem.maximize),
        "constraints": model.constraints is not None,
        "equality_tolerance": model.tolerance if model.equalities is not None else None,
        "noisy": model.noisy,
        "args": digest(None if is_benchmark(problem) else problem.args),
        "precision": float_type().name,
    }


def configuration(
    problem: Problem, algorithm: Algorithm, evaluations: int, seeds: Sequence[int]
) -> Header:
    return {
        "problem": describe_problem(problem),
        "algorithm": describe_algorithm(algorithm),
        "evaluations": evaluations,
        "seeds": list(seeds),
    }


def _code(fn: object, seen: set[int]) -> PyTree:
    """A plain function's source with the values that it refers to; an error for anything else."""
    if not inspect.isfunction(fn):
        raise TypeError("not a plain function")
    if id(fn) in seen:
        return fn.__name__
    seen.add(id(fn))
    used = inspect.getclosurevars(fn)
    values = {
        name: _code(value, seen)
        if inspect.isfunction(value) and value.__globals__ is fn.__globals__
        else value
        for name, value in {**used.globals, **used.nonlocals}.items()
    }
    for leaf in jax.tree.leaves(values):
        if np.asarray(leaf).dtype == object and not (
            inspect.ismodule(leaf) or inspect.isroutine(leaf)
        ):
            raise TypeError("it depends on an object that cannot be read")
    return [inspect.getsource(fn), fn.__defaults__, fn.__kwdefaults__, values]


def source_digest(functions: Sequence[object]) -> str | None:
    """A hash of the functions' source and of what they refer to, if all of that can be read."""
    try:
        return digest([_code(fn, set()) for fn in functions if fn is not None])
    except (OSError, TypeError, ValueError):
        return None


def _values(problem: Problem, x: ArrayLike) -> np.ndarray:
    f, g = problem.values(x)
    return np.concatenate([np.asarray(f, float), np.asarray(g, float)], -1)


def witness(problem: Problem, answer: Population) -> Header:
    """Evidence of what a user's functions are, given the answers (runs, N, ...) of its runs.

    JAX functions are tried at fixed points. A host function may be costly, so its evidence is its
    source and a point that it has already been given.
    """
    if is_benchmark(problem):
        return {}
    if not problem.model.host:
        u = np.random.RandomState(0).random_sample((8, problem.n_var))  # a frozen stream
        x = (problem.lower + u * (problem.upper - problem.lower)).astype(float_type())
        x = np.asarray(problem.space.decode(x))
        return {"x": x.tolist(), "values": _values(problem, x).tolist()}
    x, f, violation = (np.asarray(a)[0] for a in answer)
    row = np.argsort(violation)[:1][np.isfinite(violation.min())[None]]
    values = np.column_stack([f[row], violation[row]])
    return {
        "source": source_digest(problem.model.functions),
        "x": x[row].tolist(),
        "values": values.tolist(),
    }


def _agree(a: np.ndarray, b: np.ndarray) -> bool:
    if a.shape != b.shape:
        return False
    size = np.where(np.isfinite(a), abs(a), 0).max(0)
    return bool(np.isclose(a, b, rtol=1e-5, atol=1e-5 * size, equal_nan=True).all())


def same_functions(problem: Problem, evidence: Header) -> bool:
    """Whether the problem's functions fit a `witness`. A changed host function is called once."""
    if not evidence.get("x"):
        return True
    x, stored = np.array(evidence["x"]), np.array(evidence["values"])
    if "source" not in evidence:
        return _agree(stored, _values(problem, x))
    source = source_digest(problem.model.functions)
    if source is not None and source == evidence["source"]:
        return True
    if problem.model.noisy:  # its values cannot be repeated
        return source is None or evidence["source"] is None

    def observe() -> np.ndarray:
        f, g = problem.values(np.clip(x, problem.lower, problem.upper))
        return np.column_stack([f, np.maximum(g, 0).sum(-1)])

    now = observe()
    return _agree(stored, now) or not _agree(now, observe())  # a simulator that never repeats


def differences(stored: object, wanted: object, where: str = "") -> list[str]:
    """What differs between two descriptions, in words."""
    wanted = json.loads(json.dumps(wanted))
    if isinstance(stored, dict) and isinstance(wanted, dict):
        # Only what was stored is compared, so an option added in a later release is no conflict.
        if stored.get("name") != wanted.get("name"):
            return differences(stored.get("name"), wanted.get("name"), where)
        return [
            line
            for key in stored
            for line in differences(stored[key], wanted.get(key), f"{where} {key}".strip())
        ]
    if stored == wanted:
        return []
    if where.endswith(("bounds", "args", "initial", "settings")):
        return [f"{where} differ"]
    return [f"{where} was {stored!r:.60} and is now {wanted!r:.60}"]


def require_same(
    what: str,
    header: Header,
    config: Header,
    problem: Problem,
    cure: str = "Repeat the original call, or use another path",
) -> None:
    """Refuse stored work whose "config" or "witness" does not fit the present request."""
    changes = differences(header["config"], config)
    if not changes and not same_functions(problem, header["witness"]):
        changes = ["the problem's functions give other values"]
    if changes:
        raise InputError(f"{what} is from a different run: {'; '.join(changes)}. {cure}")
