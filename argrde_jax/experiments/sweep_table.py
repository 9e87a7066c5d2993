"""`SweepTable`: the outcomes of all a sweep's runs, filled in part by part."""

from typing import Any

import numpy as np

from argrde_jax.algorithms.state import Population
from argrde_jax.engine.outcome import Outcome
from argrde_jax.evaluate.evaluator import Evaluator
from argrde_jax.files import Header
from argrde_jax.results import columns
from argrde_jax.results.columns import Columns
from argrde_jax.results.failures import Failure

_ARRAYS = (*Population._fields, "evaluations", "nonfinite")


def as_stored(outcome: Outcome, rows: int, scores: np.ndarray) -> tuple[Header, Columns]:
    """A part, with so many rows of each answer."""
    answer = (a[:, :rows] for a in outcome.answer)
    arrays = dict(zip(_ARRAYS, (*answer, outcome.evaluations, outcome.nonfinite), strict=True))
    arrays |= columns.stored("extra", {k: a[:, :rows] for k, a in outcome.extra.items()})
    header = {"seconds": list(outcome.seconds), "failures": list(map(list, outcome.failures))}
    return header, arrays | {"scores": scores}  # type: ignore[return-value]


def from_stored(header: Header, arrays: Any) -> Outcome:
    x, f, violation, spent, nonfinite = (arrays[name] for name in _ARRAYS)
    noted = columns.from_stored("extra", arrays), list(map(Failure.from_stored, header["failures"]))
    return Outcome(Population(x, f, violation), spent, nonfinite, {}, *noted, {}, header["seconds"])


class SweepTable:
    """For so many runs, of whose answers so many `rows` are kept."""

    def __init__(self, evaluator: Evaluator, runs: int, rows: int) -> None:
        self.rows, self.scores, dtype = rows, np.full(runs, np.nan), evaluator.precision.name
        self._arrays = [
            np.full((runs, rows, evaluator.n_var), np.nan, dtype),
            np.full((runs, rows, evaluator.n_obj), np.nan, dtype),
            np.full((runs, rows), np.inf, dtype),
            *np.zeros((2, runs), np.int32),
        ]
        self._extra: Columns = {}
        self._failures: dict[int, list[Failure]] = {}  # by run
        self._seconds, self._evidence = np.zeros(2), Header()

    def put(self, runs: np.ndarray, part: Outcome, scores: np.ndarray) -> None:
        """In place of whatever these runs gave in an earlier round."""
        arrays: Any = *(a[:, : self.rows] for a in part.answer), part.evaluations, part.nonfinite
        for k, (old, new) in enumerate(zip(self._arrays, arrays, strict=True)):
            whole = self._arrays[k] = old.astype(np.result_type(old, new), copy=False)
            place: Any = runs, *map(slice, new.shape[1:2])  # fewer members leave rows
            whole[place] = new
        extra = {name: a[:, : self.rows] for name, a in part.extra.items()}
        columns.put(self._extra, self._arrays[2].shape, runs, extra)
        self._failures |= {run: [] for run in runs.tolist()}
        for failure in part.failures:
            run = int(runs[failure.run])
            self._failures[run].append(failure._replace(run=run))
        self.scores[runs], self._evidence = scores, self._evidence or dict(part.evidence)
        self._seconds += part.seconds

    def outcome(self) -> Outcome:
        *answer, spent, nonfinite = self._arrays
        failures = [failure for run in sorted(self._failures) for failure in self._failures[run]]
        rest: Any = self._extra, failures, {}, self._seconds, self._evidence
        return Outcome(Population._make(answer), spent, nonfinite, {}, *rest)
