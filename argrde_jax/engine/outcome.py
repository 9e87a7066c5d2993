"""What runs have produced, and how that becomes a `Result`."""

from typing import Any, NamedTuple

import jax
import numpy as np

from argrde_jax.algorithms.state import Population
from argrde_jax.files import Header, versions
from argrde_jax.problems.problem import Problem
from argrde_jax.results.result import Result


class Outcome(NamedTuple):
    """Each array has a leading axis of runs."""

    answer: Population
    evaluations: np.ndarray
    nonfinite: np.ndarray
    history: dict[str, np.ndarray]


class Heading(NamedTuple):
    """What a result says of its runs. The one axis of an `Outcome` stands for all of `axes`."""

    problem: Problem
    axes: dict[str, list[Any]]
    config: Header
    revisions: list[int]

    def result(
        self, outcome: Outcome, compile_seconds: float, run_seconds: float, witness: Header
    ) -> Result:
        problem, shape = self.problem, tuple(map(len, self.axes.values()))
        (x, f, violation), spent, nonfinite, history = jax.tree.map(
            lambda a: a.reshape(shape + a.shape[1:]), outcome
        )
        return Result(
            x, f, violation, spent, nonfinite, history, self.axes, problem.name,
            list(problem.variable_names), list(problem.objective_names), self.config,
            float(compile_seconds), float(run_seconds), versions(),
            revisions=self.revisions, witness=witness,
        )  # fmt: skip
