"""pymoo problems as host problems."""

import functools
from typing import Any

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.problems.model import refuse_booleans
from argrde_jax.problems.problem import Problem


@functools.cache
def _checking(kind: type) -> type:
    def _evaluate(
        self: Any, x: np.ndarray, out: dict[str, object], *args: Any, **more: Any
    ) -> None:
        self._original._evaluate(x, out, *args, **more)
        refuse_booleans("constraint", out.get("G"))
        refuse_booleans("equality", out.get("H"))

    def __reduce__(self: Any) -> tuple[object, ...]:
        return _checked, (self._original,)

    members = {"__slots__": ("_original",), "_evaluate": _evaluate, "__reduce__": __reduce__}
    return type(kind)(kind.__name__, (kind,), members)


def _checked(problem: Any) -> Any:
    """A view of the problem that sees its constraint values before pymoo makes floats of them."""
    if not hasattr(type(problem), "_evaluate"):
        return problem
    kind: type = type(problem)
    view: Any = object.__new__(_checking(kind))
    view.__dict__, view._original = vars(problem), problem
    return view


class _Evaluations:
    """Serves objectives and constraints from one pymoo call per batch.

    It is a class so that a process pool can pickle it. Each of its methods is given the same
    array in turn, and the answers are filed under that array, so threads do not mix them up.
    """

    def __init__(self, problem: Any) -> None:
        self.problem = problem
        self._waiting: dict[tuple[str, int], np.ndarray] = {}

    def objectives(self, x: np.ndarray) -> np.ndarray:
        counts = {"G": self.problem.n_ieq_constr, "H": self.problem.n_eq_constr}
        wanted = [kind for kind, n in counts.items() if n]
        problem = _checked(self.problem) if wanted else self.problem
        out = problem.evaluate(x, return_values_of=["F", *wanted], return_as_dictionary=True)
        self._waiting.update({(kind, id(x)): out[kind] for kind in wanted})
        return out["F"]

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self._waiting.pop(("G", id(x)))

    def equalities(self, x: np.ndarray) -> np.ndarray:
        return self._waiting.pop(("H", id(x)))


def from_pymoo(problem: Any, **options: Any) -> Problem:
    """Wrap a pymoo problem with real or integer variables. `options` go to `Problem`."""
    if getattr(problem, "xl", None) is None or problem.xu is None or isinstance(problem.xl, dict):
        raise InputError("from_pymoo needs a pymoo problem whose bounds xl and xu are arrays")
    calls = _Evaluations(problem)
    settings = {
        "constraints": calls.constraints if problem.n_ieq_constr else None,
        "equalities": calls.equalities if problem.n_eq_constr else None,
        "integer": problem.vtype in (int, bool),
        "n_obj": problem.n_obj,
        "name": type(problem).__name__,
    }
    return Problem(
        calls.objectives, problem.xl, problem.xu, host=True, vectorized=True, **settings | options
    )
