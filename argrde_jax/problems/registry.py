"""The built-in problems, by name."""

import collections
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from argrde_jax import limits
from argrde_jax._xla import settle
from argrde_jax.errors import InputError, unknown, whole_number
from argrde_jax.evaluate.functions import Function
from argrde_jax.evaluate.precision import Precision
from argrde_jax.problems.problem import Problem, altered
from argrde_jax.problems.suites import dtlz, imop, lircmop, maf, mw, paper, uf, wfg, zdt
from argrde_jax.problems.suites.benchmark import Formula

BENCHMARKS = zdt.SUITE | uf.SUITE | imop.SUITE | maf.SUITE | dtlz.SUITE
BENCHMARKS |= wfg.SUITE | lircmop.SUITE | mw.SUITE


def _box(name: str, n_obj: int, n_var: int) -> tuple[np.ndarray, np.ndarray]:
    if upper := BENCHMARKS[name].upper:
        return np.zeros(n_var), upper(n_var)
    position = np.arange(n_var) < n_obj - 1
    low, high = BENCHMARKS[name].box
    return np.where(position, 0.0, low), np.where(position, 1.0, high)


@functools.cache  # the same function each time, so that compiled runs are reused
def _function(formula: Formula, name: str, n_obj: int, n_var: int) -> Function:
    lower, upper = _box(name, n_obj, n_var)

    def values(x: Array) -> Array:
        rows = jnp.clip(x.T, lower[:, None].astype(x.dtype), upper[:, None].astype(x.dtype))
        return settle(jnp.stack(formula(settle(rows), n_obj), 1))

    return values


def _functions(name: str, n_obj: int, n_var: int) -> dict[str, Function]:
    """The objectives and any constraints, by their names in a `Functions`."""
    formulas = {"objectives": BENCHMARKS[name].formula, "constraints": BENCHMARKS[name].constraints}
    return {role: _function(f, name, n_obj, n_var) for role, f in formulas.items() if f}


@functools.lru_cache(maxsize=8)
def _front(name: str, n_obj: int) -> np.ndarray:
    return BENCHMARKS[name].front(n_obj)


@functools.cache  # equal problems are then equal pytrees
def _lazy_front(name: str, n_obj: int) -> Callable[[], np.ndarray]:
    return functools.partial(_front, name, n_obj)


def get_problem(
    name: str, n_obj: int | None = None, n_var: int | None = None, *, differentiable: bool = False
) -> Problem:
    """A benchmark problem.

    Args:
        name: As `argrde list` shows it, in any letter case.
        n_obj: For a problem that takes any number; by default 3.
        n_var: By default the usual number.
        differentiable: As in `Problem`.

    Returns:
        The problem, with its reference front.

    >>> ar.get_problem("MaF1", n_obj=5)
    Problem('maf1', n_var=14, n_obj=5)
    """
    key = str(name).lower()
    if key not in BENCHMARKS:
        raise unknown("problem", name, BENCHMARKS)
    benchmark = BENCHMARKS[key]
    m = (
        (benchmark.n_obj or 3)
        if n_obj is None
        else whole_number("n_obj", n_obj, 2, limits.OBJECTIVES)
    )
    if benchmark.n_obj not in (None, m):
        raise InputError(
            f"{key} has {benchmark.n_obj} objectives, not {m}; "
            "MaF, DTLZ, WFG, MW4, MW8 and MW14 scale"
        )
    k, d = benchmark.n_position(m), benchmark.default_n_var(m) if n_var is None else n_var
    d = whole_number(f"n_var of {key}", d, k + benchmark.min_distance, limits.VARIABLES)
    if benchmark.is_paired and (d - k) % 2:
        raise InputError(
            f"{key} needs an even number of distance variables after its {k} position variables, "
            f"so n_var can be {d - 1} or {d + 1}, but not {d}"
        )
    functions = _functions(key, m, d)
    problem = Problem(
        functions["objectives"],
        *_box(key, m, d),
        constraints=functions.get("constraints"),
        vectorized=True,
        differentiable=differentiable,
        precision="float32",  # which the formulas are written for, so that nothing need be tried
        name=key,
        reference_front=_lazy_front(key, m),
    )
    instance = paper.instances().get((key, m))
    budget = instance and instance.evaluations
    return altered(problem, _precision=Precision(None), evaluations=budget, is_benchmark=True)


@functools.cache
def _switch(branches: tuple[Function, ...]) -> Function:
    def values(x: Array, which: Array) -> Array:
        return lax.switch(which, branches, x)

    return values


def sharing_compilation(problems: dict[str, Problem]) -> dict[str, Problem]:
    """The same problems, with benchmarks of one size turned into one function of an index.

    An algorithm that is compiled together with its objective is then compiled once per size.
    The number of constraints is part of the size.
    """
    shared, groups = dict(problems), collections.defaultdict(dict)  # type: ignore[var-annotated]
    for label, problem in problems.items():
        if problem.is_benchmark:
            n_constraints = BENCHMARKS[problem.name].n_constraints
            groups[problem.n_obj, problem.n_var, n_constraints][label] = problem
    for (n_obj, n_var, _), group in groups.items():
        names = sorted({problem.name for problem in group.values()})
        members = [_functions(name, n_obj, n_var) for name in names]
        switches: dict[str, Any] = {
            role: _switch(tuple(functions[role] for functions in members)) for role in members[0]
        }
        for label, problem in group.items() if len(names) > 1 else ():
            functions = dataclasses.replace(problem.functions, **switches, takes_args=True)
            shared[label] = altered(
                problem, functions=functions, args=np.int32(names.index(problem.name))
            )
    return shared
