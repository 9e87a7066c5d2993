"""A checked request: which runs to make."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from argrde_jax.algorithms import DEFAULT, Algorithm, get_algorithm
from argrde_jax.algorithms.state import NO_BUDGET
from argrde_jax.errors import InputError, whole_number
from argrde_jax.problems.problem import Problem
from argrde_jax.problems.variables import float_type

DEFAULT_GENERATIONS = 500


@dataclasses.dataclass(frozen=True)
class Plan:
    """Runs that share one compiled program. The sequences have one entry per run."""

    problem: Problem
    evaluations: int
    algorithms: Sequence[Algorithm]
    seeds: np.ndarray
    members: np.ndarray | None = None  # each run's row of `batch_args`
    batch_args: Any = None
    initial: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.seeds)

    def __getitem__(self, runs: slice) -> "Plan":
        members = None if self.members is None else self.members[runs]
        return dataclasses.replace(
            self, algorithms=self.algorithms[runs], seeds=self.seeds[runs], members=members
        )

    @property
    def first_problem(self) -> Problem:
        """The problem with the data of the first run."""
        if self.members is None:
            return self.problem
        return self.problem.with_args(jax.tree.map(lambda a: a[0], self.batch_args))

    @property
    def pop_size(self) -> int:
        return self.algorithms[0].pop_size or 0

    @property
    def end(self) -> int:
        """The evaluations of a finished run: as many whole steps as fit in the budget."""
        return self.evaluations - self.evaluations % self.algorithms[0].ask_size


def population_bytes(problem: Problem, pop_size: int) -> int:
    return pop_size * (problem.n_var + problem.n_obj + 1) * float_type().itemsize


def checked_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(
            f"the problem must be a Problem, not {type(problem).__name__}; "
            "make one with Problem(fn, lower, upper), get_problem(name) or from_pymoo(problem)"
        )
    if problem.model.objectives is None:
        raise InputError("this problem has no function; evaluate it yourself with ask and tell")
    return problem


def checked_algorithm(algorithm: Any) -> Algorithm:
    if algorithm is None or isinstance(algorithm, str):
        return get_algorithm(algorithm or DEFAULT)
    if not isinstance(algorithm, Algorithm):
        raise InputError(f"the algorithm must be a name or one like ArRGDEMO(), not {algorithm!r}")
    return algorithm


def checked_seeds(seeds: Any) -> Sequence[int]:
    """A count stays a `range`, so that a huge one can be refused before it is allocated."""
    if not isinstance(seeds, range) and np.ndim(seeds) == 0:
        return range(whole_number("seeds", seeds, 1, 2**32))
    listed = [whole_number("each seed", seed, 0, 2**63 - 1) for seed in seeds]
    if not listed:
        raise InputError("seeds is empty; give a count or at least one seed")
    return listed


def checked_budget(problem: Problem, algorithm: Algorithm, evaluations: Any) -> int:
    """The budget of a sized algorithm: by default the paper's, or else 500 generations."""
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


def family_size(problem: Problem, batch_args: Any) -> int:
    """The length K of the leading axis that `batch_args` adds to the problem's `args`."""
    if not problem.model.takes_args:
        raise InputError("batch_args needs a problem with data; give Problem one example as args=")
    tree: Any = jax.tree.structure(problem.args)
    if tree != jax.tree.structure(batch_args):
        raise InputError(
            f"batch_args must have the structure of args, {tree}, with arrays as its leaves; "
            f"it has {jax.tree.structure(batch_args)}"
        )
    pairs = zip(jax.tree.leaves(problem.args), jax.tree.leaves(batch_args), strict=True)
    sizes = set()
    for one, many in pairs:
        if not np.ndim(many) or np.shape(many)[1:] != np.shape(one):
            raise InputError(
                f"batch_args needs a leading axis: args has shape {np.shape(one)}, "
                f"so it must have {('K', *np.shape(one))}, not {np.shape(many)}"
            )
        sizes.add(len(many))
    if len(sizes) != 1 or 0 in sizes:
        raise InputError(f"all of batch_args must have one leading length, not {sorted(sizes)}")
    return sizes.pop()
