"""Comparing today's fingerprint with one of an earlier format, which knew less.

A configuration is part of a result, and so is not rewritten as its file is read.
"""

import dataclasses

from argrde_jax._xla.precision import precision_left_open
from argrde_jax._xla.tracing import Traced
from argrde_jax.evaluate.evaluator import Evaluator
from argrde_jax.files import Header
from argrde_jax.variables.space import INTEGER, REAL

_LAST_CHANGE = 6  # the format since which the package's operations around a function are the same


def comparable(config: Header) -> Header:
    """With what formats 1 to 4 lack. Variables that bounds could describe count as undeclared."""
    problem = {"variables": None, "repair": False, "skip_infeasible": False} | config["problem"]
    if all(each["kind"] in (REAL, INTEGER) for each in problem["variables"] or ()):
        problem["variables"] = None
    return {"gradients": False, "keep": "fronts"} | config | {"problem": problem}


def was_rounded(config: Header, evaluator: Evaluator) -> bool:
    """Whether stored runs searched these integers as rounded reals, as before format 3."""
    return "variables" not in config["problem"] and any(evaluator.variables.integer)


def keeping_rounded(problem: Header, config: Header, evaluator: Evaluator) -> Header:
    """A new description for such runs, which still tells how they were made."""
    is_dropped = was_rounded(config, evaluator)
    return {key: value for key, value in problem.items() if key != "variables" or not is_dropped}


def traced_as_written(evaluator: Evaluator, rows: int) -> Traced | None:
    """Before format 6, a matrix product was traced without a precision."""
    with precision_left_open():
        return dataclasses.replace(evaluator).traced(rows)


def has_our_operations(before: Header, now: Header) -> bool:
    """Whether stored operations can differ from the present ones only by the user's doing."""
    return before.get("format", 0) >= _LAST_CHANGE or before["steps"] == now["steps"]
