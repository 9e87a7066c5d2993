"""`JaxCalls`: what any calls of functions written in JAX need, however they are launched."""

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.evaluate.calls import Answers, Calls, Needs
from argrde_jax.evaluate.evaluator import Evaluator
from argrde_jax.evaluate.rounding import Rounding
from argrde_jax.evaluate.stepping import extra_at
from argrde_jax.results import columns
from argrde_jax.results.columns import Columns


class JaxCalls(Calls):
    """Their answers are checked for rounding, and their extra values can be computed again."""

    def __init__(self, evaluator: Evaluator, needs: Needs, members: np.ndarray) -> None:
        super().__init__(needs, members, evaluator.n_obj, evaluator.functions.skips_infeasible)
        self.evaluator, self.rounding = evaluator, Rounding(evaluator, members)

    def reported(self, answers: Answers, spent: np.ndarray) -> tuple[Answers, Columns, Columns]:
        answers, extra, log = super().reported(answers, spent)
        answers = self.rounding.made_feasible(answers)
        if log and self.needs.keeps_all:
            every = answers._make(log[name] for name in answers._fields)
            log |= self.rounding.made_feasible(every, fronts_only=True)._asdict()
        if not log and "extra" in self.evaluator.functions.gives and spent.any():
            extra = extra_of_runs(self.evaluator, self.members, answers)
        return answers, extra, log

    def require_resolved(self, answers: Answers, nonfinite: np.ndarray) -> None:
        self.rounding.require_resolved(answers, nonfinite)

    def _require_n_obj(self, found: int) -> None:
        if found != self.evaluator.n_obj:
            raise InputError(
                f"the function now returns {found} objectives, but returned {self.evaluator.n_obj} "
                "when the Problem was built; build it again"
            )


def extra_of_runs(evaluator: Evaluator, members: np.ndarray, answers: Answers) -> Columns:
    """The extra values (runs, N) of a function without noise. A member's runs lie together."""
    values, sizes = np.unique(members, return_counts=True)
    functions, x = evaluator.functions, np.asarray(answers.x)
    parts = [extra_at(functions, x[members == k], evaluator.args_of(k)) for k in values]
    is_empty = np.isnan(answers.f).all(-1)
    return {k: np.where(is_empty, np.nan, a) for k, a in columns.joined(parts, list(sizes)).items()}
