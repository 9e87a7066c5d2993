"""A checked request: which runs to make."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from argrde_jax import limits
from argrde_jax._xla.tracing import holds_tracers, is_staging
from argrde_jax.algorithms import DEFAULT, Algorithm, get_algorithm
from argrde_jax.algorithms.base import (
    has_own_tell,
    reviews,
    searched_space,
    uses_gradients,
    wants_two_sides,
)
from argrde_jax.algorithms.state import NO_BUDGET
from argrde_jax.errors import InputError, whole_number
from argrde_jax.host import records
from argrde_jax.host.simulator import Simulator
from argrde_jax.problems.data import Skeleton, identity_of
from argrde_jax.problems.problem import Problem
from argrde_jax.problems.space import Space

DEFAULT_GENERATIONS = 500


class Opening(NamedTuple):
    """The host calls that told the number of objectives. The first run uses them."""

    x: np.ndarray
    records: list[bytes]
    n_obj: int


class Tag(NamedTuple):
    """What an objective needs to know of a run."""

    key: PyTree
    evaluations: PyTree
    member: PyTree  # its row of `batch_args`


def read_tag(words: Array | np.ndarray) -> Tag:
    return Tag(words[:2], words[2], words[3])


def later_tags(rows: Array, evaluations: int) -> Array:
    return rows + np.array([[0, 0, evaluations, 0]], np.uint32)


@dataclasses.dataclass(frozen=True)
class Plan:
    """Runs that share their compiled programs. The sequences have one entry per run."""

    problem: Problem
    evaluations: int
    algorithms: Sequence[Algorithm]
    seeds: np.ndarray
    members: np.ndarray | None = None  # each run's row of `batch_args`
    batch_args: PyTree = None
    initial: PyTree = None
    opening: Opening | None = None
    fuse: bool = False  # whether to prefer the fused form where it gives the same result
    keeps_all: bool = False
    simulator: Simulator | None = None  # of a host problem
    numbers: np.ndarray | None = None  # each run's place among all that share the simulator

    def __len__(self) -> int:
        return len(self.seeds)

    def __getitem__(self, runs: slice) -> "Plan":
        return dataclasses.replace(
            self,
            algorithms=self.algorithms[runs],
            seeds=self.seeds[runs],
            members=None if self.members is None else self.members[runs],
            opening=None if runs.start else self.opening,
            numbers=(np.arange(len(self)) if self.numbers is None else self.numbers)[runs],
        )

    def number_of(self, run: int) -> int:
        return int(run if self.numbers is None else self.numbers[run])

    @property
    def pop_size(self) -> int:
        return self.algorithms[0].pop_size or 0

    @functools.cached_property
    def step(self) -> int:
        """The evaluations of one `ask`."""
        return self.algorithms[0].ask_size

    @property
    def end(self) -> int:
        """The evaluations of a finished run: as many whole steps as fit in the budget."""
        return self.evaluations - self.evaluations % self.step

    @property
    def uses_gradients(self) -> bool:
        return uses_gradients(self.algorithms[0], self.problem)

    @functools.cached_property
    def space(self) -> Space:
        return searched_space(self.algorithms[0], self.problem)

    @property
    def tells_constraints(self) -> bool:
        """Whether the algorithm may want each constraint's value, and not only their total."""
        return has_own_tell(self.algorithms[0]) or reviews(self.algorithms[0])

    @property
    def two_sided(self) -> bool:
        """Whether there may be equalities, and each is told as two columns."""
        model = self.problem.model
        return (model.host or model.has_equalities) and wants_two_sides(self.algorithms[0])

    @property
    def is_constrained(self) -> bool:
        """As far as is known. A host function's `Evaluation` may yet bring constraints."""
        seen = self.opening.records if self.opening else ()
        return self.problem.model.is_constrained or any(any(records.widths(r)[1:]) for r in seen)

    @functools.cached_property
    def keys(self) -> np.ndarray:
        return key_words(self.seeds)

    def tags(self, runs: np.ndarray, spent: np.ndarray | None = None) -> np.ndarray:
        """A `Tag` for each run, as a row of words."""
        rest = (np.zeros_like(runs) if a is None else a[runs] for a in (spent, self.members))
        return np.column_stack([self.keys[runs], *rest]).astype(np.uint32)

    @functools.cached_property
    def skeleton(self) -> Skeleton:
        return self.problem.model.skeleton(self.problem.args)

    @property
    def arrays(self) -> list[Array]:
        """Those in `batch_args`, or else those in `args`."""
        return self.skeleton.arrays(self.problem.args if self.members is None else self.batch_args)

    def arrays_of(self, member: int) -> list[Array]:
        return self.arrays if self.members is None else [a[member] for a in self.arrays]

    def problem_of(self, member: int) -> Problem:
        if self.members is None:
            return self.problem
        return member_of(self.problem, self.batch_args, member)

    @property
    def first_problem(self) -> Problem:
        return self.problem_of(0)


