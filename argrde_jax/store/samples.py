"""Points with the values that a problem's functions gave there, and whether they still do."""

import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from argrde_jax.files import Header
from argrde_jax.problems.host import call_host
from argrde_jax.problems.problem import Problem, plain_simulator
from argrde_jax.problems.variables import float_type

MOST_POINTS = 32
_MOST_NUMBERS = 20_000  # of the points that go into a header
_MOST_ANSWERS = 256
_TOLERANCE = 1e-5
_SECONDS = 2.0  # after which a costly function is tried at no further point


class Samples(NamedTuple):
    """`values` holds the objectives, then each constraint's value or else the total violation."""

    x: np.ndarray
    values: np.ndarray
    is_total: bool

    def rows(self, rows: Sequence[int] | np.ndarray | slice) -> "Samples":
        return Samples(self.x[rows], self.values[rows], self.is_total)

    def stored(self) -> Header:
        few = self.rows(slice(min(MOST_POINTS, max(_MOST_NUMBERS // self.x.shape[1], 2))))
        return {"x": few.x.tolist(), "values": few.values.tolist(), "is_total": self.is_total}

    @classmethod
    def from_stored(cls, stored: Header) -> "Samples":
        return cls(np.array(stored["x"]), np.array(stored["values"]), stored["is_total"])


def of_answers(x: np.ndarray, f: np.ndarray, violation: np.ndarray) -> Samples:
    """Finite rows of some runs' answers. The best in each objective come first."""
    values = np.concatenate([f, violation[..., None]], -1).reshape(-1, f.shape[-1] + 1)
    every = Samples(x.reshape(-1, x.shape[-1]), values.astype(float), True)
    finite = every.rows(np.isfinite(values).all(1))
    if not len(finite.x):
        return finite
    ends = [*finite.values.argmin(0), *finite.values.argmax(0)]
    mixed = np.random.RandomState(0).permutation(len(finite.x))[:_MOST_ANSWERS]
    return finite.rows(list(dict.fromkeys([*ends, *mixed])))


def _values(problem: Problem, x: np.ndarray, is_total: bool) -> np.ndarray:
    if problem.model.host:  # not `problem.values`, which would tell the problem its n_obj
        x = x.astype(float).clip(problem.lower, problem.upper)
        f, g = problem.model.joined(call_host(plain_simulator(problem, None), x, None))
    else:
        f, g = (np.asarray(a, float) for a in problem.values(x))
    return np.column_stack([f, np.maximum(g, 0).sum(1) if is_total else g])


def across_the_box(problem: Problem) -> Samples:
    """A JAX problem's values at points that are the same in every release."""
    x = problem.domain.sample(MOST_POINTS).astype(float_type())
    return Samples(x, _values(problem, x, False), False)


def _mismatch(samples: Samples, now: np.ndarray, slack: np.ndarray | float) -> str | None:
    """Each value is judged by its own size, so that a huge one elsewhere hides nothing."""
    stored = samples.values
    if stored.shape != now.shape:
        return f"{stored.shape[1]} values per point, and now {now.shape[1]}"
    with np.errstate(invalid="ignore"):
        is_near = abs(stored - now) <= _TOLERANCE * np.minimum(abs(stored), abs(now)) + slack
    is_near |= (stored == now) | (np.isnan(stored) & np.isnan(now))
    for row, column in np.argwhere(~is_near)[:1]:
        point = np.array2string(samples.x[row], precision=4, threshold=6, edgeitems=2)
        return f"{stored[row, column]:.7g} at x = {point}, and now {now[row, column]:.7g}"
    return None


def _rounding(values: np.ndarray) -> np.ndarray:
    """What cancellation may leave in each column, judged by its smaller distinct values."""
    sizes = (np.unique(abs(column[np.isfinite(column) & (column != 0)])) for column in values.T)
    low = [np.quantile(s, 0.1, method="lower") if len(s) > 4 else 0 for s in sizes]
    return 0.1 * _TOLERANCE * np.array(low) + np.finfo(np.float32).tiny


def compiled_mismatch(problem: Problem, groups: Sequence[Samples]) -> str | None:
    """Where a JAX problem no longer gives the stored values, if anywhere.

    Another program rounds differently, so a value may be off by as much as it changes when the
    point is moved in its last digits.
    """
    for samples in groups:
        if problem.model.noisy and samples.is_total:  # a run's noise cannot be drawn again
            continue
        x = samples.x.astype(float_type())
        now, slack = _values(problem, x, samples.is_total), _rounding(samples.values)
        if _mismatch(samples, now, slack) and now.shape == samples.values.shape:
            signs = np.random.RandomState(0).choice([-1, 1], (2, *x.shape))
            steps = 4 * np.spacing(x) * signs * ~np.array(problem.integer)
            nudged = (x + np.concatenate([steps, -steps])).clip(problem.lower, problem.upper)
            near = np.array([_values(problem, points, samples.is_total) for points in nudged])
            with np.errstate(invalid="ignore"):
                slack = slack + 4 * np.nan_to_num(abs(near - now), posinf=0).max(0)
        if found := _mismatch(samples, now, slack):
            return found
    return None


def _in_turn(groups: Sequence[Samples]) -> Iterator[tuple[Samples, np.ndarray]]:
    slacks = [_rounding(samples.values) for samples in groups]
    for row in range(max((len(samples.x) for samples in groups), default=0)):
        for samples, slack in zip(groups, slacks, strict=True):
            if row < len(samples.x):
                yield samples.rows([row]), slack


class Trial(NamedTuple):
    mismatch: str | None
    is_repeatable: bool


def costly_mismatch(problem: Problem, groups: Sequence[Samples], most: int) -> Trial:
    """The same for a function that runs Python: up to `most` calls, and fewer if they are slow."""
    end = time.monotonic() + _SECONDS
    for count, (one, slack) in enumerate(_in_turn(groups)):
        if count >= most or (count and time.monotonic() > end):
            break
        now = _values(problem, one.x, one.is_total)
        if found := _mismatch(one, now, slack):
            again = _values(problem, one.x, one.is_total)
            return Trial(found, not _mismatch(one._replace(values=now), again, 0))
    return Trial(None, True)
