"""pymoo problems as host problems."""

import dataclasses
import functools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.host.values import refuse_booleans
from argrde_jax.problems import pymoo_variables
from argrde_jax.problems.problem import Problem, altered, evaluator_for

# NumPy's words for arithmetic that floats allow, and booleans or integers do not
_NEEDS_FLOATS = re.compile("numpy boolean|Cannot cast ufunc|negative integer powers")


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
        self.whole: type | None = None  # to which whole numbers in an array of floats are cast
        self._waiting: dict[tuple[str, int], np.ndarray] = {}

    def _evaluate(self, problem: Any, x: Any) -> dict[str, np.ndarray]:
        # Some of pymoo's wrappers read G and H, whether the problem has any or not.
        call = functools.partial(
            problem.evaluate, return_values_of=["F", "G", "H"], return_as_dictionary=True
        )
        if isinstance(x, Mapping):
            return call(pymoo_variables.as_dicts(self.problem, x))
        if self.whole is not None and np.array_equal(typed := x.astype(self.whole), x):
            try:
                return call(typed)
            except (TypeError, ValueError) as error:
                if not _NEEDS_FLOATS.search(str(error)):
                    raise
                self.whole = None
        return call(x)

    def objectives(self, x: Any) -> np.ndarray:
        counts = {"G": self.problem.n_ieq_constr, "H": self.problem.n_eq_constr}
        wanted = [kind for kind, n in counts.items() if n]
        problem = _checked(self.problem) if wanted else self.problem
        out = self._evaluate(problem, x)
        self._waiting.update({(kind, id(x)): out[kind] for kind in wanted})
        return out["F"]

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self._waiting.pop(("G", id(x)))

    def equalities(self, x: np.ndarray) -> np.ndarray:
        return self._waiting.pop(("H", id(x)))


def from_pymoo(problem: Any, **options: Any) -> Problem:
    """Wrap a pymoo problem, with bounds or with `vars=`.

    A `vtype` of integers or booleans gets arrays of `int` or `bool`. pymoo cannot declare an order,
    so give such a problem `variables=Permutation(n)`.

    Args:
        problem: A pymoo `Problem` or `ElementwiseProblem`.
        options: More arguments of `Problem`, such as `workers`.

    Returns:
        A host problem.

    >>> from pymoo.problems import get_problem
    >>> ar.from_pymoo(get_problem("bnh"))
    Problem('BNH', n_var=2, n_obj=2)
    """
    if options.get("skip_infeasible"):
        raise InputError(
            "a pymoo problem gives its objectives and constraints in one call, so "
            "skip_infeasible has nothing to skip"
        )
    settings = {} if "variables" in options else pymoo_variables.arguments(problem)
    calls = _Evaluations(problem)
    settings |= {
        "constraints": calls.constraints if problem.n_ieq_constr else None,
        "equalities": calls.equalities if problem.n_eq_constr else None,
        "n_obj": problem.n_obj,
        "name": type(problem).__name__,
    }
    wrapped = Problem(calls.objectives, host=True, vectorized=True, **settings | options)
    if "lower" in settings and all(wrapped.integer):
        calls.whole = pymoo_variables.whole_type(problem)
    # A runner of pymoo's own spreads the points of a batch, unless that has been left to us.
    runner = type(getattr(problem, "elementwise_runner", None)).__name__
    is_ours = evaluator_for(wrapped).spreads_calls or runner == "LoopedElementwiseEvaluation"
    if getattr(problem, "elementwise", False) and is_ours:
        return altered(wrapped, functions=dataclasses.replace(wrapped.functions, is_pointwise=True))
    return wrapped
