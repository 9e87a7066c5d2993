"""Whether a function that runs Python still gives its stored values, from at most two calls."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from argrde_jax.errors import OutageError
from argrde_jax.host import records
from argrde_jax.host.simulation import Request
from argrde_jax.host.simulator import Simulator
from argrde_jax.problems.problem import Problem, plain_simulator
from argrde_jax.store.samples import Samples, compiled_values, mismatch, rounding, values_in

_OF_ITS_OWN = 100  # times as far as two calls differ, a stored value may lie from them


class Replay(NamedTuple):
    """Where the values differ, if they do, and whether the function gave stored ones exactly."""

    mismatch: str | None = None
    is_exact: bool = False


def _host_values(simulator: Simulator, problem: Problem, samples: Samples) -> np.ndarray:
    x = samples.x.astype(float).clip(problem.lower, problem.upper)
    seed, first = (np.array(samples.seed[:2]), samples.seed[2]) if samples.seed else (None, 0)
    found = simulator.called_again(Request(x, seed=seed, first=first), heeds_on_error=True)
    if not any(map(records.is_sound, found)) and not any(map(records.is_skipped, found)):
        fault = records.fault_of(found[0])
        raise OutageError(
            "the function fails at a stored point at which it has worked "
            f"({fault.message if fault else 'its values are not finite'}). Nothing was changed: "
            "once it works again, repeat the call"
        )
    return values_in(problem.model, found)


def _compared(
    groups: Sequence[Samples], values: Callable[[Samples], np.ndarray], problem: Problem
) -> Replay:
    """The first point is a random one of the box, and the second one that the runs have kept."""

    def taken(group: Samples, row: int) -> tuple[Samples, np.ndarray]:
        is_rounded = problem.precision == "float32" and (group.is_total or not problem.model.host)
        rows: slice | list[int] = slice(None) if group.seed else [row]
        return group.rows(rows), rounding(group.values, is_rounded)[rows]

    (first, slack), (last, last_slack) = taken(groups[0], 0), taken(groups[-1], -1)
    now = values(first)
    if found := mismatch(first, now, slack):
        if now.shape != first.values.shape:
            return Replay(found)
        # A vectorised function may round a row by the others that it comes with.
        again = values(groups[0] if problem.model.vectorized else first)[: len(now)]
        return Replay(mismatch(first, now, slack + _OF_ITS_OWN * abs(again - now)))
    is_new = not np.array_equal(first.x, last.x)
    return Replay(mismatch(last, values(last), last_slack) if is_new else None, True)


def replayed(problem: Problem, groups: Sequence[Samples]) -> Replay:
    """`groups` begin with the samples of the first calls, and end with any answers."""
    model = problem.model
    if model.noisy:
        groups = [group for group in groups if group.seed]
    if not groups:
        return Replay()
    with ExitStack() as stack:
        simulator = stack.enter_context(plain_simulator(problem, None)) if model.host else None

        def values(samples: Samples) -> np.ndarray:
            if simulator is None:
                found = compiled_values(problem, samples.x, False)
            else:
                found = _host_values(simulator, problem, samples)
            if not samples.is_total:
                return found
            f, g = np.split(found, [samples.values.shape[1] - 1], 1)
            return np.column_stack([f, np.maximum(g, 0).sum(1)])

        return _compared(groups, values, problem)
