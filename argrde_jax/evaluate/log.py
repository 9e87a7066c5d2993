"""What is noted of single evaluations: failures, and where it is needed every point."""

import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from argrde_jax._xla.machine import memory_limit
from argrde_jax._xla.precision import float_type
from argrde_jax.errors import InputError
from argrde_jax.evaluate.functions import violation as total_violation
from argrde_jax.evaluate.gradients import points_evaluated
from argrde_jax.host.faults import NOT_FINITE, Fault
from argrde_jax.host.records import as_text
from argrde_jax.results import columns
from argrde_jax.results.columns import Columns
from argrde_jax.results.failures import Failure
from argrde_jax.results.result import EXTRA

_MOST_NOT_FINITE = 1_000  # that are listed for a run; a quick function may give millions


def check_log_memory(evaluations: int, bytes_per_point: int, extra: int = 0) -> None:
    """Refuse to log so many evaluations, with so many extra values each, if they cannot fit."""
    copies = 3  # as it grows, and as it is saved
    needed = copies * evaluations * (bytes_per_point + 8 * extra)
    if needed > (limit := memory_limit()):
        raise InputError(
            f"keeping {evaluations:,} evaluations needs about {needed / 1e9:,.1f} GB of "
            f"memory, and the limit is {limit / 1e9:,.1f} GB; ask for fewer runs or evaluations, "
            "or do without keep='all'" + " and the function's extra values" * (extra > 0)
        )


def _rows_of(answer: np.ndarray, logged: np.ndarray, n_var: int) -> np.ndarray:
    """Where each row of x and f stands in the log, or -1. Either part may be off by a rounding."""
    found = np.full(len(answer), -1)
    for part in (slice(None), slice(n_var), slice(n_var, None)):
        wanted = np.flatnonzero((found < 0) & np.isfinite(answer).all(1))
        if not len(wanted):
            break
        near = np.flatnonzero(np.isin(logged[:, part][:, -1], answer[wanted][:, part][:, -1]))
        places = {(logged[row, part] + 0).tobytes(): row for row in near[::-1]}
        found[wanted] = [places.get((row[part] + 0).tobytes(), -1) for row in answer[wanted]]
    return found


