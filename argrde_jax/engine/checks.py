"""Checking the arguments that `minimize`, `solve`, `polish`, sweeps and studies share."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from argrde_jax import limits
from argrde_jax.algorithms import DEFAULT, Algorithm, get_algorithm
from argrde_jax.algorithms.screening import is_enumerated
from argrde_jax.algorithms.state import NO_BUDGET
from argrde_jax.errors import InputError, whole_number
from argrde_jax.problems.problem import Problem
from argrde_jax.results.diagnose import warn
from argrde_jax.variables.space import Space

DEFAULT_GENERATIONS = 500
# docs/simulators.md has the measurements behind these.
_FEW_POPULATIONS, _ENOUGH_POPULATIONS, _LEAST_SIZE = 5, 20, 8


def refuse_stacks(problem: Problem, algorithm: Algorithm) -> None:
    if np.ndim(problem.lower) != 1 or any(map(np.ndim, jax.tree.leaves(algorithm))):
        raise InputError(
            "this is a stack of problems or algorithms; map solve over it with jax.vmap"
        )


def checked_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(
            f"the problem must be a Problem, not {type(problem).__name__}; "
            "make one with Problem(fn, lower, upper), get_problem(name) or from_pymoo(problem)"
        )
    problem.functions.require_objectives()
    return problem


def checked_algorithm(algorithm: object) -> Algorithm:
    if algorithm is None or isinstance(algorithm, str):
        return get_algorithm(algorithm or DEFAULT)
    if isinstance(algorithm, type) and issubclass(algorithm, Algorithm):
        raise InputError(f"the algorithm must be an instance: write {algorithm.__name__}()")
    if not isinstance(algorithm, Algorithm):
        raise InputError(f"the algorithm must be a name or one like ArRGDEMO(), not {algorithm!r}")
    return algorithm


def checked_seeds(seeds: Any) -> Sequence[int]:
    limits.require_within(limits.SEEDS, limits.length(seeds), "seeds")
    if not isinstance(seeds, range) and np.ndim(seeds) == 0:
        return range(whole_number("seeds", seeds, 1, limits.SEEDS))
    listed = [whole_number("each seed", seed, 0, 2**63 - 1) for seed in seeds]
    if not listed:
        raise InputError("seeds is empty; give a count or at least one seed")
    return listed


def checked_budget(problem: Problem, algorithm: Algorithm, evaluations: object) -> int:
    """The budget of a sized algorithm: by default the paper's, or else 500 generations."""
    algorithm.check_problem(problem)
    size = algorithm.pop_size or 0
    if evaluations is None:
        evaluations = problem.evaluations or min(DEFAULT_GENERATIONS * size, NO_BUDGET - 1)
    evaluations = whole_number("evaluations", evaluations, 0, NO_BUDGET - 1)
    if evaluations < size:
        raise InputError(
            f"a budget of {evaluations} evaluations is below one population of {size}; "
            "raise evaluations or lower pop_size"
        )
    algorithm.check_schedules(evaluations // size)
    return evaluations


def better_size(evaluations: int) -> int:
    return max(evaluations // _ENOUGH_POPULATIONS, _LEAST_SIZE)


def warn_if_small(space: Space, algorithm: Algorithm, evaluations: int) -> None:
    """Before anything is spent, so that there is time to change the call."""
    size, better = algorithm.pop_size or 0, better_size(evaluations)
    is_small = evaluations <= _FEW_POPULATIONS * size and better < size
    if is_small and not is_enumerated(space, size):  # which one population exhausts
        warn(
            f"a budget of {evaluations:,} evaluations is only {evaluations / size:.2g} times the "
            f"population of {size}, which does little better than random search; "
            f"use pop_size={better}, or a larger budget"
        )
