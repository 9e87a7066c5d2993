"""What runs have produced, and how that becomes a `Result`."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import jax
import numpy as np

from argrde_jax.algorithms.state import Population
from argrde_jax.evaluate.evaluator import Evaluator
from argrde_jax.files import Header, versions
from argrde_jax.results import columns
from argrde_jax.results.failures import Failure
from argrde_jax.results.result import Result


def _joined_histories(*parts: np.ndarray) -> np.ndarray:
    """Runs that were cut short repeat their last record."""
    records = np.arange(max(a.shape[1] for a in parts))
    return np.concatenate([a.take(records, 1, mode="clip") for a in parts])


class Outcome(NamedTuple):
    """Each array has a leading axis of runs, and a failure's `run` is a place on that."""

    answer: Population
    evaluations: np.ndarray
    nonfinite: np.ndarray
    history: dict[str, np.ndarray]
    extra: Mapping[str, np.ndarray] = MappingProxyType({})
    failures: Sequence[Failure] = ()
    log: Mapping[str, np.ndarray] = MappingProxyType({})
    seconds: Sequence[float] = (0, 0)  # of compiling, and of the runs
    evidence: Mapping[str, Any] = MappingProxyType({})  # of the code, for a fingerprint

    @classmethod
    def joined(cls, parts: Sequence["Outcome"], runs: int) -> "Outcome":
        """One after another, and filled up to so many runs with some that never began."""
        if missing := runs - sum(len(part.evaluations) for part in parts):
            parts = [*parts, parts[0].blank(missing)]
        sizes = [len(part.evaluations) for part in parts]
        answer, spent, nonfinite = jax.tree.map(
            lambda *arrays: np.concatenate(arrays), *(part[:3] for part in parts)
        )
        history = jax.tree.map(_joined_histories, *(part.history for part in parts))
        failures = [
            failure._replace(run=failure.run + before)
            for part, before in zip(parts, np.cumsum([0, *sizes]).tolist(), strict=False)
            for failure in part.failures
        ]
        extra = columns.joined([part.extra for part in parts], sizes)
        log = columns.joined([part.log for part in parts], sizes)
        seconds = np.sum([part.seconds for part in parts], 0)
        return cls(
            answer, spent, nonfinite, history, extra, failures, log, seconds, parts[0].evidence
        )

    def blank(self, runs: int) -> "Outcome":
        def nothing(a: np.ndarray) -> np.ndarray:
            return np.full((runs, *a.shape[1:]), np.nan if a.dtype.kind == "f" else 0, a.dtype)

        (x, f, violation), spent, nonfinite, history = jax.tree.map(nothing, self[:4])
        return Outcome(Population(x, f, np.full_like(violation, np.inf)), spent, nonfinite, history)


def attach(error: BaseException, result: Result | None) -> None:
    """Give an exception the runs so far, even one whose class is frozen."""
    vars(error)["result"] = result


class Heading(NamedTuple):
    """What a result says of its runs. The one axis of an `Outcome` stands for all of `axes`."""

    evaluator: Evaluator
    axes: dict[str, list[Any]]
    config: Header
    revisions: list[int]

    def result(self, outcome: Outcome) -> Result:
        evaluator, shape = self.evaluator, tuple(map(len, self.axes.values()))
        compile_seconds, run_seconds = map(float, outcome.seconds)

        def shaped(a: np.ndarray) -> np.ndarray:
            return a.reshape(shape + a.shape[1:])

        def placed(failure: Failure) -> Failure:
            return failure._replace(run=tuple(map(int, np.unravel_index(failure.run, shape))))

        (x, f, violation), spent, nonfinite, history = jax.tree.map(shaped, outcome[:4])
        kept = outcome.log if self.config.get("keep") == "all" else {}
        return Result(
            x, f, violation, spent, nonfinite, history, self.axes, evaluator.name,
            list(evaluator.variables.names), list(evaluator.objective_names), self.config,
            compile_seconds, run_seconds, versions(),
            revisions=self.revisions, witness=dict(outcome.evidence),
            extra={name: shaped(outcome.extra[name]) for name in columns.in_order(outcome.extra)},
            failures=list(map(placed, outcome.failures) if shape[1:] else outcome.failures),
            kept={name: shaped(a) for name, a in kept.items()},
        )  # fmt: skip