class Log:
    """Of some runs, each of `end` evaluations. A step that is taken again overwrites its entries.

    Every point is logged if `keeps_all`, or if extra values come in: the algorithm does not carry
    those, so the points of its answer are looked up here.
    """

    def __init__(self, runs: int, end: int, n_obj: int, keeps_all: bool, skips: bool) -> None:
        """`skips` tells that infeasible points get no objectives."""
        self._runs, self._end, self._n_obj = runs, end, n_obj
        self._keeps_all, self._skips, self._lock = keeps_all, skips, threading.Lock()
        self._failures: list[dict[int, Failure]] = [{} for _ in range(runs)]
        self._not_finite = np.zeros(runs, int)
        self._log: Columns = {}  # each (runs, evaluations so far or more, ...)

    def restore(self, failures: Sequence[Failure], log: Columns) -> None:
        for failure in failures:
            self._list(failure)
        self._log = {k: a.astype(object) if a.dtype.kind == "U" else a for k, a in log.items()}

    def _list(self, failure: Failure) -> None:
        if failure.kind == NOT_FINITE:
            if self._not_finite[failure.run] >= _MOST_NOT_FINITE:
                return
            self._not_finite[failure.run] += 1
        self._failures[int(failure.run)][failure.evaluation] = failure  # type: ignore[arg-type]

    def note_faults(
        self, runs: np.ndarray, spent: np.ndarray, x: np.ndarray, faults: Mapping[int, Fault]
    ) -> None:
        """`x` is (runs, k, D), and `faults` go by the rows of all its points."""
        for row, fault in faults.items():
            at, k = divmod(row, x.shape[1])
            point = tuple(x[at, k].tolist())
            self._list(Failure(int(runs[at]), int(spent[at]) + k, point, fault.kind, fault.message))

    def note(
        self,
        runs: np.ndarray,
        spent: np.ndarray,
        x: np.ndarray,
        told: np.ndarray,
        extra: Columns,
        with_passes: np.ndarray | None = None,
    ) -> None:
        """A step's points (runs, k, D), their objectives and constraints, and any extra values.

        For a run whose step went to reverse passes, the places of the idle points hold NaN.
        """
        if not (self._keeps_all or extra or self._log):
            return
        f, g = np.split(told.reshape(*x.shape[:2], -1), [self._n_obj], -1)
        with np.errstate(over="ignore"):
            violation = total_violation(g)
        is_skipped = np.isnan(f).all(-1) & (violation > 0) & (violation < np.inf)
        is_skipped &= self._skips
        violation[~np.isfinite(f).all(-1) & ~is_skipped] = np.inf
        f = np.where(violation[..., None] == np.inf, np.nan, f)
        new = {"x": x.astype(float_type()), "f": f, "violation": violation}
        for name, given in extra.items():
            column = given.reshape(x.shape[:2]).astype(object if given.dtype.kind == "U" else float)
            column[is_skipped] = np.nan
            new[EXTRA + name] = column
        for values in new.values() if with_passes is not None else ():
            values[with_passes, points_evaluated(x.shape[1]) :] = np.nan
        places = spent[:, None] + np.arange(x.shape[1])
        with self._lock:
            self._make_room(new, int(places.max()) + 1)
            for name, values in new.items():
                self._log[name][runs[:, None], places] = values

    def keep_only(self, run: int, start: int, is_kept: np.ndarray) -> None:
        """Of one run's evaluations from `start` on, close up those that are flagged."""
        places, own = start + np.flatnonzero(is_kept), self._failures[run]
        later = {place: own.pop(place) for place in list(own) if place >= start}
        for new, old in enumerate(places.tolist(), int(start)):
            if old in later:
                own[new] = later[old]._replace(evaluation=new)
        for values in self._log.values():
            values[run, start : start + len(places)] = values[run, places]

    def _make_room(self, new: Columns, needed: int) -> None:
        held = self._log["x"].shape[1] if self._log else 0
        size = held if needed <= held else min(max(2 * held, needed), self._end)
        names = self._log.keys() | new.keys()
        if size > held or len(names) > len(self._log):
            each = (new["x"].shape[-1] + self._n_obj + 1) * float_type().itemsize
            check_log_memory(self._runs * size, each, len(names) - 3)
        for name in names:
            old = self._log.get(name)
            like = (
                old if name not in new or (old is not None and old.dtype == object) else new[name]
            )
            assert like is not None
            if old is None or old.shape[1] < size or old.dtype != like.dtype:
                grown = np.full((self._runs, size, *like.shape[2:]), np.nan, like.dtype)
                if old is not None:
                    grown[:, : old.shape[1]] = old
                self._log[name] = grown

    def failures(self, spent: np.ndarray) -> list[Failure]:
        """Those among the evaluations that each run has taken in."""
        pairs = zip(self._failures, spent, strict=True)
        return [own[k] for own, count in pairs for k in sorted(own) if k < count]

    def arrays(self, spent: np.ndarray) -> Columns:
        """Arrays (runs, evaluations, ...), with NaN beyond the end of a shorter run."""
        log = {}
        for name in columns.in_order(self._log):
            values = self._log[name][:, : spent.max()]
            if spent.min() < spent.max():
                values = values.copy()
                values[np.arange(values.shape[1]) >= spent[:, None]] = np.nan
            log[name] = as_text(values) if values.dtype == object else values
        return log


def extra_of(answer: Any, log: Columns) -> Columns:
    """The extra values (runs, N) of each run's answer."""
    extra = {k.removeprefix(EXTRA): a for k, a in log.items() if k.startswith(EXTRA)}
    if not extra:
        return {}
    x, f = np.asarray(answer.x), np.asarray(answer.f)
    runs = zip(np.concatenate([x, f], -1), log["x"], log["f"], strict=True)
    rows = np.array([_rows_of(own, np.hstack(logged), x.shape[-1]) for own, *logged in runs])
    return {
        name: np.where(rows < 0, columns.blank(a, ()), np.take_along_axis(a, rows, 1))
        for name, a in extra.items()
    }
