"""Warnings about a finished run that its numbers alone would not make plain."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import jax
import numpy as np

from argrde_jax._xla.tracing import trace
from argrde_jax.errors import ResultWarning
from argrde_jax.host.faults import ACCIDENTS
from argrde_jax.indicators.sets import front_rows
from argrde_jax.problems.problem import Problem
from argrde_jax.results.result import Result
from argrde_jax.results.scorer import minimized

_FEW_STEPS = 100  # a range of fewer representable numbers cannot hold a front
_CURE = "use float64, with jax.config.update('jax_enable_x64', True), or rescale it"

_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


def _steps(values: np.ndarray) -> np.ndarray:
    """How many float32 numbers each column's range holds."""
    values = values[np.isfinite(values).all(1)].astype(float)
    if not len(values):
        return np.zeros(values.shape[1])
    size = np.maximum(abs(values).max(0), np.finfo(np.float32).tiny / np.finfo(np.float32).eps)
    return np.ptp(values, axis=0) / (size * np.finfo(np.float32).eps)


def _precise_values(problem: Problem) -> np.ndarray | None:
    x = problem.domain.at(np.random.default_rng(0).random((32, problem.n_var)))
    try:
        with jax.enable_x64():
            if trace(problem.evaluate, x).calls_python:  # it may be costly, or have effects
                return None
            return np.asarray(problem.evaluate(x))
    except Exception:  # a function written for float32 alone can fail in any way
        return None


def _unresolved_objectives(
    problem: Problem, f: np.ndarray, precise: np.ndarray | None
) -> np.ndarray:
    steps = _steps(f)
    # An objective that barely varies on the front may be constant, or agree with the others.
    # It is unresolved if another spans a real front, or if it barely varies anywhere.
    unresolved = (steps > 0) & (steps < _FEW_STEPS) & (steps.max() > _FEW_STEPS**2)
    unresolved &= len(f) > 4  # fewer may be one optimum and its rounding errors
    if precise is None and (steps < _FEW_STEPS).any() and not problem.model.host:
        precise = _precise_values(problem)
    if precise is not None:
        overall = _steps(precise)
        unresolved |= (overall > 1e-7) & (overall < _FEW_STEPS) & (steps < _FEW_STEPS)
        finite = np.where(np.isfinite(precise), abs(precise), 0).max(0)
        unresolved |= (finite > np.finfo(np.float32).max) | ((finite > 0) & (finite < 1e-35))
    return unresolved


def diagnose(problem: Problem, result: Result, first_values: np.ndarray | None) -> None:
    """`first_values` are objective values that a host function gave, before they were rounded.

    Nothing here loses the result: where warnings are errors, the error holds it as `result`.
    """
    messages: list[str] = []
    try:
        messages += _findings(problem, result, first_values)
    except Exception as error:
        messages.append(f"the result is complete, but could not be checked for faults: {error!r}")
    for message in messages:
        warn(message, result)


def warn(message: str, result: Result | None = None) -> None:
    """To the user who called the caller's caller."""
    if (held := _held.get()) is not None:
        return held.append(message)
    warning = ResultWarning(message)
    warning.result = result
    return warnings.warn(warning, stacklevel=4)


@contextmanager
def held_back() -> Iterator[list[str]]:
    """Collect this thread's warnings, in a worker whose output nobody reads."""
    messages: list[str] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)


def _findings(problem: Problem, result: Result, first_values: np.ndarray | None) -> Iterator[str]:
    runs = result.evaluations.size
    if accidents := [failure for failure in result.failures if failure.kind in ACCIDENTS]:
        yield (
            f"{len(accidents):,} of {result.evaluations.sum():,} evaluations failed and were "
            f"skipped; result.failures lists them. The first: {accidents[0].message}"
        )
    least = result.violation.min(-1)
    if lost := np.isinf(least).sum():
        yield (f"{lost} of {runs} runs found no finite point: the functions gave NaN or infinity")
    if infeasible := ((least > 0) & np.isfinite(least)).sum():
        yield (
            f"{infeasible} of {runs} runs found no feasible point, so their fronts are empty; "
            "result.violation shows how near they came"
        )
    if result.f.dtype != np.float32:
        return
    box = _steps(np.stack([problem.lower, problem.upper]))
    for j in np.flatnonzero((box > 0) & (box < _FEW_STEPS) & ~np.array(problem.integer))[:1]:
        yield (f"float32 cannot resolve the range of variable {problem.variable_names[j]}; {_CURE}")
    run = (0,) * result.evaluations.ndim
    first = minimized(result.f[run], result.violation[run], result.sign)
    first = first[front_rows(first)]
    for m in np.flatnonzero(_unresolved_objectives(problem, first, first_values))[:1]:
        yield (
            f"float32 cannot resolve differences in objective {problem.objective_names[m]}; {_CURE}"
        )
