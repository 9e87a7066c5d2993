"""Whether functions still give the values that are stored of them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from argrde_jax.evaluate.evaluator import Evaluator
from argrde_jax.evaluate.samples import MOST_POINTS, Samples

_SINGLE, _DOUBLE = 1e-5, 1e-12  # how far other machines may differ, as a share of a value
_OF_ITS_OWN = 1e4  # times as far as two calls differ, a stored value may lie from them
_BATCH = 8


class Replay(NamedTuple):
    """Where the values differ, if they do, and whether the function gave stored ones exactly."""

    mismatch: str | None = None
    is_exact: bool = False


def _like(samples: Samples, values: Callable[[Samples], np.ndarray]) -> np.ndarray:
    """The present values of samples, in their columns."""
    found = values(samples)
    if not samples.is_total:
        return found
    f, g = np.split(found, [samples.values.shape[1] - 1], 1)
    return np.column_stack([f, np.maximum(g, 0).sum(1)])


def across_the_box(evaluator: Evaluator) -> Samples:
    """A JAX problem's values at points that are the same in every release."""
    x = evaluator.variables.sample(MOST_POINTS).astype(evaluator.precision.name)
    with evaluator.replaying() as values:
        return Samples(x, values(Samples(x, x, False)), False)


def compiled_mismatch(evaluator: Evaluator, groups: Sequence[Samples]) -> str | None:
    """Where a JAX problem no longer gives the stored values, if anywhere.

    Another program rounds differently, so a value may be off by as much as it changes when the
    point is moved in its last digits.
    """
    variables, precision = evaluator.variables, evaluator.precision.name
    for samples in groups:
        if evaluator.functions.noisy and samples.is_total:  # a run's noise cannot be drawn again
            continue
        x, slack = samples.x.astype(precision), rounding(samples.values, precision == "float32")
        with evaluator.replaying() as values:
            now = _like(samples._replace(x=x), values)
            if mismatch(samples, now, slack) and now.shape == samples.values.shape:
                signs = np.random.RandomState(0).choice([-1, 1], (2, *x.shape))
                steps = 4 * np.spacing(x) * signs * ~np.array(variables.integer)
                nudged = (x + np.concatenate([steps, -steps])).clip(
                    variables.lower, variables.upper
                )
                near = np.array([_like(samples._replace(x=each), values) for each in nudged])
                with np.errstate(invalid="ignore"):
                    slack = slack + 4 * np.nan_to_num(abs(near - now), posinf=0).max(0)
        if found := mismatch(samples, now, slack):
            return found
    return None


def _repeatable(evaluator: Evaluator, groups: Sequence[Samples]) -> list[Samples]:
    return [group for group in groups if group.seed or not evaluator.functions.noisy]


def _rows(group: Samples, row: int) -> slice | list[int]:
    return slice(None) if group.seed else [row]


def replayed(evaluator: Evaluator, groups: Sequence[Samples]) -> Replay:
    """For functions that run Python, from at most two calls.

    `groups` begin with the samples of the first calls, and end with any answers. A point that the
    runs have kept comes first, since only the first can be tried twice for noise. The other is a
    random one of the box, where a fixed penalty may hide all else.
    """
    if not (groups := _repeatable(evaluator, groups)):
        return Replay()

    def taken(group: Samples, row: int) -> tuple[Samples, np.ndarray]:
        held_in = evaluator.precision.name if group.is_total else evaluator.value_type
        slack = rounding(group.values, held_in == "float32")
        return group.rows(_rows(group, row)), slack[_rows(group, row)]

    (kept, slack), (other, other_slack) = taken(groups[-1], -1), taken(groups[0], 0)
    with evaluator.replaying() as values:
        now = _like(kept, values)
        if found := mismatch(kept, now, slack):
            if now.shape != kept.values.shape:
                return Replay(found)
            # A vectorised function may round a row by the others that it comes with.
            is_batch = evaluator.functions.vectorized and not kept.seed
            again = _like(groups[-1].rows(slice(-_BATCH, None)) if is_batch else kept, values)
            return Replay(mismatch(kept, now, slack + _OF_ITS_OWN * abs(again[-len(now) :] - now)))
        is_new = not np.array_equal(kept.x, other.x)
        return Replay(mismatch(other, _like(other, values), other_slack) if is_new else None, True)


def renewed(evaluator: Evaluator, groups: Sequence[Samples]) -> list[Samples]:
    """The two points that a replay tries, with their present values. Or none, if those fail."""
    groups = _repeatable(evaluator, groups)
    ends = [groups[k].rows(_rows(groups[k], k)) for k in (0, -1) if groups]
    with suppress(Exception), evaluator.replaying() as values:
        return [each._replace(values=_like(each, values)) for each in ends]
    return []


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
