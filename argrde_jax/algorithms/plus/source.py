"""`Source`: what supplies some of the default's trials, and what it is shown of a generation."""

import dataclasses
import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from argrde_jax.algorithms.state import Population
from argrde_jax.ops._array import rows_of, take
from argrde_jax.ops._array.pairwise import dominates
from argrde_jax.variables.space import ORDERED, Space

# The kinds of parent: a member, a point of either grid archive, or that of a (1+1)-ES restart
MEMBER, UNCONSTRAINED, CONSTRAINED, RESTART = range(4)


class Lineage(NamedTuple):
    """How each trial was made."""

    operator: Array  # its number among those of all sources
    kind: Array  # of its parent
    f: Array  # its parent's
    violation: Array
    is_repaired: Array  # whether it is an earlier trial again, after a Newton step

    @classmethod
    def none(cls, population: Population) -> "Lineage":
        zeros = jnp.zeros(len(population.x), np.int32)
        return cls(zeros, zeros, population.f, population.violation, zeros > 0)

    def improved_on(self, trials: Population) -> Array:
        """Whether each trial is better than its parent, by the rule of the parent's kind."""
        by_objectives = (self.kind == UNCONSTRAINED) | (trials.feasible & (self.violation == 0))
        ahead = dominates(trials.f.T, self.f.T) & (trials.violation < jnp.inf)
        return jnp.where(by_objectives, ahead, trials.violation < self.violation)


class Parents(NamedTuple):
    """What each trial is made from, as rows of a pool."""

    pool: Population  # the members, and then the grid archives
    kind: Array
    base: Array  # the parent itself
    mate: Array  # a second parent
    near: Array  # (2, n): two neighbours of the parent in objective space, the nearer first
    far: Array  # (2, n): two points at random


class Offspring(NamedTuple):
    """The trials in the making. Each begins as a copy of its parent."""

    x: Array
    lineage: Lineage
    parents: Parents
    members: Population
    earlier: Lineage  # of the last generation's trials

    @classmethod
    def of(
        cls, parents: Parents, operator: Array, members: Population, earlier: Lineage
    ) -> "Offspring":
        f, violation = rows_of((parents.pool.f, parents.pool.violation), parents.base)
        lineage = Lineage(operator, parents.kind, f, violation, jnp.zeros(len(f), bool))
        return cls(take(parents.pool.x, parents.base), lineage, parents, members, earlier)


class Outcome(NamedTuple):
    """What came of the trials."""

    members: Population  # as they were before
    trials: Population
    lineage: Lineage
    is_bred: Array  # False for the first population, and for gradient steps
    rows: Array  # of the survivors, among those members and then the trials
    survived: Array  # for each trial; False if it only repeats a member's values
    isolation: Array  # how far each trial is from the point that crowds it most

    @property
    def of_members(self) -> Array:
        """Which trials are children of members."""
        return self.is_bred & (self.lineage.kind == MEMBER)


class Operator(NamedTuple):
    """What adaptive operator selection knows of one."""

    weight: float  # a factor on its share, below 1 if it acts on only some of the variables
    least: float | None = None  # a share that it always has, in place of the usual one
    on_archives: bool = True  # whether its parents may come from a grid archive


def weight_of(space: Space, kinds: tuple[str, ...]) -> float:
    """That of an operator for these kinds of variable.

    Discrete moves are many and small, and would crowd out the long steps of arithmetic.
    """
    beside_arithmetic = 0.25 if kinds != ORDERED and space.has(*ORDERED) else 1
    return beside_arithmetic * math.sqrt(space.mask(*kinds).mean())


@dataclasses.dataclass(frozen=True)
class Source:
    """Makes some of each generation's trials, and learns from them in a state of its own."""

    name: ClassVar[str]  # of that state, in `Memory.sources`
    observes_gradient_steps: ClassVar[bool] = False

    space: Space

    @property
    def is_applicable(self) -> bool:
        """By default, if some variables have an order."""
        return self.space.has(*ORDERED)

    @property
    def operators(self) -> list[Operator]:
        """Those that compete for trials. A source without any takes the rows that it needs."""
        return []

    def init(self, population: Population) -> PyTree:
        return ()

    def propose(
        self, key: Array, own: PyTree, offspring: Offspring, choice: Array
    ) -> tuple[Offspring, PyTree]:
        """The offspring with this source's trials in it, and its state.

        `choice` is each row's number among its `operators`, or -1. All sources get the same key,
        and each folds a number of its own into it.
        """
        raise NotImplementedError

    def observe(self, key: Array, own: PyTree, outcome: Outcome, choice: Array) -> PyTree:
        """Its state after the survival."""
        return own

    def observe_constraints(
        self, own: PyTree, members: Population, trials: Population, kind: Array, constraints: Array
    ) -> PyTree:
        """Its state after the trials' constraint values. `kind` is that of their parents."""
        return own


def operators_of(sources: Sequence[Source]) -> list[Operator]:
    return [operator for source in sources for operator in source.operators]


def choice_of(source: Source, sources: Sequence[Source], operator: Array) -> Array:
    """Each trial's number among the operators of one source, or -1, from that among all."""
    if not source.operators:
        return jnp.full_like(operator, -1)
    own = [k if s.name == source.name else -1 for s in sources for k in range(len(s.operators))]
    return rows_of(jnp.array(own, np.int32), operator)
