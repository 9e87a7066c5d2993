"""Warning of a budget that leaves a population no time to evolve."""

from argrde_jax.algorithms import ledger
from argrde_jax.algorithms.base import Algorithm
from argrde_jax.problems.problem import Problem
from argrde_jax.results.diagnose import warn

# docs/simulators.md has the measurements behind these.
_FEW_POPULATIONS, _ENOUGH_POPULATIONS, _LEAST_SIZE = 5, 20, 8


def better_size(evaluations: int) -> int:
    return max(evaluations // _ENOUGH_POPULATIONS, _LEAST_SIZE)


def warn_if_small(problem: Problem, algorithm: Algorithm, evaluations: int) -> None:
    """Before anything is spent, so that there is time to change the call."""
    size, better = algorithm.pop_size or 0, better_size(evaluations)
    is_small = evaluations <= _FEW_POPULATIONS * size and better < size
    if is_small and not ledger.is_listed(problem.space, size):  # which one population exhausts
        warn(
            f"a budget of {evaluations:,} evaluations is only {evaluations / size:.2g} times the "
            f"population of {size}, which does little better than random search; "
            f"use pop_size={better}, or a larger budget"
        )
