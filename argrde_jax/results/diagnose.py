"""Warnings about a finished run that its numbers alone would not make plain."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from argrde_jax.errors import ResultWarning
from argrde_jax.host.faults import ACCIDENTS
from argrde_jax.results.result import Result

_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


def diagnose(result: Result) -> None:
    """Nothing here loses the result: where warnings are errors, the error holds it as `result`."""
    for message in _findings(result):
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


def _findings(result: Result) -> Iterator[str]:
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
