"""One call of a host problem's functions, in whichever process it takes place."""

import dataclasses
import math
import reprlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from argrde_jax.host import records
from argrde_jax.host.faults import NO_VALUE, NOT_FINITE, Fault
from argrde_jax.host.values import Evaluation, Parts, Reader, own_labels
from argrde_jax.labels import Labels

Function = Callable[..., Any]


class Request(NamedTuple):
    """Points (n, D), and what else their values depend on.

    Attributes:
        member: Which of a family's data they get.
        seed: Words that seed any noise, together with a point's row.
        scope: Requests share their values only within one scope.
        known: The records of the leading points, if they have them already.
        first: The row of the first point, if they were taken from a larger request.
    """

    x: np.ndarray
    member: int = 0
    seed: np.ndarray | None = None
    scope: int = 0
    known: Sequence[bytes] = ()
    first: int = 0

    def part(self, start: int, count: int = 1) -> "Request":
        """Some of its rows, with the noise that a call of them had."""
        x = self.x[start : start + count].copy()
        return self._replace(x=x, known=(), first=self.first + start)


class Job(NamedTuple):
    """One point (D,), or for a vectorised function several (n, D). It may overwrite them."""

    x: np.ndarray
    point: Any  # the same in the structure of the variables, unless the simulation sees to that
    member: int
    seed: list[int] | None


class Reply(NamedTuple):
    """A record for each point, and any labels that the function gave its unnamed objectives."""

    records: list[bytes]
    labels: Labels | None = None


Answer = Reply | Fault


class Failed(Exception):
    """Carries a `Fault` out of a call."""


def _is_lone_failure(value: object) -> bool:
    is_number = isinstance(value, float | np.floating) or getattr(value, "shape", None) == ()
    return value is None or (is_number and not np.isfinite(np.asarray(value, float)))


def _are_finite(values: np.ndarray) -> bool:
    return math.isfinite(sum(values.tolist())) or bool(np.isfinite(values).all())


@dataclasses.dataclass(frozen=True)
class Simulation:
    """The functions with their data, which is all that a worker needs.

    Attributes:
        data: For each member of a family, what follows the point in a call.
        unflatten: Gives the structure of the variables, where a `Job` does not bring it.
        is_pointwise: Whether it works on one point after another, even if given a batch.
        n_obj: None while it is not known.
        names: Those of the objectives, if the problem has any.
    """

    objectives: Function
    constraints: Function | None
    equalities: Function | None
    data: Sequence[tuple[Any, ...]]
    unflatten: Function | None
    tolerance: float
    skips_infeasible: bool
    is_pointwise: bool
    n_obj: int | None
    names: Labels | None = None

    def __call__(self, job: Job) -> Answer:
        try:
            if self.skips_infeasible:
                return self._feasible_only(job)
            parts, labels = self.values(job)
            return Reply(self._records(parts), labels)
        except Failed as failed:
            return failed.args[0]

    def values(self, job: Job) -> tuple[Parts[np.ndarray], Labels | None]:
        """With labels as in a `Reply`."""
        reader, given = Reader(np, job.x.shape[:-1], float, self.names), self._given(job)
        parts, labels = self._objectives(reader, given, job.seed)
        if self.constraints is None and self.equalities is None:
            return parts, labels
        return reader.after(*self._constraints(reader, given), parts), labels

    def _given(self, job: Job) -> tuple[Any, ...]:
        return self.unflatten(job.x) if self.unflatten else job.point, *self.data[job.member]

    def _called(self, fn: Function, given: tuple[Any, ...], reader: Reader, role: str) -> Any:
        try:
            answer = fn(*given)
        except Exception as error:
            raise Failed(Fault.of(error)) from None
        value = answer.objectives if isinstance(answer, Evaluation) else answer
        if value is None or (reader.lead and _is_lone_failure(value)):
            raise Failed(Fault(NO_VALUE, f"the {role} function returned {value}"))
        return answer

    def _objectives(
        self, reader: Reader, given: tuple[Any, ...], seed: list[int] | None
    ) -> tuple[Parts, Labels | None]:
        given = given if seed is None else (*given, np.random.default_rng(seed))
        answer = self._called(self.objectives, given, reader, "objective")
        is_ordered = self.names or type(answer) is tuple
        labels = None if is_ordered else own_labels(answer, bool(reader.lead))
        return reader.parts(answer), labels

    def _constraints(self, reader: Reader, given: tuple[Any, ...]) -> tuple[Any, Any]:
        g, h = (
            None if fn is None else reader.rows(role, self._called(fn, given, reader, role))
            for role, fn in (("constraint", self.constraints), ("equality", self.equalities))
        )
        return g, h

    def _feasible_only(self, job: Job) -> Reply:
        x, lead = job.x.copy(), job.x.shape[:-1]
        g, h = self._constraints(Reader(np, lead, float), self._given(job))
        is_feasible = np.ones(lead, bool)
        for excess in (g, None if h is None else abs(h) - self.tolerance):
            is_feasible &= True if excess is None else (excess <= 0).all(-1)
        found = self._records(Parts(np.zeros((*lead, 0)), g, h))
        if not is_feasible.any():
            return Reply(found)
        x, g, h = (a[is_feasible] if lead and a is not None else a for a in (x, g, h))
        reader = Reader(np, x.shape[:-1], float, self.names)
        parts, labels = self._objectives(reader, self._given(job._replace(x=x)), job.seed)
        feasible = self._records(reader.after(g, h, parts))
        for row, record in zip(np.flatnonzero(is_feasible), feasible, strict=True):
            found[row] = record
        return Reply(found, labels)

    def _records(self, parts: Parts[np.ndarray]) -> list[bytes]:
        f, g, h, extra = parts
        if f.ndim == 1:
            return [self._record(parts)]
        found, is_finite = records.of_batch(parts), np.isfinite(f).all(1)
        if self.is_pointwise:
            for table in (g, h):
                is_finite &= True if table is None else np.isfinite(table).all(1)
            for row in np.flatnonzero(~is_finite):
                own_g, own_h = (None if a is None else a[row] for a in (g, h))
                values = extra and {name: column[row] for name, column in extra.items()}
                found[row] = self._record(Parts(f[row], own_g, own_h, values))
        elif f.shape[1] == 1 and self.n_obj != 1 and not is_finite.any():
            raise Failed(Fault(NO_VALUE, f"the objective function returned {f[0, 0]}"))
        return found

    def _record(self, parts: Parts[np.ndarray]) -> bytes:
        f, g, h, _ = parts
        if _are_finite(f) and (g is None or _are_finite(g)) and (h is None or _are_finite(h)):
            return records.of_point(parts)
        if len(f) == 1 and self.n_obj != 1 and not _are_finite(f):
            fault = Fault(NO_VALUE, f"the objective function returned {f[0]}")
        else:
            named = zip(("objective", "constraint", "equality"), (f, g, h), strict=True)
            role, bad = next((r, a) for r, a in named if a is not None and not _are_finite(a))
            fault = Fault(NOT_FINITE, f"the {role} values were {reprlib.repr(bad.tolist())}")
        return records.of_point(parts, fault)
