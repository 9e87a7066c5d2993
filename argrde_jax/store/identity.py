"""Problems and algorithms as plain data, and how two such descriptions differ."""

import hashlib
import json
import re
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import PyTree

from argrde_jax._xla.tracing import is_key
from argrde_jax.algorithms.base import Algorithm, uses_gradients
from argrde_jax.algorithms.optimizers import first_steps, is_optimizer
from argrde_jax.files import Header
from argrde_jax.problems.problem import Problem
from argrde_jax.problems.registry import is_benchmark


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
    if is_optimizer(value):
        return "optimizer " + digest([f"{v:.3g}" for v in first_steps(value)])[:8]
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
    labelled = algorithm.schedules()
    if algorithm.takes_gradients:
        labelled["optimizer"] = algorithm.options()["optimizer"]
    return {"name": algorithm.name} | options | {k: label(v) for k, v in labelled.items()}


def describe_problem(problem: Problem) -> Header:
    model = problem.model
    return {
        "benchmark": problem.name if is_benchmark(problem) else None,
        "n_var": problem.n_var,
        "n_obj": problem.n_obj,
        "bounds": digest([problem.lower, problem.upper, np.array(problem.integer)]),
        "variables": problem.domain.description(),
        "repair": model.repair is not None,
        "maximize": list(problem.maximize),
        "constraints": model.has_inequalities,
        "equality_tolerance": model.tolerance if model.has_equalities else None,
        "tolerance": model.tolerance if model.host else None,  # any call may bring equalities
        "skip_infeasible": model.skips_infeasible,
        "noisy": model.noisy,
        "args": digest(None if is_benchmark(problem) else problem.args),
        "precision": problem.precision,
    }


def was_rounded(config: Header, problem: Problem) -> bool:
    """Whether stored runs searched this problem's integers as rounded reals, as before format 3."""
    return "variables" not in config["problem"] and any(problem.integer)


def configuration(
    problem: Problem, algorithm: Algorithm, evaluations: int, seeds: Sequence[int]
) -> Header:
    return {
        "problem": describe_problem(problem),
        "algorithm": describe_algorithm(algorithm),
        "gradients": uses_gradients(algorithm, problem),
        "evaluations": evaluations,
        "seeds": list(seeds),
    }


def _brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:28]} ... {text[-28:]}"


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
    if where.endswith(("bounds", "variables", "args", "initial", "settings")):
        return [f"{where} differ"]
    return [f"{where} was {_brief(stored)} and is now {_brief(wanted)}"]
