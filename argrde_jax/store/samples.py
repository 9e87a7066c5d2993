"""Points with the values that a problem's functions gave there, and whether they still do."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from argrde_jax.files import Header
from argrde_jax.host import records
from argrde_jax.host.simulation import Request
from argrde_jax.problems.model import Model
from argrde_jax.problems.problem import Problem

MOST_POINTS = 32
_MOST_NUMBERS = 20_000  # of the points that go into a header
_MOST_ANSWERS = 256
_SINGLE, _DOUBLE = 1e-5, 1e-12  # how far other machines may differ, as a share of a value


class Samples(NamedTuple):
    """`values` holds the objectives, then each constraint's value or else the total violation.

    Those of a noisy host function are one call, and have the words that seeded it.
    """

    x: np.ndarray
    values: np.ndarray
    is_total: bool
    seed: list[int] | None = None

    def rows(self, rows: Sequence[int] | np.ndarray | slice) -> "Samples":
        return self._replace(x=self.x[rows], values=self.values[rows])

    def stored(self) -> Header:
        most = min(MOST_POINTS, max(_MOST_NUMBERS // self.x.shape[1], 2))
        few = self if self.seed else self.rows(slice(most))
        return few._asdict() | {"x": few.x.tolist(), "values": few.values.tolist()}

    @classmethod
    def from_stored(cls, stored: Header) -> "Samples":
        arrays = np.array(stored["x"]), np.array(stored["values"])
        return cls(*arrays, stored["is_total"], stored.get("seed"))


def values_in(model: Model, found: Sequence[bytes]) -> np.ndarray:
    return np.hstack(model.joined(records.values(found, None).parts))


def of_calls(model: Model, calls: Sequence[tuple[Request, list[bytes]]]) -> list[Samples]:
    """From what an `Intake` has kept of a host function's first calls."""
    if model.noisy:
        groups = [
            Samples(call.x, values_in(model, found), False, [*call.seed.tolist(), call.first])
            for call, found in calls
            if call.seed is not None and call.x.size <= _MOST_NUMBERS
        ]
        counts = Counter(v for group in groups for v in group.values[0])  # a fixed penalty recurs
        return sorted(groups, key=lambda group: sum(counts[v] for v in group.values[0]))[:2]
    alike = [
        (c.x[0], r) for c, (r,) in calls if records.widths(r) == records.widths(calls[0][1][0])
    ]
    if not alike:
        return []
    points, found = zip(*alike, strict=True)
    return [Samples(np.array(points), values_in(model, found), False)]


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


def compiled_values(problem: Problem, x: np.ndarray, is_total: bool) -> np.ndarray:
    f, g = (np.asarray(a, float) for a in problem.values(x))
    return np.column_stack([f, np.maximum(g, 0).sum(1) if is_total else g])


def across_the_box(problem: Problem) -> Samples:
    """A JAX problem's values at points that are the same in every release."""
    x = problem.domain.sample(MOST_POINTS).astype(problem.precision)
    return Samples(x, compiled_values(problem, x, False), False)


def mismatch(samples: Samples, now: np.ndarray, slack: np.ndarray | float) -> str | None:
    stored = samples.values
    if stored.shape != now.shape:
        return f"{stored.shape[1]} values per point, and now {now.shape[1]}"
    with np.errstate(invalid="ignore"):
        is_near = (abs(stored - now) <= slack) & np.isfinite(stored - now)
    is_near |= (stored == now) | (np.isnan(stored) & np.isnan(now))
    for row, column in np.argwhere(~is_near)[:1]:
        point = np.array2string(samples.x[row], precision=4, threshold=6, edgeitems=2)
        pair = stored[row, column], now[row, column]
        before, after = (
            f"{v:.{7 if abs(pair[0] - pair[1]) > 1e-6 * abs(v) else 16}g}" for v in pair
        )
        return f"{before} at x = {point}, and now {after}"
    return None


def rounding(values: np.ndarray, is_rounded: bool) -> np.ndarray:
    """How far each value may be off: by its own size, so that a huge one elsewhere hides nothing.

    What cancellation may leave in a column is judged by its smaller distinct values.
    `is_rounded` tells that all were stored in float32.
    """
    sizes = (np.unique(abs(column[np.isfinite(column) & (column != 0)])) for column in values.T)
    low = np.array([np.quantile(s, 0.1, method="lower") if len(s) > 4 else 0 for s in sizes])
    is_single = is_rounded | _were_single(values)
    share, least = np.where(is_single, _SINGLE, _DOUBLE), np.finfo(np.float32).tiny * is_single
    return share * (abs(values) + 0.1 * low) + least


def _were_single(values: np.ndarray) -> np.ndarray:
    """For each column, whether float32 seems to have computed it. Whole numbers give no sign."""
    with np.errstate(over="ignore", invalid="ignore"):
        fits = (values.astype(np.float32) == values) | np.isnan(values)
        return fits.all(0) & (values % 1 > 0).any(0)


def compiled_mismatch(problem: Problem, groups: Sequence[Samples]) -> str | None:
    """Where a JAX problem no longer gives the stored values, if anywhere.

    Another program rounds differently, so a value may be off by as much as it changes when the
    point is moved in its last digits.
    """
    is_single = problem.precision == "float32"
    for samples in groups:
        if problem.model.noisy and samples.is_total:  # a run's noise cannot be drawn again
            continue
        x, slack = samples.x.astype(problem.precision), rounding(samples.values, is_single)
        now = compiled_values(problem, x, samples.is_total)
        if mismatch(samples, now, slack) and now.shape == samples.values.shape:
            signs = np.random.RandomState(0).choice([-1, 1], (2, *x.shape))
            steps = 4 * np.spacing(x) * signs * ~np.array(problem.integer)
            nudged = (x + np.concatenate([steps, -steps])).clip(problem.lower, problem.upper)
            near = np.array([compiled_values(problem, each, samples.is_total) for each in nudged])
            with np.errstate(invalid="ignore"):
                slack = slack + 4 * np.nan_to_num(abs(near - now), posinf=0).max(0)
        if found := mismatch(samples, now, slack):
            return found
    return None
