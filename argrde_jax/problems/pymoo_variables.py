"""A pymoo problem's variables, and its points in the types that pymoo's own samplers give."""

import collections
from collections.abc import Mapping
from typing import Any

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.variables.kinds import Binary, Choice, Integer, Real, Variable


def _variable(name: object, given: Any) -> Variable:
    kinds = {kind.__name__ for kind in type(given).__mro__}
    if "Choice" in kinds:
        return Choice(given.options)
    if "Binary" in kinds:
        return Binary()
    if not kinds & {"Real", "Integer"}:
        raise InputError(
            f"variable {name}: {type(given).__name__} is none of pymoo's Real, Integer, Binary "
            "and Choice"
        )
    if any(bound is None for bound in given.bounds):
        raise InputError(f"variable {name}: it needs both bounds, but has {given.bounds}")
    return (Integer if "Integer" in kinds else Real)(*given.bounds)


def whole_type(problem: Any) -> type | None:
    """`int` or `bool`, if the problem's `vtype` is one of their kind."""
    try:
        kind = np.dtype(getattr(problem, "vtype", None)).kind
    except TypeError:
        return None
    bounds = [bound for bound in (problem.xl, problem.xu) if bound is not None]
    is_bits = kind == "b" and np.isin(bounds, (0, 1)).all()
    return bool if is_bits else int if kind in "biu" else None


def arguments(problem: Any) -> dict[str, Any]:
    """Those of `Problem` that describe the variables."""
    if declared := getattr(problem, "vars", None):
        pairs = ((name, _variable(name, given)) for name, given in declared.items())
        return {"variables": collections.OrderedDict(pairs)}  # which JAX does not sort
    lower, upper = getattr(problem, "xl", None), getattr(problem, "xu", None)
    kind = whole_type(problem) if hasattr(problem, "xl") else None
    if kind is bool and problem.n_var > 0:
        lower = np.zeros(problem.n_var) if lower is None else lower
        upper = np.ones(problem.n_var) if upper is None else upper
    if lower is None or upper is None or isinstance(lower, dict):
        raise InputError(
            "from_pymoo needs a pymoo problem with vars=, or whose bounds xl and xu are arrays; "
            "or give it variables=, such as Permutation(n)"
        )
    return {"lower": lower, "upper": upper, "integer": kind is not None}


def as_dicts(problem: Any, columns: Mapping[Any, np.ndarray]) -> np.ndarray:
    """A dict for each point, in which a choice is the very option that was listed."""
    values = {}
    for name, column in columns.items():
        values[name] = list(column) if column.ndim > 1 else column.tolist()
        options = getattr((getattr(problem, "vars", None) or {}).get(name), "options", None)
        if options is not None and column.dtype != object and column.ndim == 1:
            listed = {np.asarray(option).item(): option for option in options}
            values[name] = [listed.get(value, value) for value in values[name]]
    points = (dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True))
    return np.fromiter(points, object)