def key_words(seeds: np.ndarray) -> np.ndarray:
    """The data of `jax.random.key(seed)` for each seed."""
    return np.stack([seeds >> 32, seeds & 0xFFFFFFFF], -1).astype(np.uint32)


def member_of(problem: Problem, batch_args: PyTree, member: int) -> Problem:
    """The problem with one row of `batch_args`."""
    rows = jax.tree.map(lambda a: a[member] if np.ndim(a) else a, batch_args)
    return problem.with_args(rows)


def refuse_tracing(inputs: PyTree) -> None:
    if holds_tracers(inputs) or is_staging():
        raise InputError(
            "minimize and sweep drive runs from Python, and cannot be under jit, vmap or grad; "
            "give minimize a family of problems as batch_args=, or use solve, which is pure"
        )


def refuse_stacks(problem: Problem, algorithm: Algorithm) -> None:
    if np.ndim(problem.lower) != 1 or any(map(np.ndim, jax.tree.leaves(algorithm))):
        raise InputError(
            "this is a stack of problems or algorithms; map solve over it with jax.vmap"
        )


def population_bytes(problem: Problem, pop_size: int) -> int:
    return pop_size * (problem.n_var + problem.n_obj + 1) * np.dtype(problem.precision).itemsize


def checked_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(
            f"the problem must be a Problem, not {type(problem).__name__}; "
            "make one with Problem(fn, lower, upper), get_problem(name) or from_pymoo(problem)"
        )
    if problem.model.objectives is None:
        raise InputError("this problem has no function; evaluate it yourself with ask and tell")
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


def family_size(problem: Problem, batch_args: PyTree) -> int:
    """The length K of the leading axis that `batch_args` adds to the problem's `args`."""
    if not problem.model.takes_args:
        raise InputError("batch_args needs a problem with data; give Problem one example as args=")
    tree: PyTreeDef = jax.tree.structure(problem.args)
    if tree != jax.tree.structure(batch_args):
        raise InputError(
            f"batch_args must have the structure of args, {tree}, with arrays as its leaves; "
            f"it has {jax.tree.structure(batch_args)}"
        )
    pairs = zip(jax.tree.leaves(problem.args), jax.tree.leaves(batch_args), strict=True)
    sizes, fixed = set(), problem.model.skeleton(problem.args).fixed
    for place, (one, many) in enumerate(pairs):
        if place in fixed and not (problem.model.host and np.ndim(many)):
            if identity_of(one) != identity_of(many):
                raise InputError(
                    f"batch_args can vary only arrays; it must keep {one!r:.60} of args"
                )
            continue
        if not np.ndim(many) or np.shape(many)[1:] != np.shape(one):
            raise InputError(
                f"batch_args needs a leading axis: args has shape {np.shape(one)}, "
                f"so it must have {('K', *np.shape(one))}, not {np.shape(many)}"
            )
        sizes.add(len(many))
    if len(sizes) != 1 or 0 in sizes:
        raise InputError(f"all of batch_args must have one leading length, not {sorted(sizes)}")
    return sizes.pop()
