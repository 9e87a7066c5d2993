"""Problems and algorithms as plain data, and how two such descriptions differ."""

import json
import re
from collections.abc import Sequence

import numpy as np

from argrde_jax.algorithms.base import Algorithm
from argrde_jax.algorithms.gradient.optimizers import first_steps, is_optimizer
from argrde_jax.evaluate.data import digest
from argrde_jax.evaluate.evaluator import Evaluator
from argrde_jax.files import Header


def label(value: object, is_scheduled: bool = True) -> object:
    """An option's value as plain data. A schedule is known by its values in fixed generations."""
    if is_optimizer(value):
        return "optimizer " + digest([f"{v:.3g}" for v in first_steps(value)])[:8]
    if not (callable(value) and is_scheduled):
        return _plain(value) if callable(value) else value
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


def configuration(
    evaluator: Evaluator, algorithm: Algorithm, evaluations: int, seeds: Sequence[int]
) -> Header:
    return {
        "problem": evaluator.description(),
        "algorithm": describe_algorithm(algorithm),
        "gradients": algorithm.takes_gradients and evaluator.functions.differentiable,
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
