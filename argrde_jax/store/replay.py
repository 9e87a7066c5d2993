"""Whether a function that runs Python still gives its stored values, from at most two calls."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

import numpy as np

from argrde_jax.errors import OutageError
from argrde_jax.host import records
from argrde_jax.host.simulation import Request
from argrde_jax.host.simulator import Simulator
from argrde_jax.problems.problem import Problem, plain_simulator
from argrde_jax.store.samples import Samples, compiled_values, mismatch, rounding, values_in

_OF_ITS_OWN = 1e4  # times as far as two calls differ, a stored value may lie from them
_BATCH = 8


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


@contextmanager
def _calling(problem: Problem) -> Iterator[Callable[[Samples], np.ndarray]]:
    """Gives the present values of samples, in their columns."""
    with ExitStack() as stack:
        host = stack.enter_context(plain_simulator(problem, None)) if problem.model.host else None

        def values(samples: Samples) -> np.ndarray:
            if host is None:
                found = compiled_values(problem, samples.x, False)
            else:
                found = _host_values(host, problem, samples)
            if not samples.is_total:
                return found
            f, g = np.split(found, [samples.values.shape[1] - 1], 1)
            return np.column_stack([f, np.maximum(g, 0).sum(1)])

        yield values


def _repeatable(problem: Problem, groups: Sequence[Samples]) -> list[Samples]:
    return [group for group in groups if group.seed or not problem.model.noisy]


def _rows(group: Samples, row: int) -> slice | list[int]:
    return slice(None) if group.seed else [row]


def replayed(problem: Problem, groups: Sequence[Samples]) -> Replay:
    """`groups` begin with the samples of the first calls, and end with any answers.

    A point that the runs have kept comes first, since only the first can be tried twice for noise.
    The other is a random one of the box, where a fixed penalty may hide all else.
    """
    if not (groups := _repeatable(problem, groups)):
        return Replay()

    def taken(group: Samples, row: int) -> tuple[Samples, np.ndarray]:
        is_rounded = problem.precision == "float32" and (group.is_total or not problem.model.host)
        return group.rows(_rows(group, row)), rounding(group.values, is_rounded)[_rows(group, row)]

    (kept, slack), (other, other_slack) = taken(groups[-1], -1), taken(groups[0], 0)
    with _calling(problem) as values:
        now = values(kept)
        if found := mismatch(kept, now, slack):
            if now.shape != kept.values.shape:
                return Replay(found)
            # A vectorised function may round a row by the others that it comes with.
            is_batch = problem.model.vectorized and not kept.seed
            again = values(groups[-1].rows(slice(-_BATCH, None)) if is_batch else kept)[-len(now) :]
            return Replay(mismatch(kept, now, slack + _OF_ITS_OWN * abs(again - now)))
        is_new = not np.array_equal(kept.x, other.x)
        return Replay(mismatch(other, values(other), other_slack) if is_new else None, True)


def renewed(problem: Problem, groups: Sequence[Samples]) -> list[Samples]:
    """The two points that a replay tries, with their present values. Or none, if those fail."""
    groups = _repeatable(problem, groups)
    ends = [groups[k].rows(_rows(groups[k], k)) for k in (0, -1) if groups]
    with suppress(Exception), _calling(problem) as values:
        return [each._replace(values=values(each)) for each in ends]
    return []
